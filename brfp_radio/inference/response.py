"""How the exposures see the image: the likelihood, and all else in which a mosaic differs.

A mosaic's unknown is the flat-noise sky, as in tclean: the true sky times the mosaic's primary
beam, √(Σ w A²) over the pointings' beams A and weights w, with a peak of one. A single pointing is
a mosaic of one. Its unknown is the sky that it sees, so its likelihood is a plain convolution.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from math import isclose, log

import numpy as np
from scipy.linalg import blas

from brfp_radio.arrays import Bools, Complexes, Floats, Ints
from brfp_radio.bayes.data.curved import CurvedConvolution
from brfp_radio.bayes.data.likelihood import Convolution, Likelihood
from brfp_radio.bayes.data.mosaic import Mosaic, View, views_of
from brfp_radio.bayes.lattice import centre_of
from brfp_radio.inference.optics import Optics
from brfp_radio.measure.beams.primary import primary_beam
from brfp_radio.measure.grid import Grid
from brfp_radio.measure.gridding.measurement import Exposure, Measurement, canvas_for
from brfp_radio.measure.gridding.patches import MosaicGrid, patch_for, sees_field
from brfp_radio.measure.visibilities import WHOLE, NoiseGroup, Pointing

# Below this level the mosaic's beam is held constant, so that the noise fades out with the data.
# The pb image is zero there.
LEAST_BEAM = 0.1
# The noise counts as flat while it varies by less than this factor.
FLAT_ENOUGH = 1.5
# Exposures within this factor in frequency share a beam, as the windows of one tuning do.
SAME_BAND = 1.1

NoiseScales = dict[NoiseGroup, float]


def exposure_grids(grid: Grid, pointings: Collection[Pointing]) -> list[Grid]:
    """The grid on which each exposure will be summed."""
    canvas = canvas_for(grid)
    if isinstance(grid, MosaicGrid):
        return [patch_for(each, grid, canvas).grid for each in pointings if sees_field(each, grid)]
    return [canvas] * len(pointings)


def likelihood_of(
    measurement: Measurement, scales: NoiseScales, flat_for: NoiseScales | None = None
) -> Likelihood:
    """The sum of the exposures, each weighted by its noise scale.

    A mosaic's noise is made flat for the scales `flat_for`, by default these.
    """
    if isinstance(measurement.grid, MosaicGrid):
        return _mosaic(measurement, scales, _envelope(measurement, flat_for or scales))
    (shares,) = members = _members(measurement, scales)
    return _convolution(measurement, shares, *_precisions(members, scales))


def response_of(likelihood: Likelihood) -> "Response":
    """The response behind a likelihood, whether that is new or was loaded from a file."""
    fourier = likelihood.fourier
    return _MosaicResponse(fourier) if isinstance(fourier, Mosaic) else Response(fourier)


@dataclass(frozen=True, eq=False)
class Response:
    """What follows from a likelihood of visibilities. A `sky` is an image on its canvas."""

    likelihood: Likelihood

    def for_other(self, measurement: Measurement, scales: NoiseScales) -> Likelihood:
        """What other visibilities of the same pointings say of the same unknown."""
        return likelihood_of(measurement, scales)

    def rescaled(self, measurement: Measurement, old: NoiseScales, new: NoiseScales) -> Likelihood:
        """The likelihood of the same unknown, under other noise scales or corrected values."""
        (shares,), (before,) = _members(measurement, new), _members(measurement, old)
        if not _are_same(shares, before):
            return likelihood_of(measurement, new)
        group = next(iter(shares)).noise_group
        scaled = self.likelihood.stationary
        if old[group] != new[group]:
            scaled = scaled.scaled((old[group] / new[group]) ** 2)
        return scaled.with_dirty(_summed(measurement, shares, "dirty", new[group] ** -2))

    def is_flat(self, measurement: Measurement, scales: NoiseScales) -> bool:
        """Whether the unknown's noise is even under these scales."""
        return True

    def beam(
        self,
        measurement: Measurement,
        frequency_hz: float,
        grid: Grid,
        scales: NoiseScales | None = None,
    ) -> Floats:
        """The primary beam on the field or the canvas: the true sky is the image over this.

        It is the weighted mean of the exposures', each in its own band about `frequency_hz`.
        """
        seen = {p: e for p, e in measurement.exposures.items() if e.weight_sum}
        weights = np.array(
            [e.weight_sum / (scales or {}).get(p.noise_group, 1) ** 2 for p, e in seen.items()]
        )
        hertz = np.array([each.frequency_moment / each.weight_sum for each in seen.values()])
        hertz *= frequency_hz / np.average(hertz, weights=weights)
        total = np.zeros(grid.shape)
        for pointing, own_hz, weight in zip(seen, hertz, weights, strict=True):
            total += weight * primary_beam(pointing, own_hz, grid)
        return total / sum(weights)

    def covered(self, grid: Grid) -> Bools:
        """The pixels that some exposure sees."""
        return np.ones(grid.shape, bool)

    def peaks(self, grid: Grid) -> Floats | float:
        """The likelihood's dirty image over this is in Jy/beam, with an even noise."""
        psf = self.likelihood.stationary.psf
        return float(psf[len(psf) // 2, psf.shape[1] // 2])

    def central_psf(self, grid: Grid) -> Floats:
        """The PSF at the image's centre, to which tclean fits its beam. Of any height."""
        return self.likelihood.stationary.psf

    def as_seen(self, measurement: Measurement, sky: Floats) -> Iterator[Floats]:
        """The sky as each exposure sees it, on that exposure's canvas."""
        return (sky for _ in measurement.exposures)

    def at_samples(self, measurement: Measurement, sky: Floats) -> Iterator[Complexes]:
        """The sky's visibilities at the points of each exposure's noise sample."""
        skies = self.as_seen(measurement, sky)
        for exposure, seen in zip(measurement.exposures.values(), skies, strict=True):
            yield exposure.predict(seen, exposure.sample.points)

    @property
    def optics(self) -> Optics:
        return Optics(views_of(self.likelihood)[0].data.curvature)


@dataclass(frozen=True, eq=False)
class _MosaicResponse(Response):
    likelihood: Mosaic

    def for_other(self, measurement: Measurement, scales: NoiseScales) -> Likelihood:
        return _mosaic(measurement, scales, self.likelihood.envelope)

    def rescaled(self, measurement: Measurement, old: NoiseScales, new: NoiseScales) -> Likelihood:
        views, members = [], _members(measurement, new)
        earlier = _members(measurement, old)
        for view, shares, before in zip(self.likelihood.views, members, earlier, strict=True):
            if _are_same(shares, before):
                views.append(view.with_dirty(_summed(measurement, shares, "dirty")))
            else:
                views.append(view.with_data(_convolution(measurement, shares)))
        return replace(self.likelihood, views=tuple(views), precisions=_precisions(members, new))

    def is_flat(self, measurement: Measurement, scales: NoiseScales) -> bool:
        wanted, envelope = _envelope(measurement, scales), self.likelihood.envelope
        ratio = (wanted / envelope)[np.maximum(wanted, envelope) > 2 * LEAST_BEAM]
        return bool(ratio.max() < FLAT_ENOUGH * ratio.min())

    def beam(
        self,
        measurement: Measurement,
        frequency_hz: float,
        grid: Grid,
        scales: NoiseScales | None = None,
    ) -> Floats:
        return self._envelope_on(grid) * self.covered(grid)

    def covered(self, grid: Grid) -> Bools:
        return self._envelope_on(grid) > LEAST_BEAM

    def peaks(self, grid: Grid) -> Floats:
        """Other weights than those of the envelope make the noise uneven, which this undoes."""
        mosaic, total = self.likelihood, np.zeros(self.likelihood.envelope.shape)
        for view, precision in zip(mosaic.views, mosaic.precisions, strict=True):
            total[view.window] += precision * view.weight * view.gain**2
        peaks = np.sqrt(total * (total * mosaic.envelope**2).max())
        return peaks[centre_of(total.shape, grid.shape)]

    def central_psf(self, grid: Grid) -> Floats:
        """Each pointing's PSF times its beam, or their mean where the centre is hardly seen."""
        mosaic, total = self.likelihood, np.zeros(self.likelihood.envelope.shape)
        centre: Ints = np.array(total.shape) // 2
        if mosaic.envelope[*centre] < 2 * LEAST_BEAM:
            return super().central_psf(grid)
        for view, precision in zip(mosaic.views, mosaic.precisions, strict=True):
            sides = np.array(view.gain.shape)
            first = sides + view.corner - centre
            if ((first > 0) & (first <= sides)).all():
                psf = view.data.psf[*map(slice, first, first + sides)]
                total[view.window] += precision * view.gain * psf
        return total

    def as_seen(self, measurement: Measurement, sky: Floats) -> Iterator[Floats]:
        views = (self.likelihood.views[each] for each in view_numbers(measurement).values())
        return (view.gain * sky[view.window] for view in views)

    @property
    def optics(self) -> Optics:
        return replace(super().optics, envelope=self.likelihood.envelope)

    def _envelope_on(self, grid: Grid) -> Floats:
        return self.likelihood.envelope[centre_of(self.likelihood.envelope.shape, grid.shape)]


def _envelope(measurement: Measurement, scales: NoiseScales) -> Floats:
    """The factor, on the canvas, that turns the true sky into the flat-noise one."""
    information = np.zeros(measurement.canvas.shape)
    for pointing, exposure in measurement.exposures.items():
        assert exposure.patch is not None
        weight = exposure.weight_sum / scales[pointing.noise_group] ** 2
        information[exposure.patch.window] += weight * _beam(pointing, exposure) ** 2
    return np.maximum(np.sqrt(information / information.max()), LEAST_BEAM)


def view_numbers(measurement: Measurement) -> dict[Pointing, int]:
    """Each exposure's view. A file's executions and subsets share one if they share a beam."""
    if not isinstance(measurement.grid, MosaicGrid):
        return dict.fromkeys(measurement.exposures, 0)
    numbers: dict[tuple[Pointing, int], int] = {}
    found = {}
    for pointing, exposure in measurement.exposures.items():
        hertz = exposure.frequency_moment / exposure.weight_sum if exposure.weight_sum else 1.0
        key = replace(pointing, execution=0, subset=WHOLE), round(log(hertz, SAME_BAND))
        found[pointing] = numbers.setdefault(key, len(numbers))
    return found


def _members(measurement: Measurement, scales: NoiseScales) -> list[dict[Pointing, float]]:
    """Each view's exposures, with their precisions over that of its first."""
    views: dict[int, list[Pointing]] = {}
    for pointing, number in view_numbers(measurement).items():
        views.setdefault(number, []).append(pointing)
    return [
        {each: (scales[own[0].noise_group] / scales[each.noise_group]) ** 2 for each in own}
        for own in views.values()
    ]


def _are_same(shares: Mapping[Pointing, float], others: Mapping[Pointing, float]) -> bool:
    return all(isclose(share, others[each], rel_tol=1e-12) for each, share in shares.items())


def _summed(
    measurement: Measurement, shares: Mapping[Pointing, float], name: str, factor: float = 1.0
) -> Floats:
    first, *others = shares
    total = getattr(measurement.exposures[first], name)
    if others or factor != 1:
        total = factor * total
    for each in others:
        # A PSF is large enough for its temporary copies to show.
        part = getattr(measurement.exposures[each], name)
        total = blas.daxpy(part.ravel(), total.ravel(), a=factor * shares[each]).reshape(part.shape)
    return total


def _convolution(
    measurement: Measurement, shares: Mapping[Pointing, float], precision: float = 1.0
) -> Convolution:
    """Of a view's exposures."""
    dirty, psf = (_summed(measurement, shares, name, precision) for name in ("dirty", "psf"))
    curvature = measurement.exposures[next(iter(shares))].curvature
    if curvature.is_flat:
        return Convolution(dirty=dirty, psf=psf)
    further = _summed(measurement, shares, "further")
    return CurvedConvolution(
        dirty=dirty, psf=psf, curvature=curvature, further=further, weight=precision
    )


def _mosaic(measurement: Measurement, scales: NoiseScales, envelope: Floats) -> Mosaic:
    """The likelihood of the true sky times `envelope`."""
    views, members = [], _members(measurement, scales)
    for shares in members:
        own = {each: measurement.exposures[each] for each in shares}
        patch = next(iter(own.values())).patch
        assert patch is not None
        weights = np.array([shares[each] * exposure.weight_sum for each, exposure in own.items()])
        beams = [_beam(*each) for each in own.items()]
        beam = np.average(beams, 0, weights if weights.any() else None)
        view = View(
            corner=patch.corner,
            gain=beam / envelope[patch.window],
            data=_convolution(measurement, shares),
            narrow_sigma=patch.narrow_sigma,
        )
        views.append(view)
    return Mosaic(envelope=envelope, views=tuple(views), precisions=_precisions(members, scales))


def _precisions(members: list[dict[Pointing, float]], scales: NoiseScales) -> tuple[float, ...]:
    return tuple(scales[next(iter(each)).noise_group] ** -2 for each in members)


def _beam(pointing: Pointing, exposure: Exposure) -> Floats:
    """The pointing's beam on its patch, at the mean frequency of its data."""
    assert exposure.patch is not None
    if not exposure.weight_sum:
        return np.zeros(exposure.grid.shape)
    return exposure.patch.beam(pointing, exposure.frequency_moment / exposure.weight_sum)
