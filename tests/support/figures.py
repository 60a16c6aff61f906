"""A chunk's products and figures, made without any file."""

from brfp_radio.inference.compared import Compared
from brfp_radio.inference.dirty import DirtyImager
from brfp_radio.inference.infer import infer
from brfp_radio.measure.gridding.measurement import grid_chunks
from brfp_radio.results.ingredients import Ingredients
from brfp_radio.results.products import PRODUCTS
from brfp_radio.settings.image import BeamSettings
from tests.support.skies import GRID


def figures_of(chunk, grid=GRID, **options):
    """The plane's keys of the summary, and what they were made of."""
    measurement = grid_chunks([chunk], grid)
    inference, beam = infer(measurement, **options), BeamSettings()
    imager = DirtyImager(measurement, inference.likelihood, inference.noise_scales, beam)
    compared = Compared(inference, imager, False, None)
    made = Ingredients(measurement, inference, beam, 230e9, imager, compared)
    for product in PRODUCTS:
        made.images[product.name] = product.make(made)
    return made.figures(), made
