"""What each correlation sees of the Stokes parameters, once the feeds' rotation is undone."""

from collections.abc import Mapping

import numpy as np

from brfp_radio.arrays import Complexes

# The signs are the IAU's, which CASA and AIPS follow.
RESPONSES: Mapping[str, Mapping[str, complex]] = {
    "XX": {"I": 1, "Q": 1},
    "XY": {"U": 1, "V": 1j},
    "YX": {"U": 1, "V": -1j},
    "YY": {"I": 1, "Q": -1},
    "RR": {"I": 1, "V": 1},
    "RL": {"Q": 1, "U": 1j},
    "LR": {"Q": 1, "U": -1j},
    "LL": {"I": 1, "V": -1},
    **{name: {name: 1} for name in "IQUV"},
}


def responses(parameter: str, correlations: tuple[str, ...]) -> Complexes:
    """Each correlation's visibility, over that of one parameter."""
    return np.array([RESPONSES.get(c, {}).get(parameter, 0) for c in correlations], np.complex64)


def mix_for(parameter: str, correlations: tuple[str, ...]) -> dict[int, complex] | None:
    """The factor on each correlation that gives Q, U or V; None if they cannot give it."""
    if parameter in correlations:
        return {correlations.index(parameter): 1}
    factors = responses(parameter, correlations).conj() / 2
    mix = {at: factor for at, factor in enumerate(factors.tolist()) if factor}
    # XX − YY is Q only once the feeds' rotation is undone, and that takes the cross hands.
    needed = {"XY", "YX"} if "XX" in correlations else set()
    return mix if len(mix) == 2 and needed <= set(correlations) else None
