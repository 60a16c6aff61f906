"""The products of Q, U and V, made as those of Stokes I are."""

from collections.abc import Mapping
from copy import copy
from types import SimpleNamespace
from typing import Any

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.posterior.sky import ONE_PIXEL
from brfp_radio.bayes.ratios.companion import Companion
from brfp_radio.inference.dirty import DirtyImager
from brfp_radio.results.companions.polarised import POLARISED, LinearPolarisation
from brfp_radio.results.ingredients import Ingredients
from brfp_radio.results.products import PRODUCTS


def stokes_images(
    of_i: Ingredients, companion: Companion, imager: DirtyImager, compared: DirtyImager
) -> dict[str, Floats]:
    """The products that differ from I's. The imagers are of the posterior's data and of CLEAN's."""
    made: Any = copy(of_i)
    made.posterior, made.imager = companion, imager
    made.compared = SimpleNamespace(imager=compared, cleaned=compared.clean(is_signed=True))
    made.images = {
        name: companion.std(kernel, of_i.images[name])
        for name, kernel in (("std", ONE_PIXEL), ("image-std", of_i.kernel))
    }
    for product in PRODUCTS:
        if product.name not in made.images and not product.is_of_all_stokes:
            made.images[product.name] = product.make(made)
    return dict(made.images)


def polarised_images(
    images: Mapping[str, Floats], companions: Mapping[str, Companion]
) -> dict[str, Floats]:
    """Those that Q and U make together, if both are there."""
    if not {"Q", "U"} <= companions.keys():
        return {}
    linear = LinearPolarisation.of_images(images, companions["Q"], companions["U"])
    return {product.name: product.make(linear) for product in POLARISED}


def stokes_figures(images: Mapping[str, Floats], imager: DirtyImager) -> dict[str, float]:
    """One parameter's entry in the summary, given its images."""
    image, residual = images["image"], images["residual"][imager.covered]
    return {
        "map_noise_jy_per_beam": imager.noise,
        "peak_jy_per_beam": float(image.flat[np.abs(image).argmax()]),
        "residual_rms_jy_per_beam": float(np.sqrt(np.mean(residual**2))),
    }
