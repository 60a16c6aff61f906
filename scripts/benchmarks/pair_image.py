"""Reconstruct one random image with `pairs`, and write what it took to result.json.

Usage: pair_image.py SIDE PIXEL_SHARE UV_SHARE NOISE SOLVER

SOLVER is "chosen" for the library's own choice, or "plain" for conjugate gradients with no sparse
factor, which is how kernels without a sparse form are solved.
"""

import json
import sys
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np

from brfp_radio import pairs
from brfp_radio.pairs.images import choice

KERNEL = pairs.SquaredExponential(sigma=1, length=3)


def solve(side: int, pixel_share: float, uv_share: float, noise: float) -> dict[str, object]:
    rng, shape = np.random.default_rng(0), (side, side)
    (image,), (spectrum,) = pairs.image_prior(shape, KERNEL).draws(1, rng)
    errors, chances = rng.normal(0, noise, (3, *shape)), rng.random((2, *shape))
    observed: list[pairs.Pixels | pairs.UVSamples] = []
    if pixel_share:
        observed.append(pairs.Pixels(chances[0] < pixel_share, image + errors[0], noise))
    if uv_share:
        noisy = spectrum + errors[1] + 1j * errors[2]
        observed.append(pairs.UVSamples(chances[1] < uv_share, noisy, noise))
    started = time.process_time()
    posterior = pairs.reconstruct_image(*observed, kernel=KERNEL, mean=0)
    low, high = posterior.band()[1:]
    return {
        "cpu_seconds": time.process_time() - started,
        "held": np.mean((low <= image) & (image <= high)),
        "solver": posterior.solver,
    }


def main(side: str, pixel_share: str, uv_share: str, noise: str, solver: str) -> None:
    if solver == "plain":
        patch.object(choice, "gaussian_terms", return_value=[]).start()
    result = solve(int(side), float(pixel_share), float(uv_share), float(noise))
    Path("result.json").write_text(json.dumps(result))


if __name__ == "__main__":
    main(*sys.argv[1:])
