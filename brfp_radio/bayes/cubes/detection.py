"""Emission that a cube's model lacks, matched along the third axis as well as on the sky."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import hypot, pi

import numpy as np
from scipy import ndimage

from brfp_radio.arrays import Bools, Floats, Ints
from brfp_radio.bayes.cubes.basis import Lines
from brfp_radio.bayes.cubes.likelihood import CubeLikelihood
from brfp_radio.bayes.cubes.scales import CubeScale
from brfp_radio.bayes.lattice import FWHM_PER_SIGMA, local_maxima
from brfp_radio.bayes.priors.adaptive.detection import REGION_EDGE, scatter_of, threshold_of
from brfp_radio.bayes.priors.problem import Problem

# What passes the threshold takes with it all that it touches above this score, or above this share
# of the best, which is over the sidelobes of most arrays.
EDGE_SCORE, EDGE_SHARE = 1.5, 0.3
# Lines that overlap by this much see the same sidelobes.
OVERLAP = 0.1


@dataclass(frozen=True, kw_only=True, eq=False)
class LineDetection:
    """What was found.

    Attributes
    ----------
    brightness : ndarray, shape (planes, ny, nx)
        A rough and non-negative picture of it.
    absorbing : ndarray of bool, the same shape
        Where it is negative.
    sharp : ndarray, shape (m, 2)
        The peaks that look unresolved.
    score : float
        Its best signal-to-noise ratio; zero if there is nothing.
    """

    brightness: Floats
    absorbing: Bools
    sharp: Ints
    score: float


class CubeSearch:
    """`repeats` is how many such slabs the whole cube holds, which share its false alarms."""

    def __init__(
        self, problem: Problem, lines: Lines, lattices: Sequence[CubeScale], repeats: float
    ) -> None:
        self._problem, self._lines, self._lattices = problem, lines, lattices
        units = lines.profiles / np.linalg.norm(lines.profiles, axis=1, keepdims=True)
        self._overlaps = units @ units.T > OVERLAP
        self._area = repeats * problem.field[0] * problem.field[1]

    def detect(self, likelihood: CubeLikelihood, model: Floats, robust: bool) -> LineDetection:
        """When `robust`, each threshold rises with the scatter of its scores."""
        lines, tuning, residual = self._lines, self._problem.tuning, likelihood.residual(model)
        profiles = lines.profiles.astype(np.float32)
        noises = [likelihood.flux_noises(lines.profiles, each.sigma) for each in self._lattices]
        scores = [
            np.tensordot(profiles * noise[:, None].astype(np.float32), each.analyse(residual), 1)
            for each, noise in zip(self._lattices, noises, strict=True)
        ]
        scatters = [
            [scatter_of(s[p, ::2, ::2]) if robust else 1.0 for p in lines.parts] for s in scores
        ]
        for lattice, score in zip(self._lattices, scores, strict=True):
            score *= lattice.inside > 0.5
        emission = np.max([score.max(axis=(1, 2)) for score in scores], axis=0)
        absorption = np.max([-score.min(axis=(1, 2)) for score in scores], axis=0)
        is_negative = absorption > tuning.absorption_margin * emission
        own_best = np.where(is_negative, absorption, emission)
        best = (self._overlaps * own_best).max(axis=1)[:, None, None]
        pictures, found = np.zeros((2, *model.shape), np.float32), 0.0
        for lattice, score, noise, scatter in zip(
            self._lattices, scores, noises, scatters, strict=True
        ):
            score[is_negative] *= -1
            for part, spread in zip(lines.parts, scatter, strict=True):
                least = spread * self._by_chance(lattice, len(part))
                cores = score[part] > np.maximum(least, tuning.sidelobe_share * best[part])
                if cores.any():
                    found = max(found, float(score[part].max()))
                    edge = np.maximum(spread * EDGE_SCORE, EDGE_SHARE * best[part])
                    islands = ndimage.label(score[part] > edge)[0]
                    fluxes = (
                        np.isin(islands, islands[cores]) * score[part] * noise[part, None, None]
                    )
                    for picture, own in zip(pictures, (~is_negative, is_negative), strict=True):
                        self._seed(picture, lattice, part[own[part]], fluxes[own[part]])
        deepest = pictures[1].max(axis=(1, 2), keepdims=True)
        return LineDetection(
            brightness=pictures.max(axis=0),
            absorbing=pictures[1] > REGION_EDGE * deepest,
            sharp=self._sharp(scores, best),
            score=found,
        )

    def _width(self, lattice: CubeScale) -> float:
        return hypot(lattice.sigma, self._problem.resolution / FWHM_PER_SIGMA)

    def _by_chance(self, lattice: CubeScale, n_lines: int) -> float:
        """The threshold of one level. The levels share the false alarms that a plane has."""
        patches = self._area * n_lines / self._width(lattice) ** 2
        return threshold_of(patches, self._problem.tuning.false_alarms / len(self._lines.parts))

    def _seed(self, picture: Floats, lattice: CubeScale, which: Ints, fluxes: Floats) -> None:
        """Raise the picture to these fluxes. Neighbours see the same flux, and share it."""
        profiles = self._lines.profiles[which]
        shares = np.sum(profiles**2, axis=1) / profiles.sum(axis=1)
        shares /= 4 * pi * (self._width(lattice) / lattice.step) ** 2
        for image, own in zip(picture, np.tensordot(profiles.T * shares, fluxes, 1), strict=True):
            if own.any():
                seed = np.zeros_like(image)
                lattice.term(own > 0).add_to(seed, own[own > 0])
                np.maximum(image, seed, out=image)

    def _sharp(self, scores: Sequence[Floats], best: Floats) -> Ints:
        """Bright peaks that the finest Gaussians match better than the next."""
        tuning, finest = self._problem.tuning, self._lattices[0].scale
        is_bright = scores[0] > np.maximum(tuning.sharp_score, tuning.sidelobe_share * best)
        peaks = local_maxima((scores[0] * is_bright).max(axis=0), 3, 0.0)
        pixels = np.column_stack([finest.rows[peaks[:, 0]], finest.columns[peaks[:, 1]]])
        if len(scores) == 1:
            return pixels
        wider, own = self._lattices[1].scale, scores[0][:, *peaks.T]
        rows = np.abs(wider.rows - pixels[:, :1]).argmin(axis=1)
        columns = np.abs(wider.columns - pixels[:, 1:]).argmin(axis=1)
        return pixels[own.max(axis=0) > scores[1][own.argmax(axis=0), rows, columns]]
