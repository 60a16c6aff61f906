"""UVFITS files in the layouts that different programs write."""

from dataclasses import dataclass, field

import numpy as np
from astropy.io import fits

from brfp_radio.measure.grid import SPEED_OF_LIGHT
from tests.support.observing import CENTRE, FLUX_JY, LAYOUT, SOURCE, fringes, scan_of, window

REFERENCE_HZ, STEP_HZ, N_CHANNELS = 230e9, 0.25e9, 3


@dataclass(kw_only=True)
class Style:
    """One program's habits. `axes` is in FITS order, from axis 2."""

    axes: tuple = ("COMPLEX", "STOKES", "FREQ", "IF", "RA", "DEC")
    if_offsets_hz: tuple = (0.0,)
    # Each IF's true step, and the CH WIDTH and SIDEBAND that are written for it.
    steps: tuple = ((STEP_HZ, STEP_HZ, 1),)
    crpix: float = 1.0
    uvw_scale: float = 1.0
    baseline: str = "usual"
    # The name, centre and FREQOFF of each source, for a file with an SU table.
    sources: tuple = ()
    bitpix: int = -32
    header: dict = field(default_factory=dict)
    parameters: dict = field(default_factory=dict)

    def frequency_hz(self, offset_hz=0.0):
        """Of shape (IFs, channels)."""
        steps = np.outer(
            [step[0] for step in self.steps], np.arange(1, N_CHANNELS + 1) - self.crpix
        )
        return REFERENCE_HZ + offset_hz + np.array(self.if_offsets_hz)[:, None] + steps


def write_uvfits(path, edit=None, **habits):
    """Observe `SOURCE`. `edit` may change the array of (row, IF, channel, stokes, complex)."""
    style = Style(**habits)
    scans = [
        _scan(style, number, centre, offset_hz)
        for number, (_, centre, offset_hz) in enumerate(style.sources or [("disc", CENTRE, 0.0)], 1)
    ]
    array = np.concatenate([array for array, _ in scans])
    if edit:
        edit(array)
    parameters = [
        (name, np.concatenate([scan[1][index][1] for scan in scans]))
        for index, (name, _) in enumerate(scans[0][1])
    ]
    hdus = [_groups(style, array, parameters), _antennas()]
    hdus += [_frequencies(style)] * ("IF" in style.axes)
    hdus += [_sources(style)] if style.sources else []
    fits.HDUList(hdus).writeto(path)
    for number in (1, 2, 3):
        fits.setval(path, f"PSCAL{number}", value=style.uvw_scale)
    return path


def _scan(style, number, centre, offset_hz):
    rows, frequency_hz = scan_of(window(1), centre, scan=number), style.frequency_hz(offset_hz)
    values = FLUX_JY * fringes(rows.uvw_m, frequency_hz.ravel(), SOURCE, centre)
    values = np.repeat(values.reshape(-1, *frequency_hz.shape, 1), 2, axis=3)
    first, second = rows.antenna1 + 1, rows.antenna2 + 1
    pair = {
        "usual": [("BASELINE", 256 * first + second)],
        "large": [("BASELINE", 2048 * first + second + 65536)],
        "apart": [("ANTENNA1", first), ("ANTENNA2", second), ("SUBARRAY", 0 * first + 1)],
    }[style.baseline]
    days, fraction = np.divmod(rows.time_s / 86400, 1)
    parameters = [
        *zip(
            ("UU---SIN", "VV--", "WW"), rows.uvw_m.T / SPEED_OF_LIGHT / style.uvw_scale, strict=True
        ),
        ("DATE", days + 2_400_000.5),
        ("DATE", fraction),
        *pair,
        *((name, np.full(len(first), value)) for name, value in style.parameters.items()),
        *([("SOURCE", 0 * first + number)] if style.sources else []),
    ]
    return np.stack([values.real, values.imag, np.ones(values.shape)], axis=-1), parameters


def _groups(style, array, parameters):
    ours = ["IF", "FREQ", "STOKES", "COMPLEX", "RA", "DEC"]
    order = [name for name in ours if name not in style.axes] + list(style.axes[::-1])
    data = array[..., None, None].transpose(0, *(ours.index(name) + 1 for name in order))
    data = data.reshape(len(data), *data.shape[-len(style.axes) :])
    names, columns = zip(*parameters, strict=True)
    hdu = fits.GroupsHDU(
        fits.GroupData(data, parnames=list(names), pardata=list(columns), bitpix=style.bitpix)
    )
    ra, dec = (0.0, 0.0) if style.sources else np.degrees([CENTRE.ra_rad, CENTRE.dec_rad])
    axes = {
        "STOKES": (-5.0, -1.0, 1.0),
        "FREQ": (REFERENCE_HZ, style.steps[0][0], style.crpix),
        "RA": (ra, 1.0, 1.0),
        "DEC": (dec, 1.0, 1.0),
    }
    for number, name in enumerate(style.axes, 2):
        hdu.header[f"CTYPE{number}"] = name
        for key, value in zip(("CRVAL", "CDELT", "CRPIX"), axes.get(name, (1.0,) * 3), strict=True):
            hdu.header[f"{key}{number}"] = value
    hdu.header.update({"OBJECT": "disc", "TELESCOP": "ALMA", "RADESYS": "ICRS"} | style.header)
    return hdu


def _table(name, columns):
    made = [fits.Column(key, form, array=values) for key, (form, values) in columns.items()]
    return fits.BinTableHDU.from_columns(made, name=name)


def _antennas():
    columns = {
        "ANNAME": ("8A", LAYOUT.names),
        "STABXYZ": ("3D", LAYOUT.itrf_m),
        "NOSTA": ("1J", np.arange(len(LAYOUT.names)) + 1),
    }
    return _table("AIPS AN", columns)


def _frequencies(style):
    count = len(style.steps)
    columns = {
        "FRQSEL": ("1J", [1]),
        "IF FREQ": (f"{count}D", [style.if_offsets_hz]),
        "CH WIDTH": (f"{count}E", [[step[1] for step in style.steps]]),
        "SIDEBAND": (f"{count}J", [[step[2] for step in style.steps]]),
    }
    return _table("AIPS FQ", columns)


def _sources(style):
    names, centres, offsets = zip(*style.sources, strict=True)
    count = len(style.steps)
    columns = {
        "ID. NO.": ("1J", np.arange(len(names)) + 1),
        "SOURCE": ("16A", names),
        "RAEPO": ("1D", np.degrees([centre.ra_rad for centre in centres])),
        "DECEPO": ("1D", np.degrees([centre.dec_rad for centre in centres])),
        "EPOCH": ("1D", np.full(len(names), 2000.0)),
        "FREQOFF": (f"{count}D", np.outer(offsets, np.ones(count))),
    }
    return _table("AIPS SU", columns)
