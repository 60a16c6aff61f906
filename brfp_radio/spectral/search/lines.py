"""The channels in which no pixel's spectrum departs from a polynomial."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from brfp_radio.arrays import Bools, Floats, Ints
from brfp_radio.spectral.search.boxes import Boxes, Channels
from brfp_radio.spectral.search.views import RoughCube

# A channel's noise is trusted up to this many times the usual variance. More is taken for a line.
NOISIEST = 2.0
# A line's wings are too faint to find. They get two channels and a share of its width, up to a
# share of the room beside it.
LEAST_WING, WING, MOST_ROOM = 2, 1 / 2, 1 / 3
# Where a line may fill the middle, the search also starts from this share at each end.
END = 0.05
# What a free channel counts for if none, one or both of the window's ends are free. A flat, wide
# line looks like two at the ends, but observers tune their lines to the middle.
ODDS = (1 / 6, 0.7, 1.0)
# Each round over the whole field adds this many pixels to those that are searched closely.
NEW_PIXELS, MOST_ROUNDS = 24, 8


def free_channels(views: Sequence[RoughCube], band: Channels) -> Bools:
    """Those that have data, and are clear of every line and its wings."""
    usable = free = band.weights > 0
    chosen: set[tuple[int, int]] = set()
    for _ in range(MOST_ROUNDS):
        if free.sum() <= band.order + 1:
            break
        boxes, noises = _with_noise(views, band, free)
        fresh = _brightest(views, noises, boxes, free) - chosen
        if not (chosen := chosen | fresh):
            break
        spectra = np.array([views[k].spectra[:, at] / noises[k] for k, at in sorted(chosen)], float)
        trials = np.array([views[k].trials[at] for k, at in sorted(chosen)])
        before, free = free, _Suspects(boxes, spectra.T, trials).free(free)
        if not fresh and (free == before).all():
            break
    return _without_wings(free, usable)


@dataclass(frozen=True, eq=False)
class _Suspects:
    """A few spectra that may have lines, as `Boxes.best` takes them."""

    boxes: Boxes
    spectra: Floats
    trials: Floats

    def free(self, earlier: Bools) -> Bools:
        """The likeliest of the sets that are reached from several first guesses."""
        usable = self.boxes.band.weights > 0
        places = np.cumsum(usable) - 0.5
        ends = usable & (np.minimum(places, usable.sum() - places) < max(END * usable.sum(), 2))
        strongest = self.boxes.best(self.spectra, self.trials, usable)[0].argmax(0, keepdims=True)
        guesses = self._clipped(earlier), ends, usable & ~self.boxes.union(strongest)
        return max(map(self._settled, guesses), key=self._merit)

    def _merit(self, free: Bools) -> float:
        return float(free.sum() * ODDS[free[self.boxes.band.weights > 0][[0, -1]].sum()])

    def _settled(self, guess: Bools) -> Bools:
        """Every channel is tried against a fit to the guess, and so on while that frees more."""
        usable, best = self.boxes.band.weights > 0, np.zeros(len(guess), bool)
        while guess.sum() > self.boxes.band.order:
            lines, _ = self._lines(usable, guess)
            guess = self._clipped(usable & ~self.boxes.union(lines))
            if self._merit(guess) <= self._merit(best):
                break
            best = guess
        return best

    def _clipped(self, free: Bools) -> Bools:
        """Less the highest lines, again and again: lower ones may only be the bend of the fit."""
        while free.sum() > self.boxes.band.order + 1:
            lines, scores = self._lines(free)
            if not len(lines):
                break
            heights = scores / self.boxes.sums(free.astype(float))[lines]
            free = free & ~self.boxes.union(lines[heights >= heights.max() / 2])
        return free

    def _lines(self, left: Bools, fitted: Bools | None = None) -> tuple[Ints, Floats]:
        scores, _ = self.boxes.best(self.spectra, self.trials, left, fitted)
        lines = self.boxes.best_apart(scores)
        return lines, scores[lines]


def _with_noise(
    views: Sequence[RoughCube], band: Channels, free: Bools
) -> tuple[Boxes, list[float]]:
    """The boxes, under weights that follow each channel's noise, and each view's noise."""
    powers = []
    for view in views:
        remainder = band.remainder(view.spectra, free)
        squares = np.einsum("cp,cp->c", remainder, remainder)
        powers.append(band.weights * squares / remainder.shape[1])
    finest = powers[int(np.argmax([view.spectra.size for view in views]))]
    excess = np.clip(finest / (np.median(finest[free]) or 1.0), 1, NOISIEST)
    # The fit takes away the noise of this many channels.
    lost = min((band.order + 1) * (1 + 2 * sum(band.correlation)), free.sum() / 2)
    noises = [np.sqrt((each / excess)[free].sum() / (free.sum() - lost)) or 1.0 for each in powers]
    return Boxes(replace(band, weights=band.weights / excess)), noises


def _brightest(
    views: Sequence[RoughCube], noises: Sequence[float], boxes: Boxes, free: Bools
) -> set[tuple[int, int]]:
    """The views and pixels of the strongest lines in the free channels, from all over the band."""
    found = [
        boxes.best(view.spectra / np.float32(noise), view.trials, free)
        for view, noise in zip(views, noises, strict=True)
    ]
    scores, pixels = np.array([each[0] for each in found]), np.array([each[1] for each in found])
    best, which, chosen = scores.max(axis=0), scores.argmax(axis=0), set[tuple[int, int]]()
    while len(chosen) < NEW_PIXELS and best[box := best.argmax()] > 0:
        chosen.add((int(which[box]), int(pixels[which[box], box])))
        best[(boxes.starts < boxes.stops[box]) & (boxes.stops > boxes.starts[box])] = 0
    return chosen


def _without_wings(free: Bools, usable: Bools) -> Bools:
    lines = [run for (run,) in ndimage.find_objects(ndimage.label(usable & ~free)[0])]
    ends = [0, *(end for run in lines for end in (run.start, run.stop)), len(free)]
    rooms, free = np.diff(ends)[::2], free.copy()
    for number, run in enumerate(lines):
        wing = LEAST_WING + WING * (run.stop - run.start)
        down, up = np.minimum(wing, MOST_ROOM * rooms[number : number + 2]).astype(int)
        free[run.start - down : run.stop + up] = False
    return free
