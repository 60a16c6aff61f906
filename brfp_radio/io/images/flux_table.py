"""A spectrum of total flux, from a text table onto a cube's channels."""

import logging
import re
from pathlib import Path

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.io.images.fits import SpectralAxis
from brfp_radio.io.images.single_dish import COARSEST_CHANNEL, LEAST_COVERED
from brfp_radio.io.tables.headings import plain_name
from brfp_radio.io.tables.text import TextTable, read_table
from brfp_radio.measure.doppler import frequency_of
from brfp_radio.measure.rebinning import overlaps
from brfp_radio.quantities import FLUX_UNITS, FREQUENCY_UNITS, VELOCITY_UNITS, parse_quantity

logger = logging.getLogger(__name__)

MAX_ROWS = 1_000_000
_EXAMPLE = "head the columns as in 'velocity [km/s], flux [Jy], error [Jy]'"
_FREQUENCY = "(sky|obs|observed)?(frequency|freq|nu|ν)"
_VELOCITY = (
    "(radio|optical|lsrk?)?(velocity|velo?|v|cz)(lsrk?|bary|helio|hel|radio|rad|optical|opt)?"
)
_FLUX = "(total)?(flux(density)?|snu|fnu|s)"
_ERROR = f"({_FLUX})?(std|error|err|sigma|σ|rms|noise|uncertainty|unc)({_FLUX})?|[ed]{_FLUX}"
_KM_S = re.compile(r"[_/ ]km_?/?s$", re.I)
_PER_SECOND = re.compile(r"[ ._]?s(\^?-1|⁻¹)$|(?<=km)_?s$")
_OTHER_BRIGHTNESS = re.compile(r"\b(m?K|[muµμ]Jy|T_?(mb|MB|A|a)|[Kk]elvin|beam)\b")


def read_fluxes(path: Path, axis: SpectralAxis) -> tuple[Floats, Floats | None]:
    """The mean flux in each channel, in Jy or NaN, and its error if the table gives one."""
    table = read_table(path, min_columns=2, max_rows=MAX_ROWS)
    try:
        place, flux, error = _columns(table)
        rows = table.values[np.isfinite(table.values[:, place])]
        hertz = _frequencies(rows[:, place], table, place, axis)
        to_jy = _jy_per_unit(table, flux, path)
        errors = None
        if error is not None:
            factor = _jy_per_unit(table, error, path) if table.unit(error) else to_jy
            errors = rows[:, error] * factor
            if (errors <= 0).any():
                raise InputError("has an error that is not positive")
        return _resampled(hertz, rows[:, flux] * to_jy, errors, axis)
    except InputError as problem:
        raise InputError(f"{path} {problem}") from None


def _columns(table: TextTable) -> tuple[int, int, int | None]:
    """Those of the frequency or velocity, the flux, and any error."""
    names, width = [plain_name(_KM_S.sub("", each)) for each in table.names], table.values.shape[1]

    def named(pattern: str) -> list[int]:
        return [column for column, name in enumerate(names) if re.fullmatch(pattern, name)]

    places, fluxes, errors = named(_FREQUENCY) + named(_VELOCITY), named(_FLUX), named(_ERROR)
    if places and len(fluxes) == 1 and len(errors) <= 1:
        return places[0], fluxes[0], next(iter(errors), None)
    if places or fluxes or errors or named("chan(nel)?") or width > 3:
        raise InputError(f"needs a column of frequency or velocity, and one of flux; {_EXAMPLE}")
    return 0, 1, 2 if width == 3 else None


def _frequencies(values: Floats, table: TextTable, column: int, axis: SpectralAxis) -> Floats:
    """In Hz. With no unit in the heading, it is the only one in which the table meets the cube."""
    heading = table.names[column] if table.names else ""
    name, units = plain_name(_KM_S.sub("", heading)), FREQUENCY_UNITS | VELOCITY_UNITS
    stated = "km/s" if _KM_S.search(heading) else table.unit(column)
    stated = _PER_SECOND.sub("/s", stated).replace(" ", "")
    veltype = "optical" if re.search("opt|cz", name) else "radio" if "rad" in name else axis.veltype

    def read_as(unit: str) -> Floats:
        scaled = values * parse_quantity(f"1{unit}", units, "has a column that")
        with np.errstate(divide="ignore"):
            is_speed = unit.lower().endswith("/s")
            return frequency_of(scaled, axis.rest_hz or np.nan, veltype) if is_speed else scaled

    if len(np.unique(values)) < max(len(values), 2):
        raise InputError("needs two rows or more, each at its own frequency or velocity")
    tried = [] if re.fullmatch(_VELOCITY, name) else [*FREQUENCY_UNITS]
    tried += [] if re.fullmatch(_FREQUENCY, name) else ["km/s"]
    low, high = axis.edges_hz.min(), axis.edges_hz.max()
    readings = {unit: read_as(unit) for unit in ([stated] if stated else tried)}
    meeting = [unit for unit, hz in readings.items() if hz.min() < high and hz.max() > low]
    # No spectrum spans an octave, as velocities would if they were read as frequencies.
    meeting = [
        unit for unit in meeting if stated or 2 * readings[unit].min() > readings[unit].max()
    ]
    if len(meeting) > 1:
        raise InputError(f"may be in {' or '.join(meeting)}; {_EXAMPLE}")
    if not meeting:
        slowest, fastest = axis.velocity_of(np.array([high, low]))
        raise InputError(
            f"spans {values.min():.9g} to {values.max():.9g} {stated or '(with no unit)'}, but the "
            f"cube {low / 1e9:.6f} to {high / 1e9:.6f} GHz ({slowest:.2f} to {fastest:.2f} km/s)"
        )
    if not stated:
        logger.warning("The table of total fluxes gives no spectral unit: taking %s", meeting[0])
    return readings[meeting[0]]


def _jy_per_unit(table: TextTable, column: int, path: Path) -> float:
    if unit := table.unit(column):
        return parse_quantity(f"1{unit}", FLUX_UNITS, "has a flux that")
    if other := _OTHER_BRIGHTNESS.search(" ".join(table.preamble).replace("_K", " K")):
        raise InputError(f"speaks of {other[0]}, and its flux has no unit; {_EXAMPLE}")
    logger.warning("%s gives no unit of flux: taking Jy", path.name)
    return 1.0


def _resampled(
    hertz: Floats, fluxes: Floats, errors: Floats | None, axis: SpectralAxis
) -> tuple[Floats, Floats | None]:
    order = np.argsort(centres := axis.channel_at(hertz))
    centres, fluxes = centres[order], fluxes[order]
    variances = np.ones(len(order)) if errors is None else errors[order] ** 2
    # A row is as wide as the step to its nearer neighbour, so that gaps stay gaps.
    steps = np.diff(centres, prepend=-np.inf, append=np.inf)
    widths = np.minimum(steps[:-1], steps[1:])
    used = np.isfinite(fluxes + variances) & (centres + widths / 2 > -0.5)
    used &= centres - widths / 2 < axis.n_channels - 0.5
    if not used.any():
        raise InputError("has no flux in any channel of the cube")
    if (widest := widths[used].max()) > COARSEST_CHANNEL:
        raise InputError(
            f"has channels {widest:.3g} times as wide as the cube's, and so cannot give the flux "
            f"of each; use --width {widest * abs(axis.step_hz) / 1e6:.6g}MHz"
        )
    widths = widths[used]
    shares = overlaps(centres[used], widths, axis.n_channels, nearest=False) * np.minimum(widths, 1)
    cover = shares.sum(axis=1)
    cover = np.where(cover > LEAST_COVERED, cover, np.nan)
    if np.isnan(cover).all():
        raise InputError("covers no channel of the cube by half")
    # A row that two channels share counts in each for its part alone.
    errors = None if errors is None else np.sqrt(shares @ (variances[used] * widths)) / cover
    return shares @ fluxes[used] / cover, errors
