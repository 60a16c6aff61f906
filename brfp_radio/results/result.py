"""What `brfp_radio.image` and `brfp_radio.load` return: the public faces of a `Stack`."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.io.tables.gains import UNITS
from brfp_radio.io.vis.observation import Observation
from brfp_radio.io.workdir import Workdir
from brfp_radio.paths import expanded
from brfp_radio.plots.tables import headline
from brfp_radio.results import saved
from brfp_radio.results.analysis.samples import cube_draws, draws
from brfp_radio.results.companions.polarised import POLARISED
from brfp_radio.results.companions.spectral import CURVATURE, INDEX
from brfp_radio.results.moments import column
from brfp_radio.results.plane import Plane
from brfp_radio.results.products import MOMENTS, PRODUCTS, UNCORRECTED, Product
from brfp_radio.results.provenance import as_radio_beams
from brfp_radio.results.run_files import is_whole_cube, posterior_path, required_cube
from brfp_radio.results.sources.catalogue import lists_sources, sources_table
from brfp_radio.results.stack import Stack
from brfp_radio.results.store import MemoryStore
from brfp_radio.settings.extras import ExtraSettings
from brfp_radio.settings.keywords import check_names, settings_from
from brfp_radio.settings.profile import ProfileSettings, SlitSettings

if TYPE_CHECKING:
    import radio_beam
    from astropy.table import Table
    from astropy.wcs import WCS
    from matplotlib.figure import Figure

    from brfp_radio.results.analysis.comparison import Comparison
    from brfp_radio.results.analysis.position_velocity import PositionVelocity

AnyPath = str | os.PathLike[str]


class Result:
    """What a plane and a cube have in common. Each product is an attribute, in its file's unit."""

    def __init__(self, stack: Stack, observation: Observation | None = None) -> None:
        self._stack, self._observation = stack, observation
        self.summary: dict[str, Any] = stack.whole.summary
        self._arrays: dict[str, Floats | None] = {}

    def __init_subclass__(cls, products: Iterable[Product[Any]] = ()) -> None:
        for product in products:
            unit = f", in {product.unit}" if product.unit else ""
            attribute = property(partial(_array, product), doc=f"{product.description}{unit}.")
            setattr(cls, product.name.replace("-", "_"), attribute)

    if TYPE_CHECKING:

        def __getattr__(self, product: str) -> Floats: ...

    @property
    def beam(self) -> "radio_beam.Beam":
        """The restoring beam; of a cube, that of the maps."""
        return as_radio_beams([self._stack.whole.beam])[0]

    @property
    def wcs(self) -> "WCS":
        """The coordinates of an image's two axes, or of a cube's three."""
        return self._stack.whole.wcs

    @property
    def sources(self) -> "Table | None":
        """The separate sources, as in PREFIX.sources.ecsv; None for a run saved by release 0.1."""
        whole = self._stack.whole
        return sources_table(whole) if lists_sources(whole) else None

    def figure(self) -> "Figure":
        """The picture that `write` puts in PREFIX.png."""
        return self._stack.figure()

    def _repr_html_(self) -> str:
        from brfp_radio.plots.report.page import notebook_view

        return notebook_view(self._stack.whole.subject, self.figure())

    @property
    def gains(self) -> "Table | None":
        """The antennas' gains with their errors, as in PREFIX.gains.fits; None if it had none."""
        from astropy.table import Table

        gains = self._stack.whole.gains
        return None if gains is None else Table(gains.rows, units=UNITS)

    def gains_figure(self) -> "Figure":
        """Each antenna's phase and amplitude against time."""
        return self._stack.gains_figure()

    def save_calibrated(
        self, paths: AnyPath | Sequence[AnyPath], *, overwrite: bool = False
    ) -> None:
        """Copy each Measurement Set that was imaged, with the gains divided out of its data.

        Give one path for each. The originals must still be where they were.
        """
        from brfp_radio.results.analysis.copies import save_calibrated

        save_calibrated(self._stack.whole, self._observation, _listed(paths), overwrite)

    def write(self, prefix: AnyPath, *, overwrite: bool = False) -> list[Path]:
        """Write every product, all together or none at all, and return their paths."""
        stack = self._stack
        if self.summary is not stack.whole.summary:
            stack = replace(stack, whole=replace(stack.whole, summary=self.summary))
        return stack.write(prefix, overwrite)


def _listed(paths: AnyPath | Sequence[AnyPath]) -> list[Path]:
    return [Path(each) for each in ([paths] if isinstance(paths, str | os.PathLike) else paths)]


def _array(product: Product[Any], result: Result) -> Floats | None:
    if product.name not in result._arrays:
        result._arrays[product.name] = result._stack.as_written(product)
    return result._arrays[product.name]


class ImageResult(Result, products=(*PRODUCTS, *POLARISED, *INDEX, *CURVATURE, UNCORRECTED)):
    """The images, the summary and the posterior of one plane.

    Each image is an array of shape (ny, nx), as in its FITS file: the row index grows northward
    and the column index westward. With several Stokes parameters it has a first axis for them.
    A product that the run did not make is None. The methods measure the sky with its full
    covariance.

    Attributes
    ----------
    summary : dict
        What `write` puts in PREFIX.json.
    """

    def __init__(self, plane: Plane, observation: Observation | None = None) -> None:
        super().__init__(Stack(store=MemoryStore({0: plane}), whole=plane), observation)
        self._plane = plane

    def __repr__(self) -> str:
        grid, target = self._plane.grid, self._plane.metadata.target
        flux = headline(self.summary)
        return f"<ImageResult of {target!r}: {grid.nx} × {grid.ny} pixels, {flux}>"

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
            `meta["covariance_jy2"]` is the covariance between the rows. Spectral terms add `alpha`
            and `alpha_std`, and Q, U or V add `q_jy`, `pol_fraction` and the like.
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

        check_names(settings, ProfileSettings)
        return radial_profile(self._plane, settings_from(ProfileSettings, settings))

    def samples(self, count: int, *, seed: int = 0) -> Floats:
        """Draw apparent skies from the posterior: an array (count, *mean.shape), in Jy/pixel."""
        settings = _sample_settings(count, seed)
        kind = np.dtype((np.float32, self.mean.shape))
        return np.fromiter(draws(self._plane, settings.samples, settings.seed), kind, count)

    def compare(self, other: AnyPath, *, pbcor: bool | None = None) -> "Comparison":
        """Compare with another imager's image of the same data, on one grid and at one beam.

        Parameters
        ----------
        other : path
            A FITS image, or with the extra [casa] a CASA image, in Jy/beam, Jy/pixel or K.
        pbcor : bool, optional
            Whether that image is corrected for the primary beam. By default its name decides.
        """
        from brfp_radio.results.analysis.comparison import compare

        return compare(self._plane, expanded(other), pbcor)

    def save_model(self, paths: AnyPath | Sequence[AnyPath], *, overwrite: bool = False) -> None:
        """Copy each Measurement Set that was imaged, with the mean's visibilities in MODEL_DATA.

        Give one path for each. The originals must still be where they were.
        """
        from brfp_radio.results.analysis.copies import save_model

        save_model(self._plane, self._observation, _listed(paths), overwrite)


def _column(key: str, description: str) -> Any:
    return property(lambda self: column(self.summary["channels"], key), doc=description)


class CubeResult(Result, products=(*PRODUCTS, *POLARISED, *MOMENTS)):
    """The cubes, the maps, the spectrum and the summary of one run.

    Each cube is a read-only array of shape (channels, ny, nx), mapped from a file,
    so it takes memory only as it is read. A channel without data is NaN. With several
    Stokes parameters it has a first axis for them.

    Attributes
    ----------
    summary : dict
        What `write` puts in PREFIX.json.
    """

    frequency_hz: Floats = _column("frequency_hz", "The centre of each channel.")
    velocity_km_s: Floats = _column("velocity_km_s", "The velocity of each channel.")
    spectrum: Floats = _column("flux_jy", "Each channel's total apparent flux, in Jy.")
    spectrum_std: Floats = _column("flux_std_jy", "The standard deviation of that flux, in Jy.")
    source_spectrum: Floats = _column("source_flux_jy", "The flux in each channel's mask, or NaN.")
    source_spectrum_std: Floats = _column("source_flux_std_jy", "Its standard deviation, in Jy.")

    def __init__(self, stack: Stack, workdir: Workdir | None = None) -> None:
        super().__init__(stack)
        # A temporary folder lasts as long as its Workdir is held.
        self._workdir = workdir

    def __repr__(self) -> str:
        count, (ny, nx) = len(self.spectrum), self._stack.whole.grid.shape
        return f"<CubeResult of {self.summary['target']!r}: {count} channels of {nx} × {ny}>"

    @property
    def beams(self) -> "radio_beam.Beams":
        """Each channel's restoring beam."""
        return as_radio_beams(self._stack.beams)

    def flux(self, regions: Any = None, *, pbcor: bool = True, velocity: Any = None) -> "Table":
        """Measure the spectrum and the integrated flux in regions.

        Parameters
        ----------
        regions : path, str, or region objects, optional
            A DS9 or CRTF file, the text of one, or objects of the `regions` package.
            By default the whole image.
        pbcor : bool
            Whether to correct for the primary beam.
        velocity : pair of numbers in km/s, or text such as "3~9km/s", optional
            Only the channels whose centres lie in this range. Quantities and a SpectralCoord
            serve too, and any frame or convention that they name is converted to the cube's.

        Returns
        -------
        astropy.table.Table
            A row for each region: `name`, `integrated_flux_jy_km_s`, `integrated_flux_std_jy_km_s`,
            `detected`, `area_beams`, and where nothing is detected `forced_flux_jy_km_s`,
            `forced_flux_std_jy_km_s` and `upper_limit_jy_km_s`. `spectrum_jy` and `spectrum_std_jy`
            hold a value for each of `meta["velocity_km_s"]`. `meta["covariance_jy2_km2_s2"]` is
            the covariance of the integrated fluxes.
        """
        from brfp_radio.results.analysis.flux import apertures_on
        from brfp_radio.results.analysis.line_flux import measure_line

        cube = self._stack.cube
        channels = cube.channels_within(velocity)
        return measure_line(cube, apertures_on(cube.whole, regions), pbcor, channels).integrated

    def profile(self, **settings: Any) -> "Table":
        """Average the integrated map of a disc in deprojected rings.

        Parameters
        ----------
        **settings
            The options of `brfp profile`: ``inclination=28``, ``pa=161``, ``velocity=(3, 9)``.

        Returns
        -------
        astropy.table.Table
            The columns of the command's CSV. `meta["covariance"]` is that of the brightness.
        """
        from brfp_radio.results.analysis.profile import line_profile

        check_names(settings, ProfileSettings)
        return line_profile(self._stack.cube, settings_from(ProfileSettings, settings))[1]

    def pv(self, **settings: Any) -> "PositionVelocity":
        """Cut a position-velocity diagram, by default along the gradient of the velocity.

        Parameters
        ----------
        **settings
            The options of `brfp pv`: ``pa=157``, ``centre=(0.1, -0.2)``, ``length="8arcsec"``,
            ``width="1arcsec"``, ``velocity=(3, 9)``, ``pbcor=False``.
        """
        from brfp_radio.results.analysis.position_velocity import position_velocity

        check_names(settings, SlitSettings)
        return position_velocity(self._stack.cube, settings_from(SlitSettings, settings))

    def samples(self, count: int, *, seed: int = 0) -> Floats:
        """Draw apparent cubes of Stokes I: an array (count, channels, ny, nx), in Jy/pixel."""
        cube, settings = self._stack.cube, _sample_settings(count, seed)
        planes = cube_draws(cube, settings.samples, settings.seed)
        kind: Any = np.dtype((np.float32, cube.whole.grid.shape))
        drawn: Floats = np.fromiter(planes, kind, count * len(self.spectrum))
        return drawn.reshape(count, -1, *kind.shape)

    def save_model(self, paths: AnyPath | Sequence[AnyPath], *, overwrite: bool = False) -> None:
        """Copy each Measurement Set that was imaged, with the mean's visibilities in MODEL_DATA.

        Each data channel gets those of its own plane, plus any continuum that was subtracted.
        Give one path for each. The originals must still be where they were.
        """
        from brfp_radio.results.analysis.copies import save_line_model

        save_line_model(self._stack.cube, _listed(paths), overwrite)


def _sample_settings(count: int, seed: int) -> ExtraSettings:
    if count < 1:
        raise InputError(f"ask for at least one sample, not {count}")
    return ExtraSettings(samples=count, seed=seed)


@overload
def load(prefix: AnyPath, *, channel: int) -> ImageResult: ...
@overload
def load(prefix: AnyPath, *, channel: int | None = None) -> Any: ...
def load(prefix: AnyPath, *, channel: int | None = None) -> ImageResult | CubeResult:
    """Restore a result from its files, without the visibilities.

    A plane needs PREFIX.posterior.npz. A cube is measured from PREFIX.cube.npz, and its products
    are mapped from the FITS files beside that.

    Parameters
    ----------
    prefix : path
        The prefix that the run was written to, or the name of any of its files.
    channel : int, optional
        For a cube that was made with `save_posterior`: one channel, counted from 0, as a plane.

    Raises
    ------
    InputError
        If the file is missing or damaged, or was written in a newer format.
    """
    if channel is None and is_whole_cube(prefix):
        return CubeResult(required_cube(prefix, "a cube"))
    return ImageResult(saved.read_plane(posterior_path(prefix), channel))
