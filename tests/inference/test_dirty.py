from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from astropy.io import fits

from brfp_radio.bayes.fourier import sum_on_pixels
from brfp_radio.inference.dirty import DirtyImager
from brfp_radio.inference.response import likelihood_of
from brfp_radio.io.images.fits import SpectralAxis
from brfp_radio.io.vis.open import open_observation
from brfp_radio.measure.beams.restoring import fit_beam
from brfp_radio.measure.grid import ARCSEC, SPEED_OF_LIGHT, Grid
from brfp_radio.measure.gridding.measurement import grid_chunks
from brfp_radio.measure.visibilities import Chunk
from brfp_radio.settings.image import BeamSettings, Settings
from brfp_radio.settings.selection import Selection
from brfp_radio.workflows.planning import planned_scheme
from tests.support import vlbi

GRID = Grid(ny=96, nx=81, cell_rad=0.08 * ARCSEC)
RNG = np.random.default_rng(5)
UVW = RNG.normal(size=(20_000, 3)) * [1.5e5, 1e5, 0]
U, V, WEIGHTS = UVW[:, 0], UVW[:, 1], RNG.uniform(0.5, 1.5, len(UVW))
VALUES = np.exp(2j * np.pi * (10 * U + 5 * V) * GRID.cell_rad)
CHUNK = Chunk(
    uvw_m=UVW,
    frequency_hz=np.array([SPEED_OF_LIGHT]),
    values=VALUES[:, None],
    weights=WEIGHTS[:, None],
)


def imager_of(chunks, grid, **settings):
    chunks, axis = list(chunks), SpectralAxis(first_hz=1e9, step_hz=1.0)
    scheme = planned_scheme(Settings.from_keywords(settings), grid, axis)
    measurement = grid_chunks(chunks, grid, None, scheme)
    scales = {pointing.noise_group: 1.0 for pointing in measurement.exposures}
    return DirtyImager(
        measurement,
        likelihood_of(measurement, scales),
        scales,
        BeamSettings(**settings),
        partial(grid_chunks, chunks, grid, None),
    )


def density_at_each_sample():
    rows, columns = np.floor(V * GRID.ny * GRID.cell_rad), np.floor(U * GRID.nx * GRID.cell_rad)
    _, cell = np.unique(np.abs(1000 * (rows + 0.5) + columns + 0.5), return_inverse=True)
    return np.bincount(cell, WEIGHTS)[cell]


def briggs(robust):
    density = density_at_each_sample()
    crowding = (5 * 10**-robust) ** 2 / np.average(density, weights=WEIGHTS)
    return WEIGHTS / (1 + crowding * density)


def tapered():
    along, across = (U + V) / np.sqrt(2), (U - V) / np.sqrt(2)
    return WEIGHTS * 0.5 ** ((along / 91_018) ** 2 + (across / 182_036) ** 2)


@pytest.mark.parametrize(
    ("settings", "weights", "tolerance"),
    [
        ({}, WEIGHTS, 1e-5),
        ({"uvtaper": "1arcsec,0.5arcsec,45deg"}, tapered(), 1e-3),
        ({"weighting": "briggs", "robust": 0.5}, briggs(0.5), 1e-3),
        ({"weighting": "briggs", "robust": -0.5}, briggs(-0.5), 1e-3),
        ({"weighting": "uniform"}, WEIGHTS / density_at_each_sample(), 1e-3),
    ],
)
def test_the_images_are_those_of_weighting_each_visibility(settings, weights, tolerance):
    imager, weights = imager_of([CHUNK], GRID, **settings), weights / weights.sum()
    dirty, psf = (sum_on_pixels(weights * x, U, V, GRID.shape, GRID.cell_rad) for x in (VALUES, 1))
    np.testing.assert_allclose(imager.residual(), dirty, atol=tolerance)
    beam = fit_beam(psf, GRID.cell_rad, shape=GRID.shape)
    assert imager.beam.major_rad == pytest.approx(beam.major_rad, rel=tolerance)
    assert imager.beam.minor_rad == pytest.approx(beam.minor_rad, rel=tolerance)
    assert imager.noise == pytest.approx(np.sqrt(np.sum(weights**2 / WEIGHTS)), rel=5 * tolerance)
    sky = np.zeros(GRID.shape)
    sky[48 + 5, 40 - 10] = 1.0
    assert np.abs(imager.residual(sky)).max() < 1e-5


@pytest.mark.parametrize("name", ["c5-rings", "sparse-rings"])
def test_briggs_beams_match_tclean(shared, name):
    case = shared(f"cases/{name}.fits.gz")
    grid = Grid(ny=256, nx=256, cell_rad=fits.getval(case, "CELL") * ARCSEC)
    chunks = open_observation([shared(f"cases/{name}.ms")], Selection()).chunks()
    beam = imager_of(chunks, grid, weighting="briggs", robust=0.5).beam
    header = fits.getheader(case, "TCLEAN_IMAGE")
    assert np.degrees(beam.major_rad) == pytest.approx(header["BMAJ"], rel=0.015)
    assert np.degrees(beam.minor_rad) == pytest.approx(header["BMIN"], rel=0.015)
    assert np.degrees(beam.angle_rad) == pytest.approx(header["BPA"], abs=2)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "settings", [{"weighting": "uniform"}, {"weighting": "briggs", "robust": -1.0}]
)
def test_clean_finds_the_flux_of_sparse_and_unequal_data(seed, settings):
    (uvw, weights), grid = vlbi.tracks(seed), Grid(ny=96, nx=96, cell_rad=3e-6 * ARCSEC)
    noise = np.random.default_rng(seed).normal(size=(len(uvw), 2)) @ [1, 1j] / np.sqrt(weights)
    values = 0.5 + 0.2 * np.exp(2j * np.pi * uvw @ [12, 5, 0] * grid.cell_rad) + noise
    chunk = replace(CHUNK, uvw_m=uvw, values=values[:, None], weights=weights[:, None])
    imager = imager_of([chunk], grid, **settings)
    cleaned = imager.clean()
    assert cleaned.converged
    assert cleaned.model.sum() == pytest.approx(0.7, rel=0.05)
    assert cleaned.residual.std() < 1.5 * imager.noise
