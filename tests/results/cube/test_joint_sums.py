"""Sums over the channels of a joint posterior, against its covariance written out."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz

from brfp_radio.bayes.data.likelihood import Convolution
from brfp_radio.bayes.posterior.grain import convolved
from brfp_radio.bayes.solvers.solver import Prior, condition
from brfp_radio.io.images.fits import ImageMetadata, SpectralAxis
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.grid import ARCSEC, Grid
from brfp_radio.results.analysis.position_velocity import position_velocity
from brfp_radio.results.cube import file, line
from brfp_radio.results.cube.correlation import Correlation
from brfp_radio.results.cube.digest import digest_arrays
from brfp_radio.results.cube.posterior import CubePosterior
from brfp_radio.results.cube.whole import Cube
from brfp_radio.results.moments import SUMMAND, SUMMAND_STD, ChannelSums
from brfp_radio.results.plane import Plane
from brfp_radio.results.provenance import beam_summary
from brfp_radio.settings.profile import SlitSettings
from tests.support.joint import CANVAS, FIELD, joint_posteriors

GRID = Grid(ny=FIELD[0], nx=FIELD[1], cell_rad=ARCSEC)
BEAM = Beam(major_rad=4 * ARCSEC, minor_rad=3 * ARCSEC, angle_rad=0.5)
KERNEL = BEAM.kernel(ARCSEC)
BY_LAG = [0.5, 0.1]


class Written:
    """A cube of these posteriors, and the errors of any weights on it, the slow way."""

    def __init__(self, posteriors):
        self.posteriors, count = posteriors, len(posteriors)
        self.axis = SpectralAxis(first_hz=230e9, step_hz=1e6, n_channels=count, rest_hz=230e9)
        self.metadata = ImageMetadata(grid=GRID, spectral=self.axis)
        flat = dict.fromkeys(("pb", "image-pbcor"), np.ones(FIELD))
        planes = (
            Plane(metadata=self.metadata, summary={}, images=flat, make_posterior=lambda p=each: p)
            for each in posteriors
        )
        self.cube = CubePosterior(
            read=[digest_arrays(plane, at) for at, plane in enumerate(planes)].__getitem__,
            noise=np.ones(count),
            axis=self.axis,
            grid=GRID,
            correlation=Correlation(by_lag=BY_LAG, common=np.zeros(count)),
        )

    @cached_property
    def planes(self):
        return {
            SUMMAND: np.array([each.smoothed_mean(KERNEL) for each in self.posteriors]),
            SUMMAND_STD: np.array([each.std(KERNEL) for each in self.posteriors]),
            "mask": np.zeros((len(self.posteriors), *FIELD)),
        }

    @cached_property
    def sums(self):
        return ChannelSums(self.planes.get, self.cube, BEAM)

    def covariance(self, weights):
        """Between the channels' sums under one image of weights on the canvas."""
        roots = np.array(
            [
                (f.prior.std * f.prior.basis.analyse(weights)) @ f.factor.root
                for f in (each.fit for each in self.posteriors)
            ]
        )
        grains = np.array(
            [
                (np.sqrt(p.grains[0].power) * convolved(weights, p.grains[0].stamp)).ravel()
                for p in self.posteriors
            ]
        )
        tied = toeplitz(np.pad([1, *BY_LAG], (0, len(roots)))[: len(roots)])
        return roots @ roots.T + tied * (grains @ grains.T)

    def on_canvas(self, weights):
        return self.posteriors[0].on_canvas(weights)

    def at(self, *pixels):
        """That of the mean of these pixels, at the beam."""
        image = np.zeros(FIELD)
        image[*np.transpose(pixels)] = 1 / len(pixels)
        return self.covariance(convolved(self.on_canvas(image), KERNEL))


@pytest.fixture(scope="module")
def written():
    return Written(joint_posteriors(10))


def test_the_integrated_map_and_fluxes_have_the_joint_errors(written):
    widths, sums = written.axis.width_km_s, written.sums
    assert_allclose(sums.integrated, np.tensordot(widths, written.planes[SUMMAND], 1))
    std = sums.integrated_std()
    for pixel in (10, 12), (3, 20), (0, 0):
        assert std[pixel] ** 2 == pytest.approx(widths @ written.at(pixel) @ widths, rel=0.01)
    record = {"n_visibilities": 1, "detected": False, "explains_data": True}
    figures = sums.figures([record | {"flux_jy": each.mean.sum()} for each in written.posteriors])
    field = widths @ written.covariance(written.on_canvas(np.ones(FIELD))) @ widths
    assert figures["integrated_flux_std_jy_km_s"] ** 2 == pytest.approx(field, rel=1e-4)
    # No channel has a mask, but the channels together show the line.
    assert figures["detected"]
    assert figures["integrated_source_flux_jy_km_s"] == pytest.approx(
        figures["integrated_flux_jy_km_s"], rel=0.01
    )


@pytest.mark.parametrize("channels", [range(2, 6), range(4, 5), range(9, 10)])
def test_so_has_a_region_over_some_channels(written, channels):
    region, widths = np.random.default_rng(0).random(FIELD), np.zeros(10)
    widths[channels] = written.axis.width_km_s[channels]
    sky = written.cube.integrated(channels)
    assert_allclose(
        sky.mean, np.tensordot(widths, [p.mean for p in written.posteriors], 1), atol=1e-12
    )
    dense = widths @ written.covariance(written.on_canvas(region)) @ widths
    assert sky.covariance([region]).item() == pytest.approx(dense, rel=1e-4)


@pytest.mark.parametrize(("samples", "tolerance"), [(600, 0.02), (40, 0.2)])
def test_the_moments_errors_are_those_of_their_slopes(written, monkeypatch, samples, tolerance):
    monkeypatch.setattr(line, "SAMPLES", samples)
    spectra = written.planes[SUMMAND], written.planes[SUMMAND_STD]
    maps = line.LineMaps(lambda: zip(*spectra, strict=True), written.cube, KERNEL)
    spans, speeds = line.LineSpans.of(zip(*spectra, strict=True)), written.axis.velocity_km_s
    for pixel in (10, 12), (6, 16), (13, 5):
        at = spans.pixels.tolist().index(np.ravel_multi_index(pixel, FIELD))
        held, spectrum = [spans.share(each)[at] for each in range(10)], spectra[0][:, *pixel]

        def moments(values, held=held):
            mean = np.average(speeds, weights=values * held)
            return np.array([mean, np.average((speeds - mean) ** 2, weights=values * held) ** 0.5])

        slopes = np.array([moments(spectrum + 1e-6 * e) - moments(spectrum) for e in np.eye(10)])
        dense = np.sqrt(np.diag(slopes.T @ written.at(pixel) @ slopes)) / 1e-6
        found = np.array([maps.velocity, maps.dispersion])[..., *pixel]
        assert_allclose(found[:, 0], moments(spectrum), rtol=1e-6)
        assert_allclose(found[:, 1], dense, rtol=tolerance)


def test_empty_channels_leave_the_moments_as_they_are(written):
    short, long = (
        Written([written.posteriors[-1]] * 4 + written.posteriors + [written.posteriors[-1]] * more)
        for more in (4, 30)
    )
    assert np.isfinite(short.sums.line.dispersion).sum() > 200
    for name in ("velocity", "dispersion", "peak"):
        assert_allclose(getattr(long.sums.line, name), getattr(short.sums.line, name), rtol=1e-6)
    assert long.sums.integrated_std()[0, 0] > 1.3 * short.sums.integrated_std()[0, 0]


def test_absorption_has_the_moments_of_its_mirror_image(written):
    dips = Written(
        [replace(p, fit=replace(p.fit, whitened=-p.fit.whitened)) for p in written.posteriors]
    )
    ours, theirs = dips.sums.line, written.sums.line
    assert_allclose([*ours.velocity, *ours.dispersion], [*theirs.velocity, *theirs.dispersion])
    assert_allclose(ours.peak, np.array(theirs.peak) * [[[-1]], [[1]], [[1]]])


def test_a_line_is_found_by_its_channels_together_and_peaks_between_them():
    channels = np.arange(40)[:, None, None]
    centres, heights = np.array([13.3, 0.0, 39.0, 20.0, 20.0]), np.array([9, 9, -9, 1.8, 0.4])
    images, cube = heights * np.exp(-((channels - centres) ** 2) / 18), Written([]).cube
    cube = replace(
        cube,
        grid=Grid(ny=1, nx=5, cell_rad=ARCSEC),
        axis=replace(cube.axis, n_channels=40),
        noise=np.full(40, np.nan),
        correlation=Correlation(by_lag=[], common=np.zeros(40)),
    )
    maps = line.LineMaps(lambda: zip(images, np.ones(images.shape), strict=True), cube, KERNEL)
    speeds = np.interp(centres, np.arange(40), cube.axis.velocity_km_s)
    assert_allclose(maps.peak[2][0], [*speeds[:4], np.nan], atol=0.02)
    assert_allclose(maps.peak[0][0], [*heights[:4], np.nan], rtol=0.01)
    # The wings are cut at whole channels, which here are 1.3 km/s wide.
    assert_allclose(maps.velocity[0][0, [0, 3, 4]], [speeds[0], speeds[3], np.nan], atol=0.05)


def test_draws_scatter_as_the_joint_posterior_does():
    written, rng = Written(joint_posteriors(4, floor=0.01)), np.random.default_rng(0)
    region = np.zeros(FIELD)
    region[5:15, 5:15] = 1
    sums = np.array([[np.vdot(region, p) for p in written.cube.draw(rng)] for _ in range(300)])
    dense = written.covariance(written.on_canvas(region))
    scale = np.sqrt(np.outer(dense.diagonal(), dense.diagonal()))
    assert_allclose(np.cov(sums.T) / scale, dense / scale, atol=0.2)
    assert_allclose(sums.mean(0), [np.vdot(region, p.mean) for p in written.posteriors], atol=0.03)


def whole_of(written):
    summary = {"beam": beam_summary(BEAM), "channel_correlation": BY_LAG, "settings": {}}
    maps = {"peak-velocity": written.sums.line.peak[2]}
    return Plane(metadata=written.metadata, summary=summary, images=maps)


@pytest.mark.parametrize(("width", "rows"), [("", [10]), ("3arcsec", [9, 10, 11])])
def test_a_slit_has_the_posterior_of_its_pixels(written, width, rows):
    cube = Cube(whole=whole_of(written), posterior=written.cube, product=None)
    cut = position_velocity(cube, SlitSettings(pa=90, width=width, length="10arcsec"))
    # East is to the left.
    expected = written.planes[SUMMAND][:, rows, 17:6:-1].mean(axis=1)
    assert_allclose(cut.image, expected, atol=0.01 * expected.max())
    dense = written.at(*((row, 14) for row in rows))
    assert_allclose(cut.std[:, 3], np.sqrt(dense.diagonal()), rtol=0.02)


def test_the_compact_file_keeps_the_fields_error_and_nearly_the_rest(
    written, tmp_path, monkeypatch
):
    monkeypatch.setattr(file, "SMALL_BYTES", 0)
    file.write_cube_file(tmp_path / "a.npz", whole_of(written), written.sums.compact())
    _, cube = file.read_cube_file(tmp_path / "a.npz")
    assert cube.columns == 100
    ours, exact = (each.integrated(range(10)) for each in (cube, written.cube))
    assert_allclose(ours.mean, exact.mean)
    assert_allclose(*(each.covariance([np.ones(FIELD)]) for each in (ours, exact)), rtol=1e-3)
    ratio = ours.std(KERNEL) / exact.std(KERNEL)
    assert abs(ratio - 1).max() < 0.2
    assert ratio.mean() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(("count", "tolerance"), [(60, 1e-4), (None, 0.2)])
def test_a_channel_that_was_fitted_alone_keeps_its_errors(written, count, tolerance):
    psf = np.zeros([2 * side for side in CANVAS])
    psf[CANVAS] = 1e3
    basis = written.posteriors[0].fit.prior.basis
    basis = basis.subset(np.arange(len(basis))[:count])
    prior = Prior(basis=basis, std=np.linspace(0.1, 1, len(basis)))
    sky = replace(
        written.posteriors[0], fit=condition(Convolution(dirty=psf[:36, :40] + 1, psf=psf), prior)
    )
    alone = Written([sky]).cube
    assert not alone.is_joint
    kept = alone.integrated(range(1))
    assert_allclose(kept.mean, alone.axis.width_km_s[0] * sky.mean)
    assert_allclose(kept.std(KERNEL), alone.axis.width_km_s[0] * sky.std(KERNEL), rtol=tolerance)
