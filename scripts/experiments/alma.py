"""E3: HD 142527, from the cells of its spectrum that 60 antennas see."""

import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from astropy.io import fits
from scipy.stats import skew

from brfp_radio import pairs
from brfp_radio.arrays import Bools, Floats
from brfp_radio.bayes.lattice import centre_of
from brfp_radio.bayes.posterior.grain import convolved
from brfp_radio.errors import InputError
from brfp_radio.inference.dirty import DirtyImager
from brfp_radio.inference.infer import infer
from brfp_radio.io.tables.layout import read_layout
from brfp_radio.measure.grid import ARCSEC, SPEED_OF_LIGHT, Grid
from brfp_radio.measure.gridding.coverage import uv_mask
from brfp_radio.measure.gridding.measurement import Measurement, grid_chunks
from brfp_radio.measure.visibilities import Chunk
from brfp_radio.pairs.images.grid import PixelGrid
from brfp_radio.settings.image import BeamSettings
from brfp_radio.settings.simulation import Track
from brfp_radio.workflows.simulation.observe import Simulation
from brfp_radio.workflows.simulation.schedule import plan
from scripts.experiments.study import Results, Study, panels, share_inside, show_image

SOURCE_CELL_RAD = 0.04 * ARCSEC


@dataclass(frozen=True, kw_only=True)
class Setup:
    """An image of `side` pixels, each `binning` of the source's wide, and how it is observed.

    `noise` is that of a cell's real and imaginary part, for an image whose peak is one. With
    `total_power`, the cells within the shortest baseline are seen too, as by a single dish.
    """

    side: int = 50
    binning: int = 2
    track: Track
    noise: float = 1e-3
    total_power: bool = False

    @property
    def grid(self) -> Grid:
        return Grid(ny=self.side, nx=self.side, cell_rad=self.binning * SOURCE_CELL_RAD)


def _track(frequency: str, duration: str) -> Track:
    return Track(dec="-42.3deg", frequency=frequency, duration=duration)


MAIN = Setup(track=_track("492GHz", "18min"))
# The larger images have finer uv cells, so they need longer tracks to cover as much of the grid.
LARGER = {
    "128": Setup(side=128, track=_track("492GHz", "100min"), total_power=True),
    "256": Setup(side=256, binning=1, track=_track("900GHz", "280min"), total_power=True),
}
VARIANTS = {
    "more_noise": replace(MAIN, noise=1e-2),
    # At this frequency even the shortest baseline falls outside the central cell.
    "no_zero_spacing": Setup(track=replace(_track("700GHz", "30s"), hour_angle="2h")),
    **LARGER,
    **{f"{name}_more_noise": replace(setup, noise=1e-2) for name, setup in LARGER.items()},
    **{
        f"{name}_no_zero_spacing": replace(setup, total_power=False)
        for name, setup in LARGER.items()
    },
}


def run(study: Study) -> Results:
    truth = _truth(study.source, MAIN)
    results, posterior = _trial(truth, MAIN)
    _draw(study, truth, posterior, _mask(MAIN))
    return results | {
        name: _trial(_truth(study.source, setup), setup)[0] for name, setup in VARIANTS.items()
    }


def _truth(path: Path, setup: Setup) -> Floats:
    """The middle of the image, binned, with a peak of one."""
    image, wanted = np.squeeze(fits.getdata(path)).astype(float), (setup.binning * setup.side,) * 2
    if image.ndim != 2 or min(image.shape) < wanted[0]:
        raise InputError(f"{path} must be one image of {wanted[0]} pixels a side or more")
    middle = image[centre_of(image.shape, wanted)]
    binned = middle.reshape((setup.side, setup.binning) * 2).mean(axis=(1, 3))
    return binned / binned.max()


def _mask(setup: Setup) -> Bools:
    simulation = Simulation(schedule=plan(read_layout("sixty"), setup.track))
    mask = uv_mask(grid_chunks(simulation.chunks(), setup.grid))
    radius = np.hypot(*(np.indices(mask.shape) - setup.side // 2))
    return mask | (setup.total_power & (radius <= radius[mask].min()))


def _plane(image: Floats | Bools) -> PixelGrid:
    return PixelGrid(image.shape, centred=True)


def _trial(truth: Floats, setup: Setup) -> tuple[Results, pairs.ImagePair]:
    mask, plane, cells = _mask(setup), _plane(truth), np.arange(truth.size)
    # Opposite cells hold one measurement.
    half = mask & (cells <= plane.mirror(cells)).reshape(truth.shape)
    noise = np.random.default_rng(0).normal(0, setup.noise, (2, *truth.shape))
    observed = pairs.UVSamples(half, plane.transform(truth) + noise[0] + 1j * noise[1], setup.noise)
    started = time.process_time()
    posterior = pairs.reconstruct_image(observed, centred=True)
    error, solved = (posterior.mean - truth).ravel(), time.process_time()
    band, finished = posterior.band(), time.process_time()
    results = _scores(truth, posterior.mean) | {
        "coverage": mask.mean(),
        "noise": setup.noise,
        "kernel": str(posterior.fit.kernel),
        "solver": posterior.solver,
        "mean_cpu_seconds": solved - started,
        "std_cpu_seconds": finished - solved,
        "inside95": share_inside(truth, *band[1:]),
        "error_mean_over_rms": error.mean() / np.sqrt(np.mean(error**2)),
        "error_skewness": skew(error),
    }
    rivals = {"zero_filled": _zero_filled(observed)}
    # On the larger images the adaptive prior would take longer than all the other experiments.
    if setup.side == MAIN.side:
        rivals |= _imager_estimates(observed, setup)
    return results | {name: _scores(truth, image) for name, image in rivals.items()}, posterior


def _scores(truth: Floats, image: Floats) -> Results:
    true_spectrum, spectrum = map(_plane(truth).transform, (truth, image))
    return {
        "nmse_image": pairs.nmse(truth, image),
        "nmse_real": pairs.nmse(true_spectrum.real, spectrum.real),
        "nmse_imag": pairs.nmse(true_spectrum.imag, spectrum.imag),
    }


def _zero_filled(observed: pairs.UVSamples) -> Floats:
    """The inverse transform, with nothing in the cells that were not seen."""
    plane = _plane(observed.mask)
    cells, spectrum = np.flatnonzero(observed.mask), np.zeros(plane.shape, complex)
    spectrum.flat[plane.mirror(cells)] = observed.values.conj()
    spectrum.flat[cells] = observed.values
    return plane.adjoint(spectrum)


def _measurement(observed: pairs.UVSamples, setup: Setup) -> Measurement:
    """The cells as visibilities, at a wavelength of one metre."""
    row, column = (np.argwhere(observed.mask) - setup.side // 2).T
    # A hair inside, or rounding could put the outermost cells beyond the grid.
    step = (1 - 1e-12) / (setup.side * setup.grid.cell_rad)
    chunk = Chunk(
        uvw_m=np.column_stack([column * step, -row * step, 0 * row]),
        frequency_hz=np.array([SPEED_OF_LIGHT]),
        values=setup.side * observed.values[:, None],
        weights=np.full((len(row), 1), (setup.side * setup.noise) ** -2),
    )
    return grid_chunks([chunk], setup.grid)


def _imager_estimates(observed: pairs.UVSamples, setup: Setup) -> dict[str, Floats]:
    """What `brfp image` makes of the same data: the adaptive prior's mean, and CLEAN's images."""
    measurement = _measurement(observed, setup)
    inference = infer(measurement, prior="adaptive", noise_scale=1.0)
    imager = DirtyImager(
        measurement, inference.likelihood, inference.noise_scales, BeamSettings(weighting="natural")
    )
    cleaned, beam = imager.clean(), imager.beam.kernel(setup.grid.cell_rad)
    return {
        "adaptive": _wrapped(inference.posterior.canvas_mean, setup.side),
        "clean_model": cleaned.model,
        "clean_restored": (convolved(cleaned.model, beam) + cleaned.residual) / beam.sum(),
    }


def _wrapped(canvas: Floats, side: int) -> Floats:
    """Fold the imager's margin into the field: samples on a grid cannot tell the two apart."""
    image = np.zeros((side, side))
    rows, columns = ((np.arange(n) - n // 2 + side // 2) % side for n in canvas.shape)
    np.add.at(image, np.ix_(rows, columns), canvas)
    return image


def _draw(study: Study, truth: Floats, posterior: pairs.ImagePair, mask: Bools) -> None:
    figure, grid = panels(3, 5, (16, 8.5))
    spectrum = _plane(truth).transform(truth)
    parts = {
        "image": (truth, posterior.mean, posterior.std),
        "real": (spectrum.real, posterior.spectrum.real, posterior.real_std),
        "imaginary": (spectrum.imag, posterior.spectrum.imag, posterior.imag_std),
    }
    for row, (name, (true, mean, std)) in zip(grid, parts.items(), strict=True):
        show_image(row[0], true, f"{name}: truth", signed=name != "image")
        show_image(row[1], mean, "posterior mean", signed=name != "image")
        show_image(row[2], std, "standard deviation", signed=False)
        show_image(row[3], mean - true, f"error: NMSE {pairs.nmse(true, mean):.1e}", signed=True)
        row[4].hist((mean - true).ravel(), 41, range=np.abs(mean - true).max() * np.array([-1, 1]))
        row[4].set(title="errors", yticks=[])
        row[4].locator_params(axis="x", nbins=4)
        if name != "image":
            row[0].imshow(np.where(mask, np.nan, 0), origin="lower", cmap="gray", alpha=0.25)
    figure.suptitle(f"The antennas see {mask.mean():.0%} of the spectrum; the rest is shaded")
    study.save(figure)
