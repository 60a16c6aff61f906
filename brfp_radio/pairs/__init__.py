"""Bayesian Reconstruction of Fourier Pairs, on plain arrays.

Observe a signal, its spectrum or both, with gaps and noise, and get one posterior over the two:

    posterior = pairs.reconstruct(pairs.Samples(times, values))
    posterior.mean, posterior.std, posterior.spectrum, posterior.power()

`reconstruct_image` does the same in two dimensions.
"""

from brfp_radio.pairs.images.observations import Pixels, UVSamples
from brfp_radio.pairs.images.pair import ImagePair
from brfp_radio.pairs.images.posterior import image_prior, reconstruct_image
from brfp_radio.pairs.kernels import Kernel, Matern, Periodic, QuasiPeriodic, SquaredExponential
from brfp_radio.pairs.metrics import kl_divergence, l01_distance, nmse
from brfp_radio.pairs.series.observations import Samples, SpectrumSamples
from brfp_radio.pairs.series.posterior import FourierPair, prior, reconstruct

__all__ = [
    "FourierPair",
    "ImagePair",
    "Kernel",
    "Matern",
    "Periodic",
    "Pixels",
    "QuasiPeriodic",
    "Samples",
    "SpectrumSamples",
    "SquaredExponential",
    "UVSamples",
    "image_prior",
    "kl_divergence",
    "l01_distance",
    "nmse",
    "prior",
    "reconstruct",
    "reconstruct_image",
]
