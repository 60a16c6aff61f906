"""ALMA-like arrays of our own design, at ALMA's site. They match no real configuration."""

from math import pi, sqrt

import numpy as np

from brfp_radio.measure.antennas.synthesis import Layout

# Antennas, dish diameter and the array's radius, both in metres.
EXAMPLE_LAYOUTS = {
    "compact": (43, 12.0, 250.0),
    "extended": (43, 12.0, 1300.0),
    "seven-metre": (10, 7.0, 24.0),
    "sixty": (60, 12.0, 500.0),
}
GOLDEN_ANGLE = pi * (3 - sqrt(5))
# The scale of the core, in dish diameters: the tightest at which no two dishes touch.
CORE_PACKING = 0.8
# A spiral repeats its baselines, which raises the sidelobes; this much disorder breaks that up.
DISORDER_RAD = 0.5


def example_layout(name: str) -> Layout:
    """A sunflower spiral: closely packed at the centre, and thinning outward."""
    count, diameter_m, radius_m = EXAMPLE_LAYOUTS[name]
    index = np.arange(count)
    outward = index / (count - 1)
    core_m = CORE_PACKING * diameter_m * np.sqrt(index + 0.5)
    distance_m = core_m + (radius_m - core_m[-1]) * outward**2
    angle = GOLDEN_ANGLE * index + DISORDER_RAD * (1 - core_m / distance_m) * np.sin(index**2)
    offsets_m = np.column_stack([np.sin(angle), np.cos(angle), 0 * angle]) * distance_m[:, None]
    return Layout.from_local(offsets_m.round(2), diameter_m)
