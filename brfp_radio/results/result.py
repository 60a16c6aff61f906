"""What `brfp_radio.image` and `brfp_radio.load` return."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.inference.infer import Inference
from brfp_radio.io.images.fits import ImageMetadata, sky_header, write_image
from brfp_radio.io.outputs import Outputs
from brfp_radio.io.summary import plain, write_summary
from brfp_radio.io.vis.observation import Observation
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.quantities import format_flux
from brfp_radio.results import saved
from brfp_radio.results.analysis.samples import draws, write_samples
from brfp_radio.results.analysis.visibility_profile import visibility_profile
from brfp_radio.results.plane import Plane
from brfp_radio.results.products import PRODUCTS, SUFFIXES, HasProducts
from brfp_radio.results.reconstruction import Reconstruction
from brfp_radio.results.run_files import posterior_path
from brfp_radio.settings.extras import ExtraSettings
from brfp_radio.settings.keywords import check_names, settings_from

if TYPE_CHECKING:
    import radio_beam
    from astropy.table import Table
    from astropy.wcs import WCS
    from matplotlib.figure import Figure

    from brfp_radio.results.analysis.comparison import Comparison

AnyPath = str | os.PathLike[str]


class ImageResult(HasProducts):
    """The images, the summary and the posterior of one plane.

    Each image is an array of shape (ny, nx), as in its FITS file: the row index grows northward
    and the column index westward. The methods measure the sky with its full covariance.

    Attributes
    ----------
    summary : dict
        What `write` puts in PREFIX.json.
    """

    def __init__(self, plane: Reconstruction, observation: Observation | None = None) -> None:
        self._plane, self._observation = plane, observation
        self.summary: dict[str, Any] = plane.summary

    def __repr__(self) -> str:
        grid, target = self._plane.grid, self._plane.metadata.target
        flux = format_flux(self.summary["flux_jy"], self.summary["flux_std_jy"])
        return f"<ImageResult of {target!r}: {grid.nx} × {grid.ny} pixels, {flux}>"

    def _array_of(self, name: str) -> Floats:
        return self._plane.images[name]

    def _repr_html_(self) -> str:
        from brfp_radio.plots.report.page import notebook_view

        return notebook_view(self._plane.subject, self.figure())

    @property
    def beam(self) -> "radio_beam.Beam":
        """The restoring beam."""
        import radio_beam

        header = sky_header(self._plane.metadata, "Jy/beam", self._plane.beam)
        return radio_beam.Beam.from_fits_header(header)

    @property
    def wcs(self) -> "WCS":
        """The coordinates of the images' two axes."""
        return self._plane.wcs

    def flux(self, regions: Any = None, *, pbcor: bool = True) -> "Table":
        """Measure the flux in regions.

        Parameters
        ----------
        regions : path, str, or region objects, optional
            A DS9 or CRTF file, the text of one, or objects of the `regions` package.
            By default the whole image.
        pbcor : bool
            Whether to correct for the primary beam.

        Returns
        -------
        astropy.table.Table
            A row for each region: `name`, `flux_jy`, `flux_std_jy`, `detected`, `area_beams`, and
            where nothing is detected `forced_flux_jy`, `forced_flux_std_jy` and `upper_limit_jy`.
            `meta["covariance_jy2"]` is the covariance between the rows.
        """
        from brfp_radio.results.analysis.flux import apertures_on, measure_fluxes

        return measure_fluxes(self._plane, apertures_on(self._plane, regions), pbcor)

    def profile(self, **settings: Any) -> "Table":
        """Average a disc's brightness in deprojected rings.

        Parameters
        ----------
        **settings
            The options of `brfp profile`: ``inclination=28``, ``pa=161``, ``centre="0.1,-0.2"``,
            ``width="0.05arcsec"``, ``rmax="2arcsec"``, ``pbcor=False``.

        Returns
        -------
        astropy.table.Table
            The columns of the command's CSV. `meta["covariance"]` is that of the brightness.
        """
        from brfp_radio.results.analysis.profile import radial_profile
        from brfp_radio.settings.profile import ProfileSettings

        check_names(settings, ProfileSettings)
        return radial_profile(self._plane, settings_from(ProfileSettings, settings))

    def samples(self, count: int, *, seed: int = 0) -> Floats:
        """Draw apparent skies from the posterior: an array (count, ny, nx), in Jy/pixel."""
        if count < 1:
            raise InputError(f"ask for at least one sample, not {count}")
        settings = ExtraSettings(samples=count, seed=seed)
        kind = np.dtype((np.float32, self._plane.grid.shape))
        return np.fromiter(draws(self._plane, settings.samples, settings.seed), kind, count)

    def compare(self, other: AnyPath, *, pbcor: bool | None = None) -> "Comparison":
        """Compare with another imager's image of the same data, on one grid and at one beam.

        Parameters
        ----------
        other : path
            A FITS image, or with the extra [casa] a CASA image, in Jy/beam or Jy/pixel.
        pbcor : bool, optional
            Whether that image is corrected for the primary beam. By default its name decides.
        """
        from brfp_radio.results.analysis.comparison import compare

        return compare(self._plane, Path(other).expanduser(), pbcor)

    def figure(self) -> "Figure":
        """The picture that `write` puts in PREFIX.png."""
        from brfp_radio.plots.overview import overview

        return overview(self._plane.subject)

    def write(self, prefix: AnyPath, *, overwrite: bool = False) -> list[Path]:
        """Write every product, all together or none at all, and return their paths."""
        plane, settings = self._plane, self.summary["settings"]
        inputs = tuple(map(Path, filter(None, [*self.summary["vis"], settings.get("single_dish")])))
        outputs = Outputs(prefix=prefix, suffixes=SUFFIXES, overwrite=overwrite, inputs=inputs)
        with outputs.writing() as stage:
            for product in PRODUCTS:
                header = product.header(plane.metadata, plane.beam)
                write_image(stage(product.suffix), plane.images[product.name], header)
            if settings.get("save_posterior") is not False:
                packed = [(0, saved.pack_plane(plane.images, plane.posterior, {}))]
                saved.write_posteriors(stage(saved.SUFFIX), plane.metadata, self.summary, packed)
            if settings.get("samples"):
                write_samples(stage(".samples.fits"), plane, settings["samples"], settings["seed"])
            if settings["plot"]:
                self.figure().savefig(stage(".png"), format="png")
            if settings.get("report"):
                stage(".html").write_text(self._report(prefix), encoding="utf-8")
            write_summary(stage(".json"), self.summary)
        return [path for path in map(outputs.path, SUFFIXES) if path.exists()]

    def save_model(self, paths: AnyPath | Sequence[AnyPath], *, overwrite: bool = False) -> None:
        """Copy each Measurement Set that was imaged, with the mean's visibilities in MODEL_DATA.

        Give one path for each. The originals must still be where they were.
        """
        from brfp_radio.results.analysis.model_data import save_model

        given = [paths] if isinstance(paths, str | os.PathLike) else paths
        save_model(self._plane, self._observation, [Path(each) for each in given], overwrite)

    def _report(self, prefix: AnyPath) -> str:
        from brfp_radio.plots.report.page import report
        from brfp_radio.results.command_line import command_of

        return report(self._plane.subject, command_of(self.summary, os.fspath(prefix)))


def load(prefix: AnyPath, *, channel: int | None = None) -> ImageResult:
    """Restore a result from PREFIX.posterior.npz, without the visibilities.

    Parameters
    ----------
    prefix : path
        The prefix that the run was written to, or the name of any of its files.
    channel : int, optional
        For a cube that was made with `save_posterior`: which channel, counted from 0.

    Raises
    ------
    InputError
        If the file is missing or damaged, or was written in a newer format.
    """
    return ImageResult(saved.read_plane(posterior_path(prefix), channel))


@dataclass(frozen=True, kw_only=True, eq=False)
class Imaging:
    """The stages of a run that has just been made."""

    observation: Observation
    measurement: Measurement
    inference: Inference
    plane: Plane


def result_of(run: Imaging, metadata: ImageMetadata, summary: dict[str, Any]) -> ImageResult:
    """The result of a run. It keeps nothing of the measurement, which may be large."""
    if summary["settings"].get("report"):
        summary["visibility_profile"] = plain(visibility_profile(run.measurement, run.inference))
    plane = Reconstruction(
        images=run.plane.images,
        beam=run.plane.beam,
        metadata=metadata,
        summary=summary,
        make_posterior=partial(getattr, run.inference, "posterior"),
    )
    return ImageResult(plane, run.observation)
