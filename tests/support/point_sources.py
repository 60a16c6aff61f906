"""Small observations of point sources, made by direct sums so that they test the whole chain."""

from dataclasses import dataclass

import numpy as np

from brfp_radio.io.vis.writing.ms_writer import (
    Header,
    NewField,
    NewRows,
    NewWindow,
    write_measurement_set,
)
from brfp_radio.measure.antennas.synthesis import Layout, baseline_uvw, transit_time_s
from brfp_radio.measure.grid import ARCSEC, SPEED_OF_LIGHT, Direction

CENTRE = Direction(ra_rad=np.radians(240.0), dec_rad=np.radians(-42.0), frame="ICRS")
# The beam of the default array is about an arcsecond.
GRID = {"imsize": 64, "cell": "0.12arcsec"}


@dataclass(frozen=True, kw_only=True)
class Scene:
    """Sources are (flux in Jy at 230 GHz, east and north in arcsec); `noise_jy` is each hand's."""

    sources: tuple = ((0.5, 2.0, 1.0),)
    noise_jy: float = 0.1
    weight_factor: float = 1.0
    frequency_hz: tuple = (230e9,)
    width_hz: float = 1e8
    spectral_index: float = 0.0
    interval_s: float = 30.0
    name: str = "Target"
    telescope: str = "ALMA"
    flagged: bool = False
    gain_error: float = 0.0
    seed: int = 0

    def write(self, path):
        rng = np.random.default_rng(self.seed)
        offsets = np.random.default_rng(7).normal(size=(16, 3)) * [90, 90, 0]
        layout = Layout.from_local(offsets, telescope=self.telescope)
        times = transit_time_s(layout.site, CENTRE) + np.linspace(-7200, 7200, 12)
        uvw = baseline_uvw(layout, CENTRE, times).reshape(-1, 3)
        frequency = np.array(self.frequency_hz)
        u, v, w = np.multiply.outer(uvw.T, frequency / SPEED_OF_LIGHT)
        sky = np.zeros(u.shape, complex)
        for flux, east, north in self.sources:
            height = np.sqrt(1 - (east**2 + north**2) * ARCSEC**2) - 1
            sky += flux * np.exp(2j * np.pi * (ARCSEC * (u * east + v * north) + w * height))
        errors = np.random.default_rng(1).normal(size=(16, 2)) @ [1, 1j]
        gains = np.exp(self.gain_error * (errors - errors.mean()))
        sky *= np.tile(gains[layout.pairs[0]] * gains[layout.pairs[1]].conj(), len(times))[:, None]
        sky *= (frequency / 230e9) ** self.spectral_index
        noise = rng.normal(scale=self.noise_jy, size=(*sky.shape, 2, 2)) @ [1, 1j]
        first, second = (np.tile(each, len(times)) for each in layout.pairs)
        rows = NewRows(
            time_s=np.repeat(times, len(layout.pairs[0])),
            antenna1=first,
            antenna2=second,
            uvw_m=uvw,
            data=sky[..., None] + noise,
            weight=self.weight_factor / self.noise_jy**2,
            flag=self.flagged,
            interval_s=self.interval_s,
        )
        header = Header(
            layout=layout,
            fields=(NewField(name=self.name, direction=CENTRE),),
            windows=(NewWindow(frequency_hz=frequency, width_hz=self.width_hz),),
        )
        write_measurement_set(path, header, [rows])
        return path
