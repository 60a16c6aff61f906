"""The linear polarisation that Q and U amount to, in pixels and in regions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.ratios.companion import Companion, joint_sums
from brfp_radio.results.plane import Plane
from brfp_radio.results.products import Product

# Below this significance the errors of an angle or a ratio are far from Gaussian, and it is blank.
SIGMAS = 3.0


@dataclass(frozen=True, kw_only=True, eq=False)
class LinearPolarisation:
    """Means and errors of I, and of Q + iU along and across its own direction.

    `shared` is the covariance of the first two.
    """

    i: Floats
    linear: Any
    i_std: Floats
    along_std: Floats
    across_std: Floats
    shared: Floats

    @classmethod
    def of_images(cls, images: Mapping[str, Floats], q: Companion, u: Companion) -> Self:
        """Of each pixel. Q and U have one error of their own, and each a share of I's."""
        i_std, linear = images["image-std"], images["Q.image"] + 1j * images["U.image"]
        own = np.sqrt(np.maximum(images["Q.image-std"] ** 2 - (q.mean_ratio * i_std) ** 2, 0))
        share = (q.mean_ratio + 1j * u.mean_ratio) * np.exp(-1j * np.angle(linear)) * i_std
        return cls(
            i=images["image"],
            linear=linear,
            i_std=i_std,
            along_std=np.hypot(own, share.real),
            across_std=np.hypot(own, share.imag),
            shared=share.real * i_std,
        )

    @classmethod
    def of_sums(cls, means: Floats, covariance: Floats) -> Self:
        """Of I, Q and U."""
        linear = means[1] + 1j * means[2]
        cos, sin = np.cos(np.angle(linear)), np.sin(np.angle(linear))
        axes = np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]])
        turned = axes @ covariance @ axes.T
        i_std, along, across = np.sqrt(turned.diagonal())
        return cls(
            i=means[0],
            linear=linear,
            i_std=i_std,
            along_std=along,
            across_std=across,
            shared=turned[0, 1],
        )

    @property
    def intensity(self) -> Floats:
        """Errors across Q + iU only ever lengthen it, so their variance is taken off its square."""
        return np.sqrt(np.maximum(np.abs(self.linear) ** 2 - self.across_std**2, 0))

    @property
    def fraction(self) -> Floats:
        return self.intensity / self._detected_i

    @property
    def fraction_std(self) -> Floats:
        ratio = self.fraction
        variance = self.along_std**2 - 2 * ratio * self.shared + (ratio * self.i_std) ** 2
        return np.sqrt(variance) / self._detected_i

    @property
    def angle(self) -> Floats:
        """In degrees from north through east, between −90 and 90."""
        return np.degrees(np.angle(self.linear)) / 2 + 0 * self.angle_std

    @property
    def angle_std(self) -> Floats:
        detected = np.where(self.intensity > SIGMAS * self.across_std, self.intensity, np.nan)
        return np.degrees(self.across_std / detected) / 2

    @property
    def _detected_i(self) -> Floats:
        return np.where(self.i > SIGMAS * self.i_std, self.i, np.nan)


# fmt: off
POLARISED: tuple[Product[LinearPolarisation], ...] = (
    Product("pol-intensity", "Jy/beam", "Linearly polarised intensity, less the noise's bias",
            lambda of: of.intensity),
    Product("pol-intensity-std", "Jy/beam", "Standard deviation of the polarised intensity",
            lambda of: of.along_std),
    Product("pol-fraction", "", "Polarised intensity over Stokes I, where I is detected",
            lambda of: of.fraction),
    Product("pol-fraction-std", "", "Standard deviation of the polarised fraction",
            lambda of: of.fraction_std),
    Product("pol-angle", "deg", "Angle of the electric vector, north through east, if detected",
            lambda of: of.angle),
    Product("pol-angle-std", "deg", "Standard deviation of the polarisation's angle",
            lambda of: of.angle_std),
)
# fmt: on


def polarised_fluxes(plane: Plane, weights: Floats) -> dict[str, float]:
    """Σ weights × sky for each of the plane's Q, U and V, and what follows from those."""
    companions = plane.companions
    means, covariance = joint_sums(plane.posterior, list(companions.values()), weights)
    figures: dict[str, Any] = {}
    for at, name in enumerate(map(str.lower, companions), 1):
        figures |= {f"{name}_jy": means[at], f"{name}_std_jy": covariance[at, at] ** 0.5}
    if "Q" in companions and "U" in companions:
        linear = LinearPolarisation.of_sums(means[:3], covariance[:3, :3])
        figures |= {
            "pol_intensity_jy": linear.intensity,
            "pol_intensity_std_jy": linear.along_std,
            "pol_fraction": linear.fraction,
            "pol_fraction_std": linear.fraction_std,
            "pol_angle_deg": linear.angle,
            "pol_angle_std_deg": linear.angle_std,
        }
    return {key: float(each) for key, each in figures.items()}
