"""The prior and the posterior of an image and its spectrum."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.pairs import checks
from brfp_radio.pairs.evidence import refusing_singular
from brfp_radio.pairs.images.design import ImageDesign
from brfp_radio.pairs.images.grid import PixelGrid
from brfp_radio.pairs.images.observations import Masked, Pixels, UVSamples, assemble_image
from brfp_radio.pairs.images.pair import Conditioner, ImagePair
from brfp_radio.pairs.kernels import Kernel, SquaredExponential
from brfp_radio.pairs.pair import (
    KernelFit,
    candidates,
    constant_of,
    trained_noise,
    warn_if_mean_is_unseen,
)
from brfp_radio.pairs.training import train

# More observed real numbers than this are thinned for training; the posterior uses all.
TRAINING_SIZE = 1500
# Each step of the solver takes the cube of a side.
MAX_SIDE = 2048
# Noiseless values in both domains may say one thing twice, which no factor survives. They are
# given this share of the values' size as noise.
NOISE_FLOOR = 3e-6


def image_prior(
    shape: tuple[int, int], kernel: Kernel, *, mean: ArrayLike = 0.0, centred: bool = False
) -> ImagePair:
    """The prior of an image and its spectrum, for a kernel with all its parameters given.

    The other arguments are those of `reconstruct_image`.
    """
    plane, (kernel,) = _plane(shape, centred), candidates([kernel])
    level = _mean_image(mean, plane)
    return ImagePair(plane, KernelFit(kernel=kernel, mean=constant_of(mean)), level, None)


def reconstruct_image(
    *observations: Pixels | UVSamples,
    kernel: Kernel | Sequence[Kernel] = SquaredExponential(),  # noqa: B008  (frozen)
    mean: ArrayLike | None = None,
    centred: bool = False,
) -> ImagePair:
    """The posterior of an image and its spectrum, given pixels, uv samples or both.

    Whatever is left unset, of the kernel's parameters, the noise and the mean, is first trained by
    the evidence.

    Parameters
    ----------
    observations : Pixels, UVSamples, or one of each
    kernel : Kernel, or a list of them
        Lengths are in pixels. It acts along both axes, as k(dy) k(dx) / k(0); a sum does so term
        by term. From a list, the one that the data favour is taken.
    mean : float or image, optional
        The prior mean. By default, a trained constant.
    centred : bool
        Whether zero frequency, and the pixel of zero phase, lie at (ny // 2, nx // 2), as in radio
        astronomy. By default they lie at (0, 0), as in `numpy.fft`.
    """
    kernels = candidates(kernel)
    plane = _plane(_shape_of(observations), centred)
    given_mean = None if mean is None else _mean_image(mean, plane)
    design = assemble_image(observations, plane, given_mean)
    if mean is None:
        warn_if_mean_is_unseen(design.readings.level)
    design, floor = _with_noise_floor(design)
    model = train(design, kernels, TRAINING_SIZE)
    with refusing_singular():
        data = Conditioner(design, model)
    readings, evidence = design.readings, data.evidence
    level = readings.best_level(readings.level) if evidence is None else evidence.level
    fit = KernelFit(
        kernel=model.kernel,
        mean=level if mean is None else constant_of(mean),
        noise=trained_noise([each.noise is None for each in observations], model.noises),
        log_evidence=None if evidence is None else evidence.log,
    )
    residual = readings.values - level * readings.level
    change = data.update(residual[None])[0]
    _check_agreement(residual - design.apply(change), floor)
    return ImagePair(plane, fit, change + (level if given_mean is None else given_mean), data)


def _with_noise_floor(design: ImageDesign) -> tuple[ImageDesign, Floats]:
    """The design, and the noise added to each value: none, unless both domains have exact ones."""
    readings, exact, is_pixel = design.readings, design.readings.is_exact, design.is_pixel
    is_needed = exact[is_pixel].any() and exact[~is_pixel].any()
    floor = (exact & is_needed) * NOISE_FLOOR * (np.sqrt(np.mean(readings.values**2)) or 1.0)
    return replace(design, readings=replace(readings, variance=readings.variance + floor**2)), floor


def _check_agreement(misfit: Floats, floor: Floats) -> None:
    if (np.abs(misfit) > floor / np.sqrt(NOISE_FLOOR))[floor > 0].any():
        raise InputError(
            "the noiseless pixels and the noiseless uv samples contradict one another, or are far "
            "rougher than the kernel: check `centred`, or give them a noise"
        )


def _shape_of(observations: Sequence[object]) -> tuple[int, ...]:
    kinds = {type(each) for each in observations}
    if not kinds or not kinds <= {Pixels, UVSamples} or len(kinds) < len(observations):
        got = ", ".join(type(each).__name__ for each in observations) or "nothing"
        raise InputError(f"give Pixels, UVSamples or one of each, got {got}")
    first, *rest = (each.mask.shape for each in observations if isinstance(each, Masked))
    if rest and rest[0] != first:
        raise InputError(f"the two masks must have one shape, got {first} and {rest[0]}")
    return first


def _plane(shape: tuple[int, ...], centred: bool) -> PixelGrid:
    if np.shape(shape) != (2,):
        raise InputError(f"shape must be (rows, columns), got {shape!r}")
    ny, nx = (checks.positive_count(side, "each side of the image") for side in shape)
    if max(ny, nx) > MAX_SIDE:
        raise InputError(f"an image of {ny}×{nx} is too large: the limit is {MAX_SIDE} a side")
    return PixelGrid((ny, nx), centred)


def _mean_image(mean: ArrayLike, plane: PixelGrid) -> Floats:
    level = checks.finite(mean, "mean")
    if level.shape not in ((), plane.shape):
        raise InputError(f"mean must be a number or have shape {plane.shape}, got {level.shape}")
    return np.full(plane.shape, level)
