"""Emission that a cube's model lacks, matched along the third axis as well as on the sky."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import hypot, pi, sqrt

import numpy as np
from scipy import ndimage

from brfp_radio.arrays import Bools, Floats, Ints
from brfp_radio.bayes.cubes.basis import Lines
from brfp_radio.bayes.cubes.likelihood import CubeLikelihood
from brfp_radio.bayes.cubes.scales import MOST_SPIKES, CubeScale
from brfp_radio.bayes.lattice import FWHM_PER_SIGMA, Term, local_maxima
from brfp_radio.bayes.priors.adaptive.detection import REGION_EDGE, scatter_of, threshold_of
from brfp_radio.bayes.priors.problem import Problem

# What passes the threshold takes with it all that it touches above this score, or above this share
# of the best, which is over the sidelobes of most arrays.
EDGE_SCORE, EDGE_SHARE = 1.5, 0.3
# Lines that overlap by this much see the same sidelobes.
OVERLAP = 0.1
# The scores of noise scatter by less than this, allowing for the error of its scale.
MOST_OF_NOISE = 1.1
# A point must outscore the finest Gaussian by this many times the noise of their difference.
SHARPER_SIGMAS = 1.0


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
    is_noise : bool
        Whether the residual is noise alone, so that a better fit would uncover nothing more.
    """

    brightness: Floats
    absorbing: Bools
    sharp: Ints
    score: float
    is_noise: bool


class _Match:
    """The residual's signal-to-noise ratio for each line at each node of one lattice."""

    def __init__(
        self, lattice: CubeScale, lines: Lines, likelihood: CubeLikelihood, residual: Floats
    ) -> None:
        self.lattice, self.noises = lattice, likelihood.flux_noises(lines.profiles, lattice.sigma)
        filters = (lines.profiles * self.noises[:, None]).astype(np.float32)
        self.scores = np.tensordot(filters, lattice.analyse(residual), 1)
        self.scatters = [scatter_of(self.scores[part, ::2, ::2]) for part in lines.parts]
        self.scores *= lattice.inside > 0.5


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
        residual, tuning = likelihood.residual(model), self._problem.tuning
        matches = [_Match(each, self._lines, likelihood, residual) for each in self._lattices]
        emission = np.max([each.scores.max(axis=(1, 2)) for each in matches], axis=0)
        absorption = np.max([-each.scores.min(axis=(1, 2)) for each in matches], axis=0)
        signs = np.where(absorption > tuning.absorption_margin * emission, -1, 1)
        best = (self._overlaps * np.where(signs < 0, absorption, emission)).max(axis=1)
        pictures = {sign: np.zeros(model.shape, np.float32) for sign in (1, -1)}
        found, peaks = 0.0, np.zeros_like(matches[0].scores)
        for match, (level, part) in product(matches, enumerate(self._lines.parts)):
            scores = match.scores[part] * signs[part, None, None].astype(np.float32)
            spread = match.scatters[level] if robust else 1.0
            least = spread * self._by_chance(match.lattice, len(part))
            cores = scores > np.maximum(least, tuning.sidelobe_share * best[part, None, None])
            if not cores.any():
                continue
            found = max(found, float(scores.max()))
            if match is matches[0]:
                peaks[part] = match.scores[part] * cores
            edge = np.maximum(spread * EDGE_SCORE, EDGE_SHARE * best[part, None, None])
            islands = ndimage.label(scores > edge)[0]
            fluxes = np.isin(islands, islands[cores]) * scores * match.noises[part, None, None]
            for sign, picture in pictures.items():
                if (own := signs[part] == sign).any():
                    self._seed(picture, match.lattice, part[own], fluxes[own])
        return LineDetection(
            brightness=np.maximum(*pictures.values()),
            absorbing=pictures[-1] > REGION_EDGE * pictures[-1].max(axis=(1, 2), keepdims=True),
            sharp=self._sharp(likelihood, residual, peaks),
            score=found,
            is_noise=not found and max(matches[0].scatters) < MOST_OF_NOISE,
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

    def _sharp(self, likelihood: CubeLikelihood, residual: Floats, scores: Floats) -> Ints:
        """The peaks of the finest lattice's `scores` that a point matches clearly better."""
        finest, profiles, data = self._lattices[0].scale, self._lines.profiles, likelihood.typical
        noises = [likelihood.flux_noises(profiles, sigma) for sigma in (0.0, finest.sigma)]
        alike = data.stationary.overlaps(0.0, finest.sigma, 1, 0).item()
        alike *= data.flux_noise(0.0) * data.flux_noise(finest.sigma)
        margin, reach = SHARPER_SIGMAS * sqrt(2 * max(1 - alike, 0)), (finest.step + 1) // 2
        sharp = []
        for row, column in local_maxima(np.abs(scores).max(axis=0), 3, 0.0)[:MOST_SPIKES]:
            line = np.abs(scores[:, row, column]).argmax()
            weights = np.sign(scores[line, row, column]) * profiles[line]
            image = np.tensordot(weights[weights != 0], residual[weights != 0], 1)
            top, left = finest.rows[row] - reach, finest.columns[column] - reach
            near = image[top : top + 2 * reach + 1, left : left + 2 * reach + 1]
            pixel = np.add(np.unravel_index(near.argmax(), near.shape), (top, left))
            wider = Term(sigma=finest.sigma, rows=pixel[:1], columns=pixel[1:]).analyse(image)
            if near.max() * noises[0][line] > wider.item() * noises[1][line] + margin:
                sharp.append(pixel)
        return np.array(sharp, int).reshape(-1, 2)
