"""Measure the widths of CASA's EVLA beam, and print brfp_radio/measure/beams/evla.txt.

Needs the extra [casa]. Run it as `python scripts/measure_evla_beam.py`.
"""

from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.interpolate import CubicSpline

from brfp_radio.io.casa import import_casa
from brfp_radio.io.vis.writing import ms_writer
from brfp_radio.measure.antennas.synthesis import Layout, baseline_uvw, transit_time_s
from brfp_radio.measure.beams.apertures import LEVELS
from brfp_radio.measure.grid import Direction

# From, to and step in MHz. CASA's beam changes in jumps, about one for each of these steps.
SWEEPS = [
    (224, 480, 4),
    (1008, 2000, 16),
    *((low, high, 125) for low, high in [(2000, 4000), (4000, 8000), (8000, 12000)]),
    *((low, high, 125) for low, high in [(12000, 18000), (18000, 26500), (26500, 40000)]),
    (40000, 50000, 125),
]
# The images reach this far, in arcmin at 1 GHz: past the level 0.2 in every band.
SIDE, REACH = 240, 52.0
CENTRE = Direction(ra_rad=1.0, dec_rad=0.5, frame="J2000")


def beams(centres_mhz: np.ndarray, step_mhz: float, cell_arcmin: float) -> np.ndarray:
    """tclean's pb along a radius, of shape (pixels, channels)."""
    offsets = np.random.default_rng(0).normal(0, 30, (4, 3)) * [1, 1, 0]
    layout = Layout.from_local(offsets, 25.0, telescope="EVLA")
    time_s = np.array([transit_time_s(layout.site, CENTRE)])
    first, second = layout.pairs
    rows = ms_writer.NewRows(
        time_s=time_s.repeat(len(first)),
        antenna1=first,
        antenna2=second,
        uvw_m=baseline_uvw(layout, CENTRE, time_s).reshape(-1, 3),
        data=np.ones((len(first), len(centres_mhz), 2), complex),
    )
    window = ms_writer.NewWindow(
        frequency_hz=centres_mhz * 1e6, width_hz=step_mhz * 1e6, frame="LSRK"
    )
    field = ms_writer.NewField(name="field", direction=CENTRE)
    header = ms_writer.Header(layout=layout, fields=(field,), windows=(window,))
    with TemporaryDirectory() as folder, chdir(folder):
        ms_writer.write_measurement_set(Path("a.ms"), header, [rows])
        import_casa("casatasks").tclean(
            vis="a.ms",
            imagename="a",
            datacolumn="data",
            specmode="cube",
            interpolation="nearest",
            imsize=SIDE,
            cell=f"{cell_arcmin}arcmin",
            pblimit=-0.01,
            restoration=False,
        )
        image = import_casa("casatools").image()
        image.open("a.pb")
        pixels = image.getchunk()[SIDE // 2 :, SIDE // 2, 0]
        image.close()
    return pixels


def main() -> None:
    print("# The EVLA's beam, as scripts/measure_evla_beam.py measures it on tclean's pb images.")
    print("# From this frequency (MHz) on: radii (arcmin at 1 GHz) at the levels 0.5, 0.3 and 0.2.")
    last = np.zeros(len(LEVELS))
    for low, high, step in SWEEPS:
        centres = np.arange(low + step / 2, high, step)
        cell = 1e3 * REACH / low / (SIDE // 2)
        for megahertz, beam in zip(centres, beams(centres, step, cell).T, strict=True):
            radii = np.arange(len(beam)) * cell * megahertz / 1e3
            falls = np.logical_and.accumulate(np.diff(beam, prepend=2) < 0)
            lobe = falls & (beam < 0.9) & (beam > 0.1)
            widths = CubicSpline(-beam[lobe], radii[lobe])(-np.array(LEVELS))
            if np.abs(widths - last).max() > 0.025:
                print(f"{megahertz - step / 2:.0f}", *(f"{each:.2f}" for each in widths))
                last = widths


if __name__ == "__main__":
    main()
