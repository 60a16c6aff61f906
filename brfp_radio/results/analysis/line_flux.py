"""A cube's spectra and integrated fluxes in regions, with errors from the joint posterior."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from astropy.table import Table
from scipy import fft, sparse

from brfp_radio.arrays import Floats
from brfp_radio.bayes.lattice import centre_of, support_of
from brfp_radio.io.regions.apertures import Aperture
from brfp_radio.progress import track
from brfp_radio.results.analysis.flux import (
    areas_of,
    flux_columns,
    forced_source,
    region_weights,
)
from brfp_radio.results.cube.whole import Cube

# The columns of a plane's table, as those of a cube's name them.
INTEGRATED = {
    "flux_jy": "integrated_flux_jy_km_s",
    "flux_std_jy": "integrated_flux_std_jy_km_s",
    "forced_flux_jy": "forced_flux_jy_km_s",
    "forced_flux_std_jy": "forced_flux_std_jy_km_s",
    "upper_limit_jy": "upper_limit_jy_km_s",
}


@dataclass(frozen=True, kw_only=True, eq=False)
class LineFluxes:
    """The table of `CubeResult.flux`; and for each channel that has data, a plane's."""

    integrated: Table
    channels: dict[int, Table]


def measure_line(
    cube: Cube, apertures: Sequence[Aperture], pbcor: bool, channels: range
) -> LineFluxes:
    """An aperture that holds nothing of the image has NaN for its fluxes."""
    plane, posterior = cube.integrated(channels), cube.posterior
    correction, widths = plane.correction(pbcor), posterior.axis.width_km_s[channels]
    weights = region_weights(plane, apertures, correction)
    is_empty, areas = np.diff(weights.indptr) == 0, areas_of(plane, apertures, correction)
    sources = [
        None if empty else _ForcedFit.of(forced_source(plane, each, correction))
        for each, empty in zip(apertures, is_empty, strict=True)
    ]
    covers = weights @ sparse.diags_array(1 / np.where(correction > 0, correction, 1).ravel())
    # For each channel and region: the flux, its error, what the residual holds, and its error.
    figures, tables = np.full((4, len(channels), len(apertures)), np.nan), {}
    images = zip(cube.planes("residual", channels), cube.planes("psf", channels), strict=True)
    for at, (residual, psf) in enumerate(track(images, "Measuring", len(channels))):
        if (digest := posterior.digest(channel := channels[at])) is None:
            continue
        own = sparse.csr_array(covers @ sparse.diags_array(digest.correction(pbcor).ravel()))
        sky, noise = digest.posterior, posterior.noise[channel]
        flux, covariance = own @ sky.mean.ravel(), sky.covariance(own)
        fits = [each.fit(residual, psf, noise) if each else (np.nan, np.nan) for each in sources]
        left, is_unseen = np.transpose(fits), own.sum(axis=1) == 0
        columns = flux_columns(apertures, flux, covariance, is_unseen, partial(left.take, axis=1))
        tables[channel] = Table(columns | areas, meta={"covariance_jy2": covariance})
        figures[:, at] = columns["flux_jy"], columns["flux_std_jy"], *left
    has_data = np.isfinite(posterior.noise[channels])
    flux, more = widths @ np.nan_to_num(figures[0]), widths[has_data] @ figures[2, has_data]
    noise = posterior.correlation.within(channels).std_of_sum(widths[:, None] * figures[3])
    left, covariance = np.array([more, noise]), plane.posterior.covariance(weights)
    left[:, np.isnan(more)] = np.nan
    columns = flux_columns(apertures, flux, covariance, is_empty, partial(left.take, axis=1))
    columns = {INTEGRATED.get(name, name): each for name, each in columns.items()}
    meta = {
        "pbcor": pbcor and cube.has_primary_beam,
        "covariance_jy2_km2_s2": covariance,
        "velocity_range_km_s": cube.span_km_s(channels),
        "channel": np.array(channels),
        "velocity_km_s": posterior.axis.velocity_km_s[channels],
        "frequency_hz": posterior.axis.frequency_hz[channels],
    }
    spectra = {"spectrum_jy": figures[0].T, "spectrum_std_jy": figures[1].T}
    return LineFluxes(integrated=Table(columns | areas | spectra, meta=meta), channels=tables)


@dataclass(frozen=True, kw_only=True, eq=False)
class _ForcedFit:
    """A least-squares fit of one source to residual images. `pairs` is its autocorrelation."""

    box: tuple[slice, slice]
    source: Floats
    pairs: Floats

    @classmethod
    def of(cls, source: Floats) -> "_ForcedFit | None":
        """None for a source over half as wide as the image, beyond which the PSF is not kept."""
        box = support_of(source)
        assert box is not None
        lags = [2 * side - 1 for side in source[box].shape]
        if np.greater(lags, source.shape).any():
            return None
        pairs = fft.fftshift(fft.irfft2(np.abs(fft.rfft2(source[box], lags)) ** 2, lags))
        return cls(box=box, source=source[box], pairs=pairs)

    def fit(self, residual: Floats, psf: Floats, noise: float) -> tuple[float, float]:
        """The flux and its error."""
        response = float(np.vdot(psf[centre_of(psf.shape, self.pairs.shape)], self.pairs))
        if not response > 0:
            return np.nan, np.nan
        return float(np.vdot(self.source, residual[self.box])) / response, noise * response**-0.5
