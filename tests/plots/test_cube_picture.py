from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.grid import ARCSEC, Grid
from brfp_radio.plots.line.overview import cube_overview
from brfp_radio.plots.panels import Subject


def picture(cell_arcsec, first_km_s, step_km_s, peak_jy, count):
    grid = Grid(ny=64, nx=64, cell_rad=cell_arcsec * ARCSEC)
    offsets = np.indices(grid.shape) - 32
    blob = peak_jy * np.exp(-(offsets**2).sum(axis=0) / 200)
    velocities = first_km_s + step_km_s * np.arange(count)
    maps = {
        "moment0": blob - 0.1 * peak_jy,
        "moment0-std": blob / 130,
        "peak-velocity": np.interp(offsets[0], [-32, 32], velocities[[0, -1]]),
    }
    maps |= {"moment1": maps["peak-velocity"], "peak-brightness": blob}
    maps |= {
        "moment2": step_km_s * (1 + blob / peak_jy),
        "moment1-std": step_km_s * blob / peak_jy / 70,
    }
    fluxes = {"flux_jy": -peak_jy / 3, "flux_std_jy": peak_jy / 50}
    fluxes |= {f"source_{key}": value for key, value in fluxes.items()}
    integrated = {"integrated_flux_jy_km_s": 123.4, "integrated_flux_std_jy_km_s": 1.2}
    integrated |= {key.replace("_flux", "_source_flux"): value for key, value in integrated.items()}
    axis = {"rest_hz": 230.538e9, "n_channels": count, "step_km_s": step_km_s, "frame": "LSRK"}
    summary = integrated | {
        "target": "disc",
        "detected": True,
        "map_noise_jy_per_beam": peak_jy / 77.7,
        "beam": {
            "major_arcsec": 4.1 * cell_arcsec,
            "minor_arcsec": 3.1 * cell_arcsec,
            "pa_deg": -77,
        },
        "spectral_axis": axis,
        "channels": [fluxes | {"velocity_km_s": each, "blank": False} for each in velocities],
    }
    beam = Beam(major_rad=4 * grid.cell_rad, minor_rad=3 * grid.cell_rad, angle_rad=0.0)
    return cube_overview(Subject(maps, grid, beam, summary), np.array([blob] * count))


@pytest.mark.parametrize(
    "scales",
    [(0.5, 3.8, 0.55, 3.0, 9), (0.0012, -1234.5, 0.0123, 0.0012, 40), (9e-6, 12345, 25.0, 900, 2)],
)
def test_no_label_overlaps_another_or_leaves_the_picture(scales, monkeypatch):
    figure, boxes, draw = picture(*scales), {}, Text.draw

    def noting(text, renderer):
        if text.get_visible() and text.get_text():
            boxes[text] = text.get_window_extent(renderer)
        draw(text, renderer)

    monkeypatch.setattr(Text, "draw", noting)
    FigureCanvasAgg(figure).draw()
    assert len(boxes) > 30
    assert [(a, b) for a, b in combinations(boxes, 2) if boxes[a].overlaps(boxes[b])] == []
    assert [
        text for text, box in boxes.items() if figure.bbox.count_contains(box.corners()) < 4
    ] == []
