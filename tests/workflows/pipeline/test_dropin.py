"""`brfp_radio.tclean`, against CASA's."""

import inspect
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SpectralCoord
from astropy.io import fits

import brfp_radio
from brfp_radio import InputError
from brfp_radio.io.casa import import_casa
from brfp_radio.settings.image import Settings
from brfp_radio.workflows.pipeline.casa_products import unused_name
from brfp_radio.workflows.pipeline.parameters import PARAMETERS, Fate
from brfp_radio.workflows.pipeline.translation import named_arguments, translated
from tests.support import casa, gains, lines, observing, pipeline

QUICK = {"plot": False, "threads": 1}
BARYCENTRIC = {"type": "radialvelocity", "refer": "BARY", "m0": {"value": 5, "unit": "km/s"}}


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
        ({"specmode": "cont", "outframe": "", "nchan": 1, "restfreq": "0GHz", "reffreq": 0}, {}),
        ({"uvtaper": ["0arcsec"], "restoringbeam": "0.0arcsec", "savemodel": ""}, {}),
        ({"uvtaper": ["0klambda", "0klambda", "30deg"], "pblimit": -1}, {}),
        ({"deconvolver": "mtmfs", "nterms": 2.0}, {"deconvolver": "mtmfs"}),
        ({"cell": "0.1'"}, {"cell": "0.1arcmin"}),
        (
            {"specmode": "cube", "gridder": "mosaic", "conjbeams": True},
            {"specmode": "cube", "gridder": "mosaic"},
        ),
        ({"restfreq": "1mm"}, {"restfreq": "299792458000.0Hz"}),
        ({"specmode": "cube", "start": -1, "width": "0km/s", "nchan": 0}, {"specmode": "cube"}),
        ({"specmode": "cube", "interpolation": "cubic", "width": 0}, {"specmode": "cube"}),
        (
            {"specmode": "cube", "start": BARYCENTRIC, "veltype": "z"},
            {"specmode": "cube", "start": "5km/s", "outframe": "BARY"},
        ),
        ({"cell": 0.1, "imsize": np.array([64, 32])}, {"cell": "0.1arcsec", "imsize": [64, 32]}),
        ({"cell": ["0.1"], "imsize": (64.0,)}, {"cell": 0.1 * units.arcsec, "imsize": 64}),
        ({"uvtaper": ["100", "50", "30"]}, {"uvtaper": ["100lambda", "50lambda", "30deg"]}),
        ({"uvtaper": [], "restoringbeam": [""], "mask": [], "startmodel": []}, {}),
        ({"datacolumn": "observed", "field": np.int64(3)}, {"datacolumn": "DATA", "field": "3"}),
        ({"pblimit": -0.01, "chanchunks": -1, "interactive": 0}, {"pblimit": 0.01}),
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
        {"veltype": "other", "specmode": "cube"},
        {"start": "5km/s optical", "specmode": "cube"},
        {"start": {"type": "doppler", "m0": {"value": 0.1, "unit": ""}}, "specmode": "cube"},
        {"width": SpectralCoord(1 * units.MHz), "specmode": "cube"},
        {"savemodel": "virtual"},
        {"startmodel": "a.model", "savemodel": "modelcolumn", "niter": 0},
        {"nitre": 3},
    ],
    ids=lambda arguments: next(iter(arguments)),
)
def test_what_would_change_the_science_is_refused_by_name(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        settings_of(**{"gridder": "mosaic"} | arguments)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"specmode": "cube", "veltype": "z", "start": "9000km/s"}, "radio velocities"),
        ({"specmode": "cube", "interpolation": "cubic"}, "taken as 'linear'"),
        ({"savemodel": "modelcolumn", "calcres": False}, "solves for the sky again"),
    ],
)
def test_what_may_surprise_is_warned_of(arguments, words):
    (warning,) = translated({"vis": "a.ms", "imagename": "a"} | arguments).warnings
    assert words in warning


def test_a_run_that_fails_saves_no_model(delivery, tmp_path):
    vis = casa.working_copy(delivery / "uid0_targets.ms", tmp_path)
    before = observing.fingerprint(vis)
    with pytest.raises(InputError, match="regions"):
        brfp_radio.tclean(vis, imagename=tmp_path / "a", savemodel="modelcolumn", mask="no.crtf")
    assert observing.fingerprint(vis) == before


def test_without_restart_the_earlier_images_are_kept(delivery, tmp_path):
    call = {"vis": delivery / "uid0_targets.ms", "imagename": tmp_path / "a", "spw": "1"}
    for side in (16, 18, 20):
        brfp_radio.tclean(**call, imsize=side, cell=0.3, restart=False, **QUICK)
    sides = {path.name: fits.getval(path, "NAXIS1") for path in tmp_path.glob("*.image.fits")}
    assert sides == {"a.image.fits": 16, "a_2.image.fits": 18, "a_3.image.fits": 20}


@pytest.mark.parametrize(
    ("there", "name"),
    [
        ([], "a"),
        (["a.mask", "a.ms", "ab.image", "a_b.image", "a.iter1.image"], "a"),
        (["a.psf.tt0"], "a_2"),
        (["a_7.residual"], "a_8"),
    ],
)
def test_the_unused_name_is_tcleans(tmp_path, there, name):
    for each in there:
        (tmp_path / each).mkdir()
    assert unused_name(str(tmp_path / "a")) == str(tmp_path / name)


def test_taylor_images_replace_those_of_tclean_and_agree_with_it(delivery, tmp_path):
    """tclean, started from our model, must find the residuals that we wrote."""
    call = {"vis": str(delivery / "uid0_targets.ms"), "spw": "0:0~4;20~23,1", "imsize": 48}
    call |= {"cell": 0.3, "deconvolver": "mtmfs", "weighting": "briggs", "pbcor": True}
    casa.run_task("tclean", tmp_path, **call, imagename="a", nterms=3, niter=1)
    result = brfp_radio.tclean(**call, imagename=tmp_path / "a", **QUICK)
    left = {path.name.removeprefix("a") for path in tmp_path.glob("a.*tt[1-4]*") if path.is_dir()}
    assert left == {".image.tt1", ".image.tt1.pbcor", ".model.tt1", ".residual.tt1"}
    model = [casa.pixels(tmp_path / f"a.model.tt{n}").sum() for n in (0, 1)]
    index = result.summary["spectrum"]["source"]
    assert model[1] / model[0] == pytest.approx(index["alpha"], abs=0.05)
    assert index["alpha"] == pytest.approx(3, abs=3 * index["alpha_std"])
    start = ["a.model.tt0", "a.model.tt1"]
    casa.run_task("tclean", tmp_path, **call, imagename="b", startmodel=start)
    ours, theirs = (casa.pixels(tmp_path / f"{each}.residual.tt1") for each in "ab")
    assert np.std(ours - theirs) < 0.25 * np.std(theirs)


def test_a_drawn_mask_is_taken_up_and_kept(delivery, tmp_path):
    call = {"vis": str(delivery / "uid0_targets.ms"), "spw": "1", "imsize": 48, "cell": 0.3}
    corner = "box[[0pix,0pix],[8pix,8pix]]"
    casa.run_task("tclean", tmp_path, **call, imagename="a", mask=corner, niter=1)
    drawn = casa.pixels(tmp_path / "a.mask")
    assert brfp_radio.tclean(**call, imagename=tmp_path / "a", **QUICK).image[26, 21] < 0.05
    np.testing.assert_array_equal(casa.pixels(tmp_path / "a.mask"), drawn)
    brfp_radio.tclean(**call, imagename=tmp_path / "a", mask=corner, **QUICK)
    np.testing.assert_array_equal(casa.pixels(tmp_path / "a.earlier.mask"), drawn)
    # We admit every pixel that a region touches, and CASA those whose centres it holds.
    assert 0 <= (extra := casa.pixels(tmp_path / "a.mask") - drawn).min() <= extra.sum() <= 9


@pytest.mark.parametrize("terms", [{}, {"deconvolver": "mtmfs"}])
def test_casas_residual_is_that_of_the_data_as_they_came(tmp_path, terms):
    casa.casatools()
    window = observing.window(2, step_hz=2e9)
    blocks = [gains.rows_of(window, [gains.SKY] * 2, gains.offsets(1), 0.1, n_times=10)]
    vis = observing.write_ms(tmp_path / "a.ms", [window], blocks, layout=gains.LAYOUT)
    call, term = {"vis": str(vis), "imsize": 48, "cell": 0.3, **terms}, ".tt0" * bool(terms)
    result = brfp_radio.tclean(**call, imagename=tmp_path / "a", **QUICK)
    start = [f"a.model{term}", *["a.model.tt1"] * bool(terms)]
    casa.run_task("tclean", tmp_path, **call, imagename="b", startmodel=start)
    ours, theirs = (casa.pixels(tmp_path / f"{each}.residual{term}") for each in "ab")
    assert np.std(ours - theirs) < 0.1 * np.std(theirs)
    assert np.std(result.residual) < 0.6 * np.std(theirs)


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


def test_a_table_with_no_frequencies_needs_none_unless_the_call_names_one(tmp_path):
    rng = np.random.default_rng(0)
    columns = [*rng.normal(0, 1e5, (2, 500)), *rng.normal([[1], [0]], 0.1, (2, 500)), [100] * 500]
    np.savetxt(vis := tmp_path / "table.txt", np.transpose(columns))
    call = {"vis": vis, "imagename": tmp_path / "a", "imsize": 32, "cell": 0.2, **QUICK}
    assert brfp_radio.tclean(**call).summary["source_flux_jy"] == pytest.approx(1, abs=0.03)
    with pytest.raises(InputError, match="reffreq"):
        brfp_radio.tclean(**call, reffreq="230GHz")
