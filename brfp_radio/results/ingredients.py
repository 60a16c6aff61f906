"""What a plane's products are made of, and the figures that sum them up."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cached_property, partial
from operator import call
from typing import Any

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.data.likelihood import Likelihood
from brfp_radio.clean.cycles import CleanResult
from brfp_radio.inference.compared import Compared
from brfp_radio.inference.dirty import DirtyImager
from brfp_radio.inference.infer import Inference
from brfp_radio.inference.response import NoiseScales
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.results.plane import DETECTION_SIGMAS
from brfp_radio.results.provenance import beam_summary
from brfp_radio.results.sources.catalogue import measure_sources
from brfp_radio.results.sources.extent import Extent, find_extent
from brfp_radio.results.sources.verdict import Peaks
from brfp_radio.runtime.threads import in_threads
from brfp_radio.settings.image import BeamSettings


class Ingredients:
    """An inference, CLEAN on the same data, and in `images` the products made so far.

    `kernel` is the restoring beam. `pb` is the primary beam, a lone pointing's at `frequency_hz`,
    and `usable_pb` is NaN where that is too low to correct for. `uncorrected_imager` makes the
    imager of the data with their gains left in, if that is not the one of `compared`.
    """

    def __init__(
        self,
        measurement: Measurement,
        inference: Inference,
        settings: BeamSettings,
        frequency_hz: float,
        imager: DirtyImager,
        compared: Compared,
        uncorrected_imager: Callable[[], DirtyImager] | None = None,
    ) -> None:
        self.uncorrected_imager = uncorrected_imager or (lambda: compared.imager)
        self.measurement, self.inference = measurement, inference
        self.grid, self.posterior = measurement.grid, inference.posterior
        self.imager, self.compared = imager, compared
        self.kernel = self.imager.beam.kernel(self.grid.cell_rad)
        self.pb = inference.response.beam(
            measurement, frequency_hz, self.grid, inference.noise_scales
        )
        self.usable_pb = np.where(self.pb > settings.pblimit, self.pb, np.nan)
        self.images: dict[str, Floats] = {}

    @property
    def cleaned(self) -> CleanResult:
        return self.compared.cleaned

    @cached_property
    def peaks(self) -> Peaks:
        return Peaks.of(self.measurement, self.inference)

    @cached_property
    def extent(self) -> Extent:
        image, std = self.images["image"], self.images["image-std"]
        width = self.imager.beam.width_rad / self.grid.cell_rad
        return find_extent(self.posterior, image, std, width, self.peaks.show_something)

    def figures(self) -> dict[str, Any]:
        """The plane's keys of the summary, once its images are made; see docs/products.md."""
        inference, imager = self.inference, self.imager
        footprints, mean = self.extent.footprints, self.posterior.canvas_mean
        jobs: list[Callable[[], Any]] = [
            partial(
                measure_sources,
                footprints,
                self.posterior,
                self.images,
                self._correction,
                self.grid,
            ),
            *(partial(self._flux, weights) for weights in self._sums()),
            partial(self._method, inference, mean, "image", "residual"),
            partial(self._method, self.compared, self.compared.sky, "clean", "clean-residual"),
        ]
        sources, *fluxes, ours, theirs = in_threads(call, jobs)
        (flux, flux_std), corrected, source, corrected_source = fluxes
        peaks, has_source = self.peaks, bool(footprints)
        detected = has_source or peaks.show_something or abs(flux) > DETECTION_SIGMAS * flux_std
        return {
            "beam": beam_summary(imager.beam),
            "n_visibilities": self.measurement.n_visibilities,
            "source_flux_jy": source[0],
            "source_flux_std_jy": source[1],
            "pbcor_source_flux_jy": corrected_source[0],
            "pbcor_source_flux_std_jy": corrected_source[1],
            "sources": sources,
            "flux_jy": flux,
            "flux_std_jy": flux_std,
            "noise_scale": overall_noise_scale(self.measurement, inference.noise_scales),
            "map_noise_jy_per_beam": imager.noise,
            "weight_sum": imager.weight_sum,
            "detected": detected,
            "explains_data": peaks.are_explained(has_source),
            "upper_limit_jy": None if detected else peaks.upper_limit,
            "brfp": ours,
            "clean": theirs,
            "clean_converged": self.cleaned.converged,
            "pbcor_flux_jy": corrected[0],
            "pbcor_flux_std_jy": corrected[1],
            "single_dish": inference.agreement and asdict(inference.agreement),
            "noise_scales": _by_file_and_dishes(self.measurement, inference.noise_scales),
            "noise_groups": [
                {
                    "file": group.dataset,
                    "execution": group.execution,
                    "windows": group.subset.windows or None,
                    "dishes_m": group.dishes_m,
                    "noise_scale": scale,
                }
                for group, scale in inference.noise_scales.items()
            ],
        }

    @property
    def _correction(self) -> Floats | None:
        """For the primary beam, if there is one."""
        return np.nan_to_num(1 / self.usable_pb) if (self.pb != 1).any() else None

    def _sums(self) -> list[Floats | None]:
        """The weights of the field's flux and of the mask's, each as seen and corrected, if any."""
        mask, correction, data = self.extent.mask, self._correction, self.inference.data.likelihood
        return [
            np.ones(self.grid.shape),
            # Only a fit that is more than one convolution has used the primary beam.
            np.nan_to_num(1 / self.usable_pb) if data is not data.stationary else None,
            1.0 * mask if self.extent.footprints else None,
            mask * correction if correction is not None and correction[mask].any() else None,
        ]

    def _flux(self, weights: Floats | None) -> tuple[float, float] | tuple[None, None]:
        if weights is None:
            return None, None
        variance = self.posterior.covariance([weights])[0, 0]
        return float((weights * self.posterior.mean).sum()), float(np.sqrt(variance))

    def _method(
        self, data: Inference | Compared, sky: Floats, image: str, residual: str
    ) -> dict[str, float | None]:
        """How one method did, given its data, its sky on the canvas and its images' names."""
        scales, likelihood = self.inference.noise_scales, data.likelihood
        left = self.images[residual][self.imager.covered]
        field, mask = sky[self.posterior.window], self.extent.mask
        return {
            "source_flux_jy": float(field[mask].sum()) if mask.any() else None,
            "flux_jy": float(field.sum()),
            "peak_jy_per_beam": float(self.images[image].max()),
            "residual_rms_jy_per_beam": float(np.sqrt(np.mean(left**2))),
            "chi2": reduced_chi2(data.measurement, scales, likelihood, sky),
        }


def overall_noise_scale(measurement: Measurement, scales: NoiseScales) -> float:
    """The one factor on all the weights that would give the same map noise as `scales`."""
    exposures = measurement.exposures.items()
    given = sum(exposure.weight_sum for _, exposure in exposures)
    scaled = sum(e.weight_sum / scales[pointing.noise_group] ** 2 for pointing, e in exposures)
    return float(np.sqrt(given / scaled)) if scaled else 1.0


def _by_file_and_dishes(measurement: Measurement, scales: NoiseScales) -> list[dict[str, Any]]:
    entries = []
    for key in sorted({(each.dataset, each.dishes_m) for each in measurement.exposures}):
        own = {p: e for p, e in measurement.exposures.items() if (p.dataset, p.dishes_m) == key}
        scale = overall_noise_scale(replace(measurement, exposures=own), scales)
        entries.append({"file": key[0], "dishes_m": key[1], "noise_scale": scale})
    return entries


def reduced_chi2(
    measurement: Measurement, scales: NoiseScales, likelihood: Likelihood, sky: Floats
) -> float:
    """χ² for each real datum of a sky on the canvas; `likelihood` is the measurement's at `scales`.

    The scales set only the exposures' weights relative to each other, so that one file's figure
    is that of its own weights.
    """
    exposures = measurement.exposures.items()
    power = sum(e.power / scales[pointing.noise_group] ** 2 for pointing, e in exposures)
    chi2 = power - np.vdot(sky, 2 * likelihood.dirty - likelihood.apply(sky))
    unscaled = float(chi2) * overall_noise_scale(measurement, scales) ** 2
    # Rounding can take a perfect fit just below zero.
    return max(unscaled, 0.0) / (2 * measurement.n_visibilities)
