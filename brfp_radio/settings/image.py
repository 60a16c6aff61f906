"""The settings of `brfp image` and `brfp_radio.image`. Names that tclean has mean the same."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from math import log, pi
from pathlib import Path
from typing import Any, get_type_hints

from brfp_radio import quantities
from brfp_radio.errors import InputError
from brfp_radio.paths import expanded
from brfp_radio.settings.cube import FRAMES, CubeSettings
from brfp_radio.settings.extras import ExtraSettings
from brfp_radio.settings.keywords import check_names, settings_from
from brfp_radio.settings.option import COMMON, PRODUCTS, RESOURCES, flag_of, option
from brfp_radio.settings.resources import ResourceSettings
from brfp_radio.settings.selection import Selection
from brfp_radio.settings.short_spacings import ShortSpacingSettings

MIN_SIDE, MAX_SIDE = 16, 1_000_000
MAX_WORKERS = 1024
MAX_NPIXELS = 8192
GAINS_SUFFIX = ".gains.fits"
_NOT_FOR_CUBES = "spectral_index", "reffreq"


@dataclass(frozen=True, kw_only=True)
class GridSettings:
    """The pixels of the image."""

    subject = COMMON

    imsize: str = option(
        "",
        "Pixels on a side, or 'nx,ny'. By default the image covers the primary beam.",
        metavar="N",
    )
    cell: str = option(
        "", "Side of a pixel: '0.04arcsec'. By default a sixth of the beam.", metavar="ANGLE"
    )

    def __post_init__(self) -> None:
        width_rad = (self.cell_rad or 0.0) * max(self.shape or (MIN_SIDE,))
        _require(width_rad < 1, f"--cell {self.cell} makes the image wider than a radian")

    @property
    def shape(self) -> tuple[int, int] | None:
        """(ny, nx), if given."""
        if not self.imsize:
            return None
        sides = _items(self.imsize.replace("x", ","))
        _require(
            len(sides) <= 2 and all(re.fullmatch("[0-9]{1,18}", side) for side in sides),
            f"--imsize {self.imsize!r} is not a whole number of pixels, such as 256 or 320,256",
        )
        nx, ny = int(sides[0]), int(sides[-1])
        _require(
            min(nx, ny) >= MIN_SIDE and max(nx, ny) <= MAX_SIDE,
            f"--imsize {self.imsize} is out of range: use {MIN_SIDE} to {MAX_SIDE} pixels a side",
        )
        return ny, nx

    @property
    def cell_rad(self) -> float | None:
        if not self.cell:
            return None
        sides = {quantities.parse_angle(side, "--cell") for side in _items(self.cell)}
        _require(len(sides) == 1, f"--cell {self.cell}: pixels are square, so give one size")
        _require(min(sides) > 1e-15, f"--cell {self.cell} must be positive")
        return min(sides)


@dataclass(frozen=True, kw_only=True)
class ModelSettings:
    """What is assumed of the sky and the noise."""

    subject = "Sky and noise"

    prior: str = option(
        "adaptive",
        "The adaptive prior follows the brightness; the stationary one is the paper's.",
        choices=("adaptive", "stationary"),
    )
    mask: str = option(
        "",
        "Where emission may be: a DS9 or CRTF region file or its text, or a mask image from FITS "
        "or CASA. Fainter emission is then found there, and none outside.",
        metavar="MASK",
    )
    startmodel: str = option(
        "",
        "An earlier model, from FITS or CASA, as a hint of where the emission is. None of its flux "
        "is added to the image; for short spacings give --single-dish.",
        metavar="IMAGE",
    )
    noise_scale: float | None = option(
        None,
        "Factor on the noise that the weights imply. By default it is measured.",
        kind=float,
        metavar="S",
    )
    nterms: int = option(
        1,
        "Spectral terms: 2 measures the spectral index, and 3 its curvature too.",
        kind=int,
        metavar="N",
    )
    spectral_index: float = option(
        0.0,
        "Brightness grows as frequency to this power. With --nterms 2 it is only a first guess.",
        kind=float,
        metavar="ALPHA",
    )
    reffreq: str = option(
        "",
        "Frequency of the image: '230GHz'. By default the data's weighted mean, or with "
        "--spectral-index 'midband'. A frame may follow: 'midband LSRK' is tclean's.",
        metavar="FREQUENCY",
    )

    def __post_init__(self) -> None:
        _require(self.noise_scale is None or self.noise_scale > 0, "--noise-scale must be positive")
        _require(1 <= self.nterms <= 3, f"--nterms {self.nterms} must be 1, 2 or 3")
        _require(abs(self.spectral_index) <= 10, "--spectral-index must lie between -10 and 10")
        _require(self.reference_hz is None or self.reference_hz > 0, "--reffreq must be positive")

    @property
    def mask_path(self) -> Path | None:
        """The mask's file, unless it is given as text."""
        return expanded(self.mask) if self.mask and os.path.lexists(expanded(self.mask)) else None

    @property
    def startmodel_path(self) -> Path | None:
        return expanded(self.startmodel) if self.startmodel else None

    @property
    def reference_hz(self) -> float | None:
        value = self.reffreq[: len(self.reffreq) - len(self.reference_frame)].strip()
        is_given = value.lower() not in ("", "midband")
        return quantities.parse_frequency(value, "--reffreq") if is_given else None

    @property
    def reference_frame(self) -> str:
        """Empty for the data's own."""
        last = self.reffreq.upper().rpartition(" ")[2]
        return last if last in FRAMES else ""


@dataclass(frozen=True, kw_only=True)
class CalibrationSettings:
    """What is assumed of the antennas' gains."""

    subject = "Calibration"

    selfcal: str = option(
        "constant",
        "constant allows for an error in each antenna's gain; auto also lets the gains drift in "
        "time, which is self-calibration; off trusts the calibration.",
        choices=("constant", "auto", "off"),
    )
    gains: str = option(
        "",
        "First divide out the gains of an earlier run, such as the continuum's for a cube.",
        metavar="PREFIX",
    )

    @property
    def is_selfcal(self) -> bool:
        return self.selfcal == "auto"

    @property
    def gains_path(self) -> Path | None:
        """The table of that run, which may also be given by its own name."""
        given = expanded(self.gains)
        is_table = given.is_file() and given.suffix == ".fits"
        return (given if is_table else Path(f"{given}{GAINS_SUFFIX}")) if self.gains else None


@dataclass(frozen=True, kw_only=True)
class BeamSettings:
    """How CLEAN, the residuals and the restoring beam are weighted. The posterior is not."""

    subject = "Weighting and beam"

    weighting: str = option(
        "natural",
        "Weighting for CLEAN and the restoring beam; the posterior always uses natural weights.",
        choices=(
            *("natural", "briggs", "uniform", "briggsbwtaper", "briggsabs", "superuniform"),
            "radial",
        ),
    )
    robust: float = option(
        0.5, "For briggs: from -2 (near uniform) to 2 (near natural).", kind=float, metavar="R"
    )
    noise: str = option("1Jy", "For briggsabs: the noise in its formula.", metavar="FLUX")
    npixels: int = option(
        0,
        "Widens the uv cells in which the density of weights is found, as in tclean.",
        kind=int,
        metavar="N",
    )
    mosweight: bool | None = option(
        None,
        "Weight each pointing of each file by its own density. By default a mosaic's are.",
        kind=bool,
    )
    perchanweightdensity: bool = option(
        True, "Weight each channel of a cube by its own density, not the whole band's.", kind=bool
    )
    file_weights: bool | None = option(
        None,
        "Trust the relative weights of files, executions and windows, as tclean does, rather than "
        "their measured noise. By default only with a --weighting other than natural.",
        kind=bool,
    )
    uvtaper: str = option(
        "",
        "Gaussian taper: FWHM on the sky, '0.5arcsec' or '1arcsec,0.5arcsec,30deg', "
        "or half width in the uv plane, '200klambda'.",
        metavar="TEXT",
    )
    restoringbeam: str = option(
        "",
        "'0.5arcsec', '0.5arcsec,0.4arcsec,30deg', or 'common': the smallest beam that holds "
        "those of the channels, but for a few far wider. By default each plane's fit to its PSF.",
        metavar="TEXT",
    )
    brightness_unit: str = option(
        "Jy/beam",
        "K gives the images at the beam as Rayleigh-Jeans temperatures. Fluxes stay in Jy.",
        choices=("Jy/beam", "K"),
    )
    psfcutoff: float = option(
        0.35, "The beam is fitted to the PSF above this level.", kind=float, metavar="X"
    )
    pblimit: float = option(
        0.2, "Corrected images are blank where the primary beam is lower.", kind=float, metavar="X"
    )

    def __post_init__(self) -> None:
        _require(abs(self.robust) <= 2, f"--robust {self.robust:g} must lie between -2 and 2")
        _require(0 <= self.noise_jy < 1e15, f"--noise {self.noise} must be 0 to 1e15Jy")
        _require(
            self.weighting != "briggsabs" or bool(self.robust or self.noise_jy),
            "--weighting briggsabs needs a --robust or a --noise that is not zero",
        )
        _require(0 <= self.npixels <= MAX_NPIXELS, f"--npixels must be 0 to {MAX_NPIXELS}")
        _require(0.01 <= self.psfcutoff <= 0.99, "--psfcutoff must lie between 0.01 and 0.99")
        _require(0 <= self.pblimit < 1, f"--pblimit {self.pblimit:g} must lie between 0 and 1")
        _require(self.taper is None or max(self.taper[:2]) < 1, "--uvtaper leaves no baselines")
        _require(
            self.restoring is None or 0 < self.restoring[1] <= self.restoring[0] < 1,
            f"--restoringbeam {self.restoringbeam} needs a positive major axis, then a minor one",
        )

    @property
    def is_weighted(self) -> bool:
        return self.weighting != "natural" or bool(self.uvtaper)

    @property
    def keeps_file_weights(self) -> bool:
        return self.weighting != "natural" if self.file_weights is None else self.file_weights

    @property
    def noise_jy(self) -> float:
        return quantities.parse_flux(self.noise, "--noise")

    @property
    def is_common(self) -> bool:
        return self.restoringbeam.lower() == "common"

    @property
    def restoring(self) -> tuple[float, float, float] | None:
        """The major axis, minor axis and position angle that the user gave, in radians."""
        if not self.restoringbeam or self.is_common:
            return None
        items = [quantities.parse_angle(x, "--restoringbeam") for x in _items(self.restoringbeam)]
        _require(len(items) <= 3, "--restoringbeam takes at most two axes and an angle")
        return items[0], items[:2][-1], items[2] if items[2:] else 0.0

    @property
    def taper(self) -> tuple[float, float, float] | None:
        """Full widths on the sky along and across a position angle, and that angle, in radians."""
        if not self.uvtaper:
            return None
        items = _items(self.uvtaper)
        _require(len(items) <= 3, "--uvtaper takes at most a major axis, a minor axis and an angle")
        widths = [_taper_width(item) for item in items[:2]]
        angle = quantities.parse_angle(items[2], "--uvtaper") if items[2:] else 0.0
        return widths[0], widths[-1], angle


@dataclass(frozen=True, kw_only=True)
class RunSettings:
    """What else is done, and with what means."""

    subject = RESOURCES

    cross_validate: bool = option(
        False,
        "Also fit 80% of the baselines, and report how well each method predicts the rest.",
        kind=bool,
        subject=PRODUCTS,
    )
    sensitivity: bool = option(
        False,
        "Also fit under five other priors, and report how far the source flux and the image move.",
        kind=bool,
        subject=PRODUCTS,
    )
    plot: bool = option(True, "Write the picture, PREFIX.png.", kind=bool, subject=PRODUCTS)
    threads: int | None = option(
        None,
        "Threads to use, in each worker if there are any. By default all.",
        kind=int,
        metavar="N",
    )
    workers: int = option(
        0, "Start this many Dask workers on this machine; needs [cluster].", kind=int, metavar="N"
    )
    scheduler: str = option(
        "", "Use the workers of your Dask scheduler: 'tcp://node1:8786'.", metavar="ADDRESS"
    )

    def __post_init__(self) -> None:
        _require(self.threads is None or 0 < self.threads <= 4096, "--threads must be 1 to 4096")
        _require(0 <= self.workers <= MAX_WORKERS, f"--workers must be 0 to {MAX_WORKERS}")
        _require(not (self.workers and self.scheduler), "give --workers or --scheduler, not both")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All the settings, by group. To users they are one flat set of keywords.

    `stated` names those that the user chose to give, even if at their defaults.
    """

    grid: GridSettings = field(default_factory=GridSettings)
    selection: Selection = field(default_factory=Selection)
    model: ModelSettings = field(default_factory=ModelSettings)
    calibration: CalibrationSettings = field(default_factory=CalibrationSettings)
    beam: BeamSettings = field(default_factory=BeamSettings)
    short_spacings: ShortSpacingSettings = field(default_factory=ShortSpacingSettings)
    cube: CubeSettings = field(default_factory=CubeSettings)
    extras: ExtraSettings = field(default_factory=ExtraSettings)
    resources: ResourceSettings = field(default_factory=ResourceSettings)
    run: RunSettings = field(default_factory=RunSettings)
    stated: frozenset[str] = field(default=frozenset(), compare=False)

    def __post_init__(self) -> None:
        _require(
            self.beam.weighting != "briggsbwtaper"
            or (self.cube.is_cube and self.beam.perchanweightdensity),
            "--weighting briggsbwtaper is for cubes whose channels have their own density; "
            "use briggs",
        )
        if self.cube.is_cube and self.model.nterms > 1:
            raise InputError("--nterms is for a single plane, not a cube; leave it out")
        _require(
            not (self.selection.cont_dat and self.cube.continuum_spw),
            "give --cont-dat or --continuum-spw, not both",
        )
        spacings = self.short_spacings
        _require(
            self.cube.is_cube or not (spacings.flux_table or spacings.fluxes_jy[1:]),
            f"--total-flux {spacings.total_flux!r} is not one flux, such as 5.5Jy; a list or a "
            "table is for a cube",
        )
        given = self.keywords() if self.cube.is_cube else {}
        for name in _NOT_FOR_CUBES:
            if given.get(name):
                raise InputError(
                    f"{flag_of(name)} is for a single plane, not a cube; each channel is imaged "
                    "at its own frequency, so leave it out"
                )

    @property
    def joins_channels(self) -> bool:
        """Whether the run is of a cube whose channels share one prior."""
        is_joint = self.cube.is_cube and self.cube.spectral_prior == "joint"
        return is_joint and self.model.prior == "adaptive"

    def inputs(self, vis: Iterable[Path]) -> tuple[Path, ...]:
        """Every file that a run reads, and must not touch."""
        single_dish = self.short_spacings.single_dish
        others = (
            single_dish and expanded(single_dish),
            self.short_spacings.flux_table,
            self.calibration.gains_path,
            self.model.mask_path,
            self.model.startmodel_path,
            self.selection.cont_dat and expanded(self.selection.cont_dat),
        )
        return (*vis, *(each for each in others if each))

    @classmethod
    def groups(cls) -> dict[str, type]:
        return {name: kind for name, kind in get_type_hints(cls).items() if name != "stated"}

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "Settings":
        """Check the keywords and sort them into groups. None stands for the default."""
        groups = cls.groups()
        check_names(keywords, *groups.values())
        made: dict[str, Any] = {
            name: settings_from(group, keywords) for name, group in groups.items()
        }
        stated = frozenset(name for name, value in keywords.items() if value is not None)
        # A run's record lists every setting that its release had, and so says nothing of intent.
        is_record = 2 * len(keywords) > sum(len(fields(group)) for group in groups.values())
        return cls(**made, stated=frozenset() if is_record else stated)

    def keywords(self) -> dict[str, Any]:
        """The inverse of `from_keywords`."""
        groups = [getattr(self, name) for name in self.groups()]
        return {each.name: getattr(group, each.name) for group in groups for each in fields(group)}


def _items(text: str) -> list[str]:
    """The items of "a,b", or of a list as it would be typed for tclean: "['a', 'b']"."""
    return [item.strip(" '") for item in text.strip("[]() ").split(",")]


def _taper_width(text: str) -> float:
    units = quantities.ANGLE_UNITS | quantities.WAVELENGTH_COUNT_UNITS
    value = quantities.parse_quantity(text, units, "--uvtaper")
    _require(value > 0, f"--uvtaper {text} must be positive")
    return 2 * log(2) / (pi * value) if text.lower().endswith("lambda") else value


def _require(condition: bool, message: str) -> None:
    if not condition:
        raise InputError(message)
