"""The frequencies of a UVFITS file's channels."""

import numpy as np

from brfp_radio.arrays import Floats, Ints
from brfp_radio.errors import InputError
from brfp_radio.io.frames import RADIO_VELREF, VELREF
from brfp_radio.io.spectral_frames import stated_frame
from brfp_radio.io.vis.dataset import SpectralWindow
from brfp_radio.io.vis.uvfits.headers import Headers
from brfp_radio.measure.grid import SPEED_OF_LIGHT

_VELREF = {number: frame for frame, number in VELREF.items() if frame != "GALACTO"}
# The Earth moves through any of these frames at well under 300 km/s. A velocity axis that is
# further from the FREQ axis describes something else.
_LARGEST_DOPPLER_SHIFT = 1e-3


def read_windows(headers: Headers, n_fields: int) -> tuple[tuple[SpectralWindow, ...], Ints]:
    """All windows, the IFs of each setup in turn; and the setup of each (FREQSEL − 1, field)."""
    value, _, pixel = headers.axis("FREQ")
    steps = np.arange(1, headers.layout.length("FREQ") + 1) - pixel
    tunings = _tunings(headers)
    offsets, kind_of_field = np.unique(
        per_field_and_if(headers, "FREQOFF", n_fields), axis=0, return_inverse=True
    )
    setup_of = np.full((max(tunings), n_fields), -1)
    windows: list[SpectralWindow] = []
    frame, factor = stated_frame(headers.primary)
    frame, doppler = (frame, 0.0) if frame else _tracked_frame(headers)
    for row, (number, (if_hz, widths)) in enumerate(tunings.items()):
        setup_of[number - 1] = row * len(offsets) + kind_of_field.ravel()
        for reference, width in factor * np.column_stack(
            [((value + if_hz + offsets) * (1 + doppler)).ravel(), np.tile(widths, len(offsets))]
        ):
            frequency_hz = reference + steps * width
            windows.append(
                SpectralWindow(
                    name="",
                    frequency_hz=frequency_hz,
                    width_hz=np.full(len(steps), abs(width)),
                    frame=frame,
                    reference_hz=float(reference),
                )
            )
    return tuple(windows), setup_of


def per_field_and_if(headers: Headers, column: str, n_fields: int) -> Floats:
    """A column of the source table, of shape (fields, IFs); zero where it has nothing."""
    values = np.zeros((n_fields, headers.layout.length("IF")))
    sources = headers.table("AIPS SU")
    if sources is not None and column in sources:
        rows = sources[column].reshape(len(sources[column]), -1)
        if headers.layout.has("SOURCE"):
            values[sources["ID. NO."] - 1] = rows
        elif column != "FREQOFF":
            # Splitting one source out moves its offset into the header.
            values[:] = rows[0]
    return values


def rest_frequency(headers: Headers) -> float:
    """The header's rest frequency, or zero."""
    return float(headers.primary.get("RESTFREQ") or headers.primary.get("RESTFRQ") or 0.0)


def _tunings(headers: Headers) -> dict[int, tuple[Floats, Floats]]:
    """For each FREQSEL, the IFs' offsets and their channels' signed widths."""
    n_ifs, step = headers.layout.length("IF"), headers.axis("FREQ")[1]
    table = headers.table("AIPS FQ")
    if table is None:
        if n_ifs > 1:
            raise InputError(
                f"{headers.path} has {n_ifs} IFs, but no AIPS FQ table to give their frequencies. "
                "It may be truncated: copy or export it again."
            )
        return {1: (np.zeros(1), np.array([step]))}
    offsets, widths = (
        table[name].reshape(-1, n_ifs).astype(float) for name in ("IF FREQ", "CH WIDTH")
    )
    lower = table["SIDEBAND"].reshape(-1, n_ifs) < 0 if "SIDEBAND" in table else widths < 0
    # Writers put a descending window's sign in its width, its sideband or both. But where the
    # header says that the first IF rises, a lower sideband is only history.
    if not (lower[0, 0] and widths[0, 0] > 0 and step > 0):
        widths = np.where(lower, -np.abs(widths), widths)
    # CH WIDTH is single precision, and CDELT double.
    widths = np.where(
        np.isclose(np.abs(widths), abs(step), rtol=1e-6), np.copysign(step, widths), widths
    )
    numbers = table["FRQSEL"].tolist() if headers.layout.has("FREQSEL") else [1]
    if not 1 <= min(numbers) <= max(numbers) < 2**16:
        raise ValueError(f"its FQ table has the rows {numbers}")
    return dict(zip(numbers, zip(offsets, widths, strict=True), strict=False))


def _tracked_frame(headers: Headers) -> tuple[str, float]:
    """The frame where none is stated, and the share by which it lies above the FREQ axis.

    For Doppler-tracked data the FREQ axis is the sky frequency at one moment, and only the
    velocity axis holds for all times. CASA labels cubes by the latter, and so do we.
    """
    primary = headers.primary
    velref, rest_hz = int(primary.get("VELREF", 0)), rest_frequency(headers)
    frame = _VELREF.get(velref % RADIO_VELREF)
    if frame in (None, "TOPO") or not rest_hz > 0 or "ALTRVAL" not in primary:
        return "TOPO", 0.0
    beta = float(primary["ALTRVAL"]) / SPEED_OF_LIGHT
    tracked_hz = rest_hz * (1 - beta) if velref > RADIO_VELREF else rest_hz / (1 + beta)
    value, step, pixel = headers.axis("FREQ")
    sky_hz = value + (float(primary.get("ALTRPIX", pixel)) - pixel) * step
    shift = (tracked_hz - sky_hz) / value
    return (str(frame), shift) if abs(shift) < _LARGEST_DOPPLER_SHIFT else ("TOPO", 0.0)
