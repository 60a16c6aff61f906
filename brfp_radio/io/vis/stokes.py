"""One visibility and one weight from the correlations of each sample."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from brfp_radio.arrays import Bools, Complexes, Floats
from brfp_radio.errors import NoDataError
from brfp_radio.io.vis.dataset import Correlations
from brfp_radio.measure.stokes import mix_for
from brfp_radio.settings.selection import polarised_of

logger = logging.getLogger(__name__)

_PARALLEL_HANDS = ("XX", "YY", "RR", "LL")
CROSS_HANDS = frozenset(("XY", "YX", "RL", "LR"))


@dataclass(frozen=True, kw_only=True, eq=False)
class StokesSamples:
    """Values and weights of shape (rows, channels), as `Chunk` describes them."""

    values: Complexes
    weights: Floats
    n_invalid: int


@dataclass(frozen=True, kw_only=True)
class StokesRecipe:
    """How to combine correlations.

    Attributes
    ----------
    hands : tuple of int
        The one or two correlations to average.
    vetoes : tuple of int
        A flag on any of these loses the sample. With none, any unflagged hand serves alone.
    mixes : tuple of mappings
        For each of Q, U and V that is wanted, the factors on its correlations. They all take the
        samples and the weights of I, as in tclean, and so share its beam.
    """

    hands: tuple[int, ...]
    vetoes: tuple[int, ...]
    mixes: tuple[Mapping[int, complex], ...] = ()

    def lost(self, flags: Bools) -> Bools:
        """Which samples the flags of shape (rows, channels, correlations) take away."""
        if self.vetoes:
            return reduce(np.logical_or, (flags[..., each] for each in self.vetoes))
        return reduce(np.logical_and, (flags[..., each] for each in self.hands))

    def combine(self, data: Correlations) -> StokesSamples:
        """The plain mean of the hands, with the weight of that mean."""
        if not self.vetoes:
            return self._combine_what_remains(data)
        # NaNs and zero weights are expected here, and are taken out below.
        with np.errstate(all="ignore"):
            values, weights = _mean_of(data, self.hands)
            for at in {at for mix in self.mixes for at in mix} - set(self.hands):
                values[~(np.isfinite(data.values[..., at]) & (data.weights[..., at] > 0))] = np.nan
            return _without_bad(
                values, weights, self.lost(data.flags) if data.flags.any() else None
            )

    def polarised(self, data: Correlations) -> StokesSamples:
        """Q, U and V instead, whose values have a first axis for them."""
        samples = self.combine(data)
        values = np.zeros((len(self.mixes), *samples.values.shape), np.complex64)
        with np.errstate(all="ignore"):
            for own, mix in zip(values, self.mixes, strict=True):
                for at, factor in mix.items():
                    own += np.complex64(factor) * data.values[..., at]
        np.copyto(values, 0, where=samples.weights == 0)
        return replace(samples, values=values)

    def _combine_what_remains(self, data: Correlations) -> StokesSamples:
        both = StokesRecipe(hands=self.hands, vetoes=self.hands).combine(data)
        values, weights = both.values, both.weights
        if weights.all():
            return both
        for hand in self.hands:
            alone = StokesRecipe(hands=(hand,), vetoes=(hand,)).combine(data)
            missing = weights == 0
            np.copyto(values, alone.values, where=missing)
            np.copyto(weights, alone.weights, where=missing)
        n_invalid = np.count_nonzero((weights == 0) & ~self.lost(data.flags))
        return StokesSamples(values=values, weights=weights, n_invalid=int(n_invalid))


def can_give(stokes: str, correlations: tuple[str, ...]) -> bool:
    """Whether there is a recipe."""
    if polarised := polarised_of(stokes):
        return can_give("I", correlations) and all(mix_for(s, correlations) for s in polarised)
    if stokes in ("I", "pseudoI"):
        return any(name in correlations for name in ("I", *_PARALLEL_HANDS))
    return stokes in correlations


def warn_of_lone_hands(stokes: str, setups: Iterable[tuple[str, ...]], where: str) -> None:
    """Say which hands stand in for Stokes I, given the correlations of each setup that is read."""
    parallel = [[name for name in each if name in (*_PARALLEL_HANDS, "I")] for each in setups]
    lone = sorted({each[0] for each in parallel if len(each) == 1} - {"I"})
    if stokes not in ("I", "pseudoI") or not lone:
        return
    if all(each == lone for each in parallel):
        logger.warning(
            "%s holds only one parallel hand, %s, which stands in for Stokes I: that is right "
            "for an unpolarised source. Give --stokes %s to label the image as it is.",
            *(where, lone[0], lone[0]),
        )
    else:
        logger.warning(
            "Some windows of %s hold only one parallel hand (%s), which stands in for Stokes I: "
            "that is right for an unpolarised source. --stokes %s images that hand alone.",
            *(where, " or ".join(lone), " or ".join(lone)),
        )


def recipe_for(stokes: str, correlations: tuple[str, ...], where: str) -> StokesRecipe:
    """How `correlations` give `stokes`. `where` names the file, for messages."""
    if polarised_of(stokes):
        return _polarised_recipe(stokes, correlations, where)
    parallel = [name for name in correlations if name in _PARALLEL_HANDS]
    wanted = "I" if stokes == "pseudoI" else stokes
    if wanted in correlations:
        hand = (correlations.index(wanted),)
        return StokesRecipe(hands=hand, vetoes=hand)
    if not can_give(stokes, correlations):
        remedy = f"Choose --stokes {' or '.join(['I', *parallel])}."
        if not parallel:
            remedy = "Choose --stokes I." if "I" in correlations else "It needs a parallel hand."
        raise NoDataError(
            f"{where} holds {', '.join(correlations)}, which cannot give {stokes}. {remedy}"
        )
    hands = tuple(correlations.index(name) for name in parallel[:2])
    if len(hands) == 1:
        return StokesRecipe(hands=hands, vetoes=hands)
    return StokesRecipe(
        hands=hands, vetoes=tuple(range(len(correlations))) if stokes == "I" else ()
    )


def _polarised_recipe(stokes: str, correlations: tuple[str, ...], where: str) -> StokesRecipe:
    recipe = recipe_for("I", correlations, where)
    mixes = {name: mix_for(name, correlations) for name in polarised_of(stokes)}
    if lacking := [name for name, mix in mixes.items() if not mix]:
        raise NoDataError(
            f"{where} holds only {', '.join(correlations)}, which cannot give Stokes "
            f"{', '.join(lacking)}: that needs all four correlations, with the cross hands "
            f"calibrated. Choose --stokes {'IV' if mix_for('V', correlations) else 'I'}."
        )
    vetoes = tuple(range(len(correlations)))
    return replace(recipe, vetoes=vetoes, mixes=tuple(filter(None, mixes.values())))


def _mean_of(data: Correlations, hands: tuple[int, ...]) -> tuple[Complexes, Floats]:
    """Fresh values, and weights that are not positive wherever a hand's is not."""
    first = data.weights[..., hands[0]]
    if len(hands) == 1:
        return data.values[..., hands[0]].astype(np.complex64), first.astype(np.float32)
    second = data.weights[..., hands[1]]
    values = np.add(data.values[..., hands[0]], data.values[..., hands[1]], dtype=np.complex64)
    values.view(np.float32)[...] *= 0.5
    weights = np.divide(0.25, first, dtype=np.float32)
    weights += np.divide(0.25, second, dtype=np.float32)
    np.reciprocal(weights, out=weights)
    if not data.weights.min() > 0:
        weights[(first <= 0) | (second <= 0)] = 0
    return values, weights


def _without_bad(values: Complexes, weights: Floats, flagged: Bools | None) -> StokesSamples:
    """Zero the flagged and the invalid, in place. Clean data pay only for the checks."""
    invalid = None
    if not (weights.min() > 0 and np.isfinite(weights.max())):
        invalid = np.broadcast_to(~((weights > 0) & np.isfinite(weights)), values.shape)
    if not np.isfinite(values.view(np.float32)).all():
        invalid = ~np.isfinite(values) if invalid is None else invalid | ~np.isfinite(values)
    if weights.shape != values.shape:
        weights = np.repeat(weights, values.shape[1], axis=1)
    n_invalid = 0
    if invalid is not None:
        n_invalid = int(np.count_nonzero(invalid if flagged is None else invalid & ~flagged))
    for bad in (invalid, flagged):
        if bad is not None:
            np.copyto(values, 0, where=bad)
            np.copyto(weights, 0, where=bad)
    return StokesSamples(values=values, weights=weights, n_invalid=n_invalid)
