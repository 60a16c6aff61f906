"""`brfp_radio.tclean`, against CASA's."""

import inspect
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy import units
from astropy.io import fits

import brfp_radio
from brfp_radio import InputError
from brfp_radio.io.casa import import_casa
from brfp_radio.settings.image import Settings
from brfp_radio.workflows.pipeline.parameters import PARAMETERS, Fate
from brfp_radio.workflows.pipeline.translation import named_arguments, translated
from tests.support import casa, lines, pipeline

QUICK = {"plot": False, "threads": 1}


@pytest.fixture(scope="module")
def delivery(tmp_path_factory):
    folder = pipeline.write_delivery(tmp_path_factory.mktemp("delivery"))
    pipeline.write_execution(folder / "mosaic.ms", 0, [(4, 2), (-5, -3)])
    return folder


def settings_of(**arguments):
    request = translated(named_arguments((), {"vis": "a.ms", "imagename": "a"} | arguments))
    return Settings.from_keywords(request.keywords)


def test_every_parameter_of_casas_is_classed():
    casa.casatools()
    theirs = inspect.signature(import_casa("casatasks").tclean).parameters
    ours = inspect.signature(brfp_radio.tclean).parameters
    assert [(x.name, x.default) for x in theirs.values()] == [
        (name, ours[name].default) for name in PARAMETERS
    ]
    manual = (Path(__file__).parents[3] / "docs/tclean.md").read_text()
    assert [name for name in PARAMETERS if f"`{name}" not in manual] == []


@pytest.mark.parametrize("kind", ["mfs", "cont", "cube", "mosaic"])
def test_a_pipelines_call_gives_tcleans_grid_beam_and_dirty_image(delivery, monkeypatch, kind):
    monkeypatch.chdir(delivery)
    call, term = pipeline.call(kind, 0), ".tt0" * (kind == "cont")
    result, name = brfp_radio.tclean(**call, **QUICK), call["imagename"]
    casa.run_task("tclean", delivery, **call | {"imagename": kind})
    casa.assert_like_tclean(result, kind, term)
    assert not [each for each in result.summary["warnings"] if "no effect" in each]
    for image in (f"{name}.image{term}", f"{kind}.image{term}"):
        casa.run_task("exportfits", delivery, imagename=image, fitsimage=f"{image}.exported")
    ours, theirs = (fits.getheader(f"{each}.image{term}.exported") for each in (name, kind))
    for key in (
        "RADESYS",
        "SPECSYS",
        "BUNIT",
        *(f"{k}{n}" for k in ("NAXIS", "CTYPE", "CRPIX") for n in "1234"),
    ):
        assert ours[key] == theirs[key], key
    for axis in "123":
        step = theirs[f"CDELT{axis}"]
        assert ours[f"CDELT{axis}"] == pytest.approx(step, rel=1e-3)
        assert ours[f"CRVAL{axis}"] == pytest.approx(theirs[f"CRVAL{axis}"], abs=1e-3 * abs(step))
    restored = np.where(result.pb > 0.2, result.restored, np.nan).squeeze()
    np.testing.assert_array_equal(casa.pixels(f"{name}.image{term}"), restored)
    others = [f".{each}{term}" for each in ("model", "residual", "psf", "pb")]
    for suffix in [*others, ".mask", f".image{term}.pbcor", *[".alpha", ".image.tt1"] * bool(term)]:
        assert casa.pixels(name + suffix).shape == restored.shape


def test_a_script_runs_with_only_its_import_changed(delivery, tmp_path):
    casa.casatools()
    script = f"""
from brfp_radio.io.casa import import_casa
casa = import_casa("casatasks")
from brfp_radio import tclean
tclean({str(delivery / "uid0_targets.ms")!r}, spw='0:11~12', imagename="it's a (cube)", niter=100,
       imsize=32, cell=0.3, specmode='cube', restfreq=230e9, pblimit=-0.1, plot=False)
import os; os.rename("it's a (cube).image", "cube.image")
casa.immoments("cube.image", moments=[0], outfile="moment")
print(casa.imstat("cube.image")["max"][0], casa.imstat("moment")["npts"][0])
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert [*map(float, done.stdout.split()[-2:])] == pytest.approx([1.25, 32**2], abs=0.08)
    assert done.stderr.count("Not needed here: niter") == 1


@pytest.mark.parametrize(
    ("spelling", "usual"),
    [
        ({"specmode": "cont", "outframe": "", "nchan": 1, "restfreq": "230GHz"}, {}),
        ({"cell": 0.1, "imsize": np.array([64, 32])}, {"cell": "0.1arcsec", "imsize": [64, 32]}),
        ({"cell": ["0.1"], "imsize": (64.0,)}, {"cell": 0.1 * units.arcsec, "imsize": 64}),
        ({"uvtaper": ["100", "50", "30"]}, {"uvtaper": ["100lambda", "50lambda", "30deg"]}),
        ({"uvtaper": [], "restoringbeam": [""], "mask": [], "startmodel": []}, {}),
        ({"datacolumn": "observed", "field": np.int64(3)}, {"datacolumn": "DATA", "field": "3"}),
        ({"pblimit": -0.01, "chanchunks": -1, "interactive": 0}, {"pblimit": 0}),
        ({"gridder": "widefield", "usepointing": True, "deconvolver": "mtmfs", "nterms": 1}, {}),
        (
            {"specmode": "cube", "restfreq": [2.3e11], "start": {"value": 5, "unit": "km/s"}},
            {"specmode": "cube", "restfreq": "230000000000.0Hz", "start": "5km/s"},
        ),
        (
            {"specmode": "cubesource", "outframe": "REST", "veltype": "z"},
            {"specmode": "cubesource"},
        ),
    ],
)
def test_spellings(spelling, usual):
    assert settings_of(**spelling) == settings_of(**usual)


@pytest.mark.parametrize(
    "arguments",
    [
        *({name: "other"} for name, each in PARAMETERS.items() if each.fate is Fate.REFUSED),
        *({"gridder": "awproject"}, {"specmode": "mvc"}, {"stokes": "XXYY"}),
        {"veltype": "gamma", "specmode": "cube", "width": "1km/s"},
        {"interpolation": "cubic", "specmode": "cube"},
        {"nitre": 3},
    ],
    ids=lambda arguments: next(iter(arguments)),
)
def test_what_would_change_the_science_is_refused_by_name(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        settings_of(**{"gridder": "mosaic"} | arguments)


def test_a_model_is_never_written_to_the_input(tmp_path):
    with pytest.raises(InputError, match="--save-model"):
        brfp_radio.tclean(vis="a.ms", imagename=tmp_path / "a", savemodel="modelcolumn")
    assert not any(tmp_path.iterdir())


def test_a_mask_is_honoured_and_may_be_the_last_runs_own(delivery, tmp_path):
    casa.casatools()
    call = {"vis": delivery / "uid0_targets.ms", "imagename": tmp_path / "a", "spw": "1"}
    call |= {"imsize": 48, "cell": 0.3, **QUICK}
    away = brfp_radio.tclean(
        **call, mask=["box[[0pix,0pix],[8pix,8pix]]", "circle[[40pix,40pix],3pix]"]
    )
    assert away.image[26, 21] < 0.05
    free = brfp_radio.tclean(**call)
    again = brfp_radio.tclean(**call, mask=tmp_path / "a.mask")
    assert again.image[26, 21] == pytest.approx(free.image[26, 21], rel=0.02)
    assert free.image[26, 21] > 0.3


def test_observation_selects(tmp_path):
    spw = lines.lsrk_window(1)
    blocks = [lines.track(spw, observation=n, day=n, flux_jy=1 + n) for n in range(2)]
    vis = lines.write_tracks(tmp_path / "a.ms", [spw], blocks, ["ALMA"] * 2)
    result = brfp_radio.tclean(vis, imagename=tmp_path / "a", observation=1, **lines.GRID, **QUICK)
    assert result.summary["source_flux_jy"] == pytest.approx(2, rel=0.03)
