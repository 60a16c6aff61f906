"""The subtables of a Measurement Set."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from brfp_radio.errors import InputError
from brfp_radio.io.frames import SPECSYS
from brfp_radio.io.vis.dataset import Antenna, Catalogue, Setup, SpectralWindow
from brfp_radio.io.vis.ms.fields import read_fields
from brfp_radio.io.vis.ms.table import OpenTable, Table, TableError, cell, lacks_lock_file, whole

# casacore's enumerations Stokes::StokesTypes and MFrequency::Types.
CORRELATIONS = dict(
    enumerate(["I", "Q", "U", "V", "RR", "RL", "LR", "LL", "XX", "XY", "YX", "YY"], 1)
)
_FREQUENCY_FRAMES = dict(enumerate(SPECSYS))
_MAY_BE_EMPTY = ("STATE", "SOURCE", "OBSERVATION")


def no_rows(table: Path) -> InputError:
    """The error for a table that must not be empty."""
    if lacks_lock_file(table):
        return InputError(
            f"{table} has lost its table.lock, which held its number of rows. "
            "Copy the Measurement Set again, with every table.lock."
        )
    return InputError(f"{table} has no rows. Check the step that made it.")


@dataclass(frozen=True)
class _Subtables:
    path: Path
    main: Table
    open_table: OpenTable

    def locate(self, name: str) -> Path | None:
        """Inside the set, or else where its keywords point, as in a set made by selection."""
        linked = str(self.main.keywords().get(name, "")).removeprefix("Table: ")
        places = [self.path / name, *([Path(linked)] if linked else [])]
        return next((place for place in places if (place / "table.dat").is_file()), None)

    @contextmanager
    def open(self, name: str) -> Iterator[Table]:
        place = self.locate(name)
        if place is None:
            raise InputError(
                f"{self.path} lacks its {name} subtable, so it is incomplete. "
                "Copy or unpack the whole Measurement Set again."
            )
        try:
            with closing(self.open_table(place)) as table:
                if table.n_rows == 0 and name not in _MAY_BE_EMPTY:
                    raise no_rows(place)
                yield table
        except TableError as error:
            raise TableError(f"subtable {name}: {error}") from error


def read_catalogue(path: Path, main: Table, open_table: OpenTable) -> Catalogue:
    """Describe a Measurement Set, whose main table is open and has rows."""
    subtables = _Subtables(path, main, open_table)
    with subtables.open("FIELD") as table:
        fields = read_fields(table, subtables.locate("FIELD") or path, open_table)
        sources = whole(table, "SOURCE_ID")
    with subtables.open("SPECTRAL_WINDOW") as table:
        windows = _windows(table)
    with subtables.open("ANTENNA") as table:
        antennas, site = _antennas(table), _site(table)
    with subtables.open("OBSERVATION") as table:
        telescopes = [name.strip() for name in whole(table, "TELESCOPE_NAME")]
    with subtables.open("STATE") as table:
        intents = whole(table, "OBS_MODE")
    return Catalogue(
        path=path,
        format="Measurement Set",
        telescopes=_all_named(telescopes),
        n_rows=main.n_rows,
        fields=fields,
        windows=windows,
        setups=_setups(subtables, len(windows)),
        antennas=antennas,
        intents=(*intents, ""),
        rest_hz=_rest_frequencies(subtables, sources, len(windows)),
        site_itrf_m=site,
        start_s=float(cell(main, "TIME", 0)),
        integration_s=max(float(cell(main, "INTERVAL", 0)), 0.0),
    )


def _all_named(telescopes: list[str]) -> tuple[str, ...]:
    """An observation that names no telescope gets the file's, if the file has only one."""
    named = set(filter(None, telescopes))
    usual = named.pop() if len(named) == 1 else ""
    return (*(name or usual for name in telescopes), usual)


def _windows(table: Table) -> tuple[SpectralWindow, ...]:
    names, frames = whole(table, "NAME"), whole(table, "MEAS_FREQ_REF")
    return tuple(
        SpectralWindow(
            name=names[row],
            frequency_hz=np.array(cell(table, "CHAN_FREQ", row), float),
            width_hz=np.abs(cell(table, "CHAN_WIDTH", row)),
            frame=_FREQUENCY_FRAMES.get(frames[row], ""),
            reference_hz=reference,
        )
        for row, reference in enumerate(whole(table, "REF_FREQUENCY"))
    )


def _setups(subtables: _Subtables, n_windows: int) -> tuple[Setup, ...]:
    with subtables.open("POLARIZATION") as table:
        codes = [cell(table, "CORR_TYPE", row).tolist() for row in range(table.n_rows)]
    with subtables.open("DATA_DESCRIPTION") as table:
        pairs = list(
            zip(whole(table, "SPECTRAL_WINDOW_ID"), whole(table, "POLARIZATION_ID"), strict=True)
        )
    if not all(0 <= window < n_windows and 0 <= pol < len(codes) for window, pol in pairs):
        raise TableError("DATA_DESCRIPTION names a window or polarisation that is not listed")
    return tuple(
        Setup(
            windows=(window,),
            correlations=tuple(CORRELATIONS.get(code, f"type {code}") for code in codes[pol]),
        )
        for window, pol in pairs
    )


def _antennas(table: Table) -> tuple[Antenna, ...]:
    columns = (whole(table, column) for column in ("NAME", "STATION", "DISH_DIAMETER", "POSITION"))
    return tuple(
        Antenna(name=name, pad=pad, dish_m=dish if dish > 0 else 0.0, itrf_m=tuple(position))
        for name, pad, dish, position in zip(*columns, strict=True)
    )


def _site(table: Table) -> tuple[float, float, float] | None:
    positions = [position for position in whole(table, "POSITION") if any(position)]
    if not positions:
        return None
    x, y, z = np.mean(positions, axis=0).tolist()
    return x, y, z


def _rest_frequencies(
    subtables: _Subtables, source_of_field: list[int], n_windows: int
) -> dict[tuple[int, int], float]:
    """SOURCE is optional, and so is each of its cells. Window -1 stands for all."""
    if subtables.locate("SOURCE") is None:
        return {}
    of_source: dict[int, dict[int, float]] = {}
    with subtables.open("SOURCE") as table:
        if "REST_FREQUENCY" not in table.columns:
            return {}
        keys = zip(whole(table, "SOURCE_ID"), whole(table, "SPECTRAL_WINDOW_ID"), strict=True)
        for row, (source, window) in enumerate(keys):
            if not table.is_filled("REST_FREQUENCY", row):
                continue
            if (rest := float(cell(table, "REST_FREQUENCY", row)[0])) > 0:
                for each in range(n_windows) if window < 0 else [window]:
                    of_source.setdefault(source, {}).setdefault(each, rest)
    return {
        (field, window): rest
        for field, source in enumerate(source_of_field)
        for window, rest in of_source.get(source, {}).items()
    }
