"""Options given to a run that its other settings, or its data, leave with no effect."""

from collections.abc import Iterator
from dataclasses import fields

from brfp_radio.io.vis.observation import Observation
from brfp_radio.measure.beams.apertures import is_alma
from brfp_radio.measure.beams.primary import field_of_view
from brfp_radio.settings.image import Settings
from brfp_radio.settings.option import warn_of_no_effect


def warn_of_idle_options(settings: Settings, observation: Observation) -> None:
    """One warning for each, with what would give it an effect."""
    defaults = Settings().keywords()
    changed = {name for name, value in settings.keywords().items() if value != defaults[name]}
    idle = dict([*_by_settings(settings), *_by_data(settings, observation)])
    for name in sorted(idle.keys() & (settings.stated | changed)):
        warn_of_no_effect(name, idle[name])


def _by_settings(settings: Settings) -> Iterator[tuple[str, str]]:
    cube = settings.cube
    weighting = settings.beam.weighting
    if not weighting.startswith("briggs"):
        yield "robust", "without --weighting briggs"
    if weighting != "briggsabs":
        yield "noise", "without --weighting briggsabs"
    if weighting in ("natural", "radial"):
        for name in ("npixels", "mosweight", "perchanweightdensity"):
            yield name, f"with --weighting {weighting}"
    if weighting == "superuniform":
        yield "perchanweightdensity", "with --weighting superuniform, which takes the whole band's"
    if settings.beam.restoring:
        yield "psfcutoff", "on the restoring beam, which --restoringbeam gives"
    if settings.model.prior == "stationary":
        for name in ("mask", "startmodel", "sensitivity", "spectral_prior"):
            yield name, "with --prior stationary"
    if not settings.extras.samples:
        yield "seed", "without --samples"
    if not (cube.continuum_spw or settings.selection.cont_dat):
        yield "fitorder", "without --continuum-spw or --cont-dat"
    if settings.joins_channels and settings.resources.solver == "dense":
        yield "solver", "on a cube, unless --spectral-prior is independent"
    if cube.own_frame:
        yield "outframe", f"with --specmode {cube.specmode}, which {cube.own_frame}"
    if not cube.is_cube:
        of_channels = "nchan", "veltype", "outframe", "interpolation", "spectral_prior"
        for name in (*of_channels, "fitorder", "perchanweightdensity"):
            yield name, "without --specmode cube"
    if not cube.is_cube and settings.beam.is_common:
        yield "restoringbeam", "as 'common' on a single plane, which gets its own beam"
    if not settings.short_spacings.single_dish:
        for each in fields(settings.short_spacings):
            if each.name.startswith("single_dish_"):
                yield each.name, "without --single-dish"


def _by_data(settings: Settings, observation: Observation) -> Iterator[tuple[str, str]]:
    frequencies = {float(hz) for each in observation.windows for hz in each.frequency_hz[[0, -1]]}
    if field_of_view(observation.pointings, min(frequencies)) is None:
        yield "pblimit", "on data that have no primary beam"
    if not any(is_alma(each.telescope) for each in observation.pointings):
        yield "pbmodel", "on other data than ALMA's"
    if not observation.has_frequency:
        yield "restfreq", "on data that give no frequency"
    if len(frequencies) == 1 and settings.model.spectral_index and not settings.model.reffreq:
        yield "spectral_index", "on data of one frequency, without --reffreq"
