"""A UVFITS file, described as a Measurement Set would be."""

import logging
from dataclasses import replace
from math import isfinite, radians, tau
from pathlib import Path

import numpy as np
from astropy.io.fits import VerifyError

from brfp_radio.errors import InputError
from brfp_radio.io.frames import equinox_year, frame_named, stated_system
from brfp_radio.io.vis.dataset import LIMITS, Antenna, Catalogue, Dataset, Field, Setup
from brfp_radio.io.vis.uvfits.groups import Groups, Numbering
from brfp_radio.io.vis.uvfits.headers import Extension, Headers, read_headers
from brfp_radio.io.vis.uvfits.spectral import per_field_and_if, read_windows, rest_frequency
from brfp_radio.measure.grid import Direction

logger = logging.getLogger(__name__)

_CORRELATIONS = dict(
    enumerate(["YX", "XY", "YY", "XX", "LR", "RL", "LL", "RR", "", "I", "Q", "U", "V"], -8)
)
# For antenna tables that give no diameter.
_DISH_M = {"ALMA": 12.0, "ACA": 7.0, "VLA": 25.0, "EVLA": 25.0, "VLBA": 25.0, "SMA": 6.0}
# What the BASELINE parameter can number, in its usual form and in its large one.
_USUAL_ANTENNAS, _MOST_ANTENNAS = 255, 2047
# Enough to hold a few integrations of a large array.
_OPENING_ROWS = 4096
# The ways in which a header with a wrong or missing card makes astropy, or us, fail.
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    LookupError,
    TypeError,
    ArithmeticError,
    AssertionError,
    AttributeError,
    VerifyError,
)


def open_uvfits(path: Path) -> Dataset:
    """Describe a UVFITS file. Fields, IFs and antennas count from 0, as after importuvfits."""
    try:
        return _describe(read_headers(path))
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"Cannot read {path} as UVFITS: {' '.join(str(error).split()).rstrip('.')}. "
            "It seems truncated or damaged: copy or export it again."
        ) from error


def _describe(headers: Headers) -> Dataset:
    layout, fields = headers.layout, _fields(headers)
    windows, setup_of = read_windows(headers, len(fields))
    subarrays = _subarrays(headers)
    scans = headers.table("AIPS NX")
    numbering = Numbering(
        subarray_starts=np.cumsum([0, *map(len, subarrays)]),
        first_antenna=_first_antenna(headers),
        setup_of=setup_of,
        scan_starts=np.sort(scans["START VIS"]) - 1 if scans else np.zeros(0, int),
        ahead_of_utc_s=_ahead_of_utc_s(headers),
    )
    source = Groups(path=headers.path.absolute(), layout=layout, numbering=numbering)
    with source.open() as groups:
        opening = groups.rows(0, min(layout.n_groups, _OPENING_ROWS))
        start_s = opening.time_s[0]
        integration_s = opening.credible_integration_s(groups.integration_s(0))
    if headers.table("AIPS FG"):
        logger.warning(
            "%s has an AIPS flag table, which is not applied. Apply it first, with SPLIT or UVCOP.",
            headers.path.name,
        )
    catalogue = Catalogue(
        path=headers.path,
        format="UVFITS",
        telescopes=(_telescope(headers),),
        n_rows=layout.n_groups,
        fields=fields,
        windows=windows,
        setups=_setups(headers, len(windows)),
        antennas=tuple(antenna for subarray in subarrays for antenna in subarray),
        intents=("",),
        rest_hz=_rest_frequencies(headers, len(fields), len(windows)),
        site_itrf_m=_site(headers),
        start_s=float(start_s),
        integration_s=integration_s,
    )
    return Dataset(catalogue=catalogue, source=source)


def _telescope(headers: Headers) -> str:
    return str(headers.primary.get("TELESCOP") or headers.primary.get("INSTRUME") or "").strip()


def _setups(headers: Headers, n_windows: int) -> tuple[Setup, ...]:
    value, step, pixel = headers.axis("STOKES")
    codes = (round(value + (n + 1 - pixel) * step) for n in range(headers.layout.length("STOKES")))
    names = tuple(_CORRELATIONS.get(code) or f"type {code}" for code in codes)
    n_ifs = headers.layout.length("IF")
    return tuple(
        Setup(windows=tuple(range(first, first + n_ifs)), correlations=names)
        for first in range(0, n_windows, n_ifs)
    )


def _rest_frequencies(
    headers: Headers, n_fields: int, n_windows: int
) -> dict[tuple[int, int], float]:
    listed = per_field_and_if(headers, "RESTFREQ", n_fields)
    rest = np.tile(
        np.where(listed > 0, listed, rest_frequency(headers)), n_windows // listed.shape[1]
    )
    return {
        (field, window): float(rest[field, window])
        for field, window in np.argwhere(rest > 0).tolist()
    }


def _fields(headers: Headers) -> tuple[Field, ...]:
    primary, sources = headers.primary, headers.table("AIPS SU")
    equinox = stated_system(primary)[1] or 2000.0
    ra, dec = headers.axis("RA")[0], headers.axis("DEC")[0]
    if sources is None or (not headers.layout.has("SOURCE") and (ra or dec)):
        if not (ra or dec):
            ra, dec = float(primary.get("OBSRA", 0.0)), float(primary.get("OBSDEC", 0.0))
        if headers.layout.has("SOURCE") and not (ra or dec):
            raise ValueError("it lacks the AIPS SU table that places its sources")
        field = _field(headers, str(primary.get("OBJECT", "")), (ra, dec, equinox))
        return (_aimed(field, primary.get("OBSRA"), primary.get("OBSDEC")),)
    numbers = sources["ID. NO."].tolist() if headers.layout.has("SOURCE") else [1]
    if not 1 <= min(numbers) <= max(numbers) <= LIMITS["fields"]:
        raise ValueError(f"its sources are numbered from {min(numbers)} to {max(numbers)}")
    unlisted = Field(name="", centre=None, problem="is not in the AIPS SU table. Export it again")
    fields = [unlisted] * max(numbers)
    for row, number in enumerate(numbers):
        ra, dec = (float(sources[name][row]) for name in ("RAEPO", "DECEPO"))
        epoch = equinox_year(sources["EPOCH"][row]) if "EPOCH" in sources else None
        fields[number - 1] = _field(
            headers, _text(sources["SOURCE"][row]), (ra, dec, epoch or equinox)
        )
        if "RAOBS" in sources and "DECOBS" in sources:
            aim = float(sources["RAOBS"][row]), float(sources["DECOBS"][row])
            fields[number - 1] = _aimed(fields[number - 1], *aim)
    if len(fields) == 1 and fields[0].aim is None:
        return (_aimed(fields[0], primary.get("OBSRA"), primary.get("OBSDEC")),)
    return tuple(fields)


def _aimed(field: Field, ra: object, dec: object) -> Field:
    """With the dishes at this position in degrees, unless it is missing, zero or impossible."""
    if not (isinstance(ra, int | float) and isinstance(dec, int | float) and field.centre):
        return field
    if not ((ra or dec) and isfinite(ra) and abs(dec) <= 90):
        return field
    aim = replace(field.centre, ra_rad=radians(ra) % tau, dec_rad=radians(dec))
    return replace(field, aim=aim)


def _field(headers: Headers, name: str, position: tuple[float, float, float]) -> Field:
    """`position` is RA and Dec in degrees, and their equinox."""
    ra, dec, equinox = position
    frame = frame_named({1950.0: "B1950", 2000.0: "J2000"}.get(equinox, ""))
    system, own_equinox = stated_system(headers.primary)
    if equinox != 1950.0 and system == "ICRS":
        frame = "ICRS"
    # A source's own equinox overrides the header, but the header must agree with itself.
    if system and equinox_year(system) != own_equinox:
        frame = None
    if frame is None or not (isfinite(ra) and abs(dec) <= 90):
        problem = (
            f"lies at ({ra}°, {dec}°) of the equinox {equinox:g}{system and ' in '}{system}, which "
            "is no position in ICRS, J2000 or B1950. Convert it, with AIPS's UVFIX"
        )
        return Field(name=name.strip(), centre=None, problem=problem)
    centre = Direction(ra_rad=radians(ra) % tau, dec_rad=radians(dec), frame=frame)
    return Field(name=name.strip(), centre=centre)


def _text(value: str | bytes) -> str:
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text.partition("\0")[0].strip()


def _first_antenna(headers: Headers) -> int:
    """1, but for writers that count from 0."""
    return int(all(table.columns["NOSTA"].min() != 0 for table in headers.tables["AIPS AN"]))


def _subarrays(headers: Headers) -> list[list[Antenna]]:
    usual_dish_m = _DISH_M.get(_telescope(headers).upper(), 0.0)
    if not headers.tables["AIPS AN"]:
        logger.warning("%s has no antenna table. Is it complete?", headers.path.name)
        return [[Antenna(name=str(n + 1), dish_m=usual_dish_m) for n in range(_USUAL_ANTENNAS)]]
    first = _first_antenna(headers)
    return [_antennas(table, first, usual_dish_m) for table in headers.tables["AIPS AN"]]


def _antennas(table: Extension, first_number: int, usual_dish_m: float) -> list[Antenna]:
    numbers = table.columns["NOSTA"].tolist()
    if not 0 <= min(numbers) <= max(numbers) <= _MOST_ANTENNAS:
        raise ValueError(f"its antennas are numbered from {min(numbers)} to {max(numbers)}")
    dishes = table.columns.get("DIAMETER", np.zeros(len(numbers))).tolist()
    antennas = [Antenna(name="", dish_m=usual_dish_m)] * (max(numbers) - first_number + 1)
    for number, name, dish_m in zip(
        numbers, map(_text, table.columns["ANNAME"]), dishes, strict=True
    ):
        if not dish_m > 0:
            # ALMA's 7 m dishes are CM01 to CM12.
            is_small = usual_dish_m == _DISH_M["ALMA"] and name.startswith("CM")
            dish_m = _DISH_M["ACA"] if is_small else usual_dish_m
        antennas[number - first_number] = Antenna(name=name, dish_m=dish_m)
    return antennas


def _site(headers: Headers) -> tuple[float, float, float] | None:
    for table in headers.tables["AIPS AN"]:
        centre = [float(table.header.get(f"ARRAY{axis}", 0.0)) for axis in "XYZ"]
        x, y, z = centre if any(centre) else table.columns["STABXYZ"].mean(axis=0).tolist()
        if x or y or z:
            return x, y, z
    return None


def _ahead_of_utc_s(headers: Headers) -> float:
    for table in headers.tables["AIPS AN"]:
        if str(table.header.get("TIMSYS", table.header.get("TIMESYS"))).strip() in ("IAT", "TAI"):
            return float(table.header.get("IATUTC", 0.0))
    return 0.0
