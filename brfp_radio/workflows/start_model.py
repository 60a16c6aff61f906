"""A start model serves as a hint of where the emission is. It adds no flux of its own."""

import logging
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from brfp_radio.arrays import Floats
from brfp_radio.bayes.fourier import predict
from brfp_radio.io.images.fits import ImageMetadata, SpectralAxis
from brfp_radio.io.vis.observation import Observation
from brfp_radio.quantities import format_flux
from brfp_radio.settings.image import Settings

logger = logging.getLogger(__name__)

# A fraction of the flux that is worth a warning: twice the usual error of ALMA's flux scale.
MOST_UNSEEN = 0.2
# So many of the shortest baselines stand for all, and cover every direction.
SHORTEST = 200
# Emission is smooth if it fills a square whose side is this fraction of the longest fringe. A
# Gaussian that wide has lost a fifth of its flux on the shortest baseline.
SMOOTH_FRINGES = 0.25


def hints_from(
    settings: Settings, observation: Observation, metadata: ImageMetadata, axis: SpectralAxis
) -> Sequence[Floats | None]:
    """Return, for each channel, a non-negative image of where emission is expected, or None."""
    if (path := settings.model.startmodel_path) is None:
        return [None] * axis.n_channels
    # This is slow to import.
    from brfp_radio.io.images.start_model import read_start_model

    models = read_start_model(path, metadata, axis)
    distinct = {id(each): each for each in models if each is not None}
    if not distinct:
        logger.warning("--startmodel %s is empty in this field and these channels", path)
        return models
    logger.info(
        "--startmodel is taken as a hint of where the emission is. Its flux is not added: the "
        "image is what the data show"
    )
    mean = np.sum([*distinct.values()], axis=0) / len(distinct)
    unseen = _unseen_flux(mean, metadata.grid.cell_rad, observation.uvw_sample)
    if unseen > MOST_UNSEEN * max(mean.sum(), 0) and not settings.short_spacings.single_dish:
        logger.warning(
            "--startmodel holds about %s%s on scales too wide for the visibilities, which tclean "
            "would keep and this image may lack. To add short spacings, give the single-dish "
            "image as single_dish (--single-dish)",
            *(format_flux(float(f"{unseen:.2g}")), " a channel" * (axis.n_channels > 1)),
        )
    for each in distinct.values():
        np.maximum(each, 0, out=each)
    return models


def _unseen_flux(sky: Floats, cell_rad: float, uvw: Floats) -> float:
    """Return the flux of a sky in Jy/pixel that no baseline in wavelengths can see.

    Many points would also cancel on the shortest baselines, so only smooth emission counts.
    """
    lengths = np.hypot(uvw[:, 0], uvw[:, 1])
    u, v, _ = uvw[np.argsort(lengths)[:SHORTEST]].T
    missing = sky.sum() - np.abs(predict(sky.astype(float), cell_rad, u, v)).max()
    side = min(round(SMOOTH_FRINGES / (max(lengths.min(), 1) * cell_rad)), min(sky.shape))
    smooth = ndimage.grey_opening(np.maximum(sky, 0), size=max(side, 2)).sum()
    return float(min(missing, smooth))
