"""Bayesian Reconstruction of Fourier Pairs, on plain arrays.

Observe a signal, its spectrum or both, with gaps and noise, and get one posterior over the two:

    posterior = pairs.reconstruct(pairs.Samples(times, values))
    posterior.mean, posterior.std, posterior.spectrum, posterior.power()

`reconstruct_image` does the same in two dimensions.
"""

from brfp_radio.bayes.kernels import Kernel, Matern, Periodic, QuasiPeriodic, SquaredExponential
from brfp_radio.bayes.metrics import kl_divergence, l01_distance, nmse
from brfp_radio.bayes.pairs.image import image_prior, reconstruct_image
from brfp_radio.bayes.pairs.image_observations import Pixels, UVSamples
from brfp_radio.bayes.pairs.image_pair import ImagePair
from brfp_radio.bayes.pairs.observations import Samples, SpectrumSamples
from brfp_radio.bayes.pairs.series import FourierPair, prior, reconstruct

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
