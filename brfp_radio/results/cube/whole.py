"""A finished cube, as the measurements take it: the same after a run as after `load`."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice, repeat

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.io.spectral_frames import frame_factor
from brfp_radio.measure.doppler import frequency_of
from brfp_radio.results.cube.posterior import CubePosterior
from brfp_radio.results.plane import Plane
from brfp_radio.settings.profile import SpectralRange, velocity_range

logger = logging.getLogger(__name__)

# A channel is in a range that misses its centre by this share of its width, as a rounded one may.
ROUNDING = 0.02


@dataclass(frozen=True, kw_only=True, eq=False)
class Cube:
    """`whole` holds the maps and the summary.

    `product` streams the planes of a product of one Stokes parameter, or is None if it is lost.
    """

    whole: Plane
    posterior: CubePosterior
    product: Callable[[str, str], Iterator[Floats] | None]

    @property
    def has_primary_beam(self) -> bool:
        _, first = next(self.posterior.digests())
        return bool((first.correction(pbcor=True) != 1).any())

    def planes(self, name: str, channels: range) -> Iterator[Floats]:
        """A product of Stokes I, which is NaN if its file is gone or lacks that."""
        if (planes := self.product(name, "I")) is None:
            logger.warning(
                "The run has no .%s.fits of Stokes I, so what needs it is left blank", name
            )
            planes = repeat(np.full(self.whole.grid.shape, np.nan))
        return islice(planes, channels.start, channels.stop)

    def channels_within(self, velocity: object) -> range:
        """Those whose centres lie in a range of velocities; with none, all."""
        if (given := velocity_range(velocity)) is None:
            return self.posterior.everything
        wanted = self._own_velocities(given)
        speeds, widths = self.posterior.axis.velocity_km_s, self.posterior.axis.width_km_s
        slack = ROUNDING * widths
        inside = np.flatnonzero((speeds >= wanted[0] - slack) & (speeds <= wanted[1] + slack))
        held = f"{speeds.min():z.6g} to {speeds.max():z.6g} km/s, in steps of {widths.mean():.3g}"
        if np.isnan(self.posterior.noise[inside]).all():
            raise InputError(f"--velocity holds no channel that has data; the cube spans {held}")
        if wanted[0] < speeds.min() - widths.max() or wanted[1] > speeds.max() + widths.max():
            logger.warning("--velocity reaches past the cube, which spans %s", held)
        return range(inside[0], inside[-1] + 1)

    @np.errstate(all="ignore")
    def _own_velocities(self, given: SpectralRange) -> Floats:
        """Return the ends in rising order, in km/s of the cube's frame and convention."""
        axis, ends = self.posterior.axis, np.array(given.ends)
        if given.is_velocity:
            ends = frequency_of(ends, axis.rest_hz or axis.first_hz, given.veltype or axis.veltype)
        try:
            factor = frame_factor(given.frame, axis.frame, self.whole.metadata.centre)
        except InputError as error:
            raise InputError(f"cannot use --velocity: {error}") from None
        return np.sort(axis.velocity_of(ends * factor))

    def only(self, channel: int) -> range:
        """One channel, which must have data."""
        held = np.flatnonzero(np.isfinite(self.posterior.noise))
        if channel not in held:
            raise InputError(
                f"the cube lacks channel {channel}: it has {len(held)} channels with data, from "
                f"{held[0]} to {held[-1]}; choose one of those"
            )
        return range(channel, channel + 1)

    def span_km_s(self, channels: range) -> list[float]:
        """From the outer edge of the slowest of these channels to that of the fastest."""
        axis = self.posterior.axis
        return sorted(axis.velocity_of(axis.edges_hz[[channels.start, channels.stop]]).tolist())

    def integrated(self, channels: range) -> Plane:
        """The integral over these channels as a plane, with the posterior but no other images.

        Its primary beam is that which gives each pixel its corrected integral.
        """
        blank = np.zeros(self.whole.grid.shape)
        weights = corrected = blank
        for channel, digest in self.posterior.digests(channels):
            # Where the line is absent, all the channels count alike.
            least = 1e-3 * self.posterior.noise[channel] / self.whole.beam_pixels
            weight, correction = np.abs(digest.posterior.mean) + least, digest.correction(True)
            weights = weights + weight * (correction > 0)
            corrected = corrected + weight * correction
        if (count := np.isnan(self.posterior.noise[channels]).sum()) > 0:
            logger.warning("%d of these channels have no data, and are left out of the sum", count)
        pb = np.divide(weights, corrected, out=np.ones_like(blank), where=corrected > 0)
        posterior = self.posterior.integrated(channels)
        image = posterior.smoothed_mean(self.whole.beam.kernel(self.whole.grid.cell_rad))
        is_usable = corrected > 0
        return Plane(
            metadata=self.whole.metadata,
            summary=self.whole.summary,
            images={
                "image": image,
                "pb": np.where(is_usable, pb, 0),
                "image-pbcor": np.where(is_usable, image / pb, np.nan),
            },
            make_posterior=lambda: posterior,
        )
