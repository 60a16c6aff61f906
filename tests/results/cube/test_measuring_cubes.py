"""A cube that was written with no option is loaded, measured, drawn from and predicted."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

import brfp_radio
from brfp_radio.cli.main import run
from brfp_radio.settings.profile import velocity_range
from tests.results.analysis.test_model_data import column, residual_rms
from tests.support import lines
from tests.support.casa import casatools
from tests.support.lines import REST_HZ, STEP_HZ, cube_of, line, lsrk_window, track_of, write_line
from tests.support.observing import fingerprint

SOURCE, BLANK_SKY = 'circle(0.9", 0.6", 2")', 'circle(-2.5", -2.5", 0.8")'
TRUE_JY = line()(lsrk_window().frequency_hz)
WIDTH_KM_S = STEP_HZ / REST_HZ * 299_792.458


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cube")
    result = cube_of(write_line(folder / "a.ms"), threads=1)
    result.write(folder / "out" / "run")
    return result, folder


@pytest.fixture
def result(made, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(made[1] / "out", tmp_path / "out"))
    return made[0]


def test_load_gives_the_cube_back(result):
    loaded = brfp_radio.load("run.moment1.fits")
    assert loaded.summary == result.summary
    loaded.write("again")
    for name in ("image", "psf", "moment0_std", "moment1", "peak_brightness", "spectrum"):
        assert_array_equal(getattr(loaded, name), getattr(result, name))
        assert_array_equal(getattr(brfp_radio.load("again"), name), getattr(result, name))
    ours, theirs = (each.flux([SOURCE, BLANK_SKY]) for each in (loaded, result))
    for name in theirs.colnames[1:]:
        assert_allclose(ours[name], theirs[name], rtol=2e-3, atol=1e-5)


def test_a_region_has_the_lines_spectrum_and_flux(result):
    fluxes = result.flux([SOURCE, BLANK_SKY], pbcor=False)
    source, blank = fluxes
    assert (abs(source["spectrum_jy"] - TRUE_JY) < 3 * source["spectrum_std_jy"]).all()
    flux, std = source["integrated_flux_jy_km_s"], source["integrated_flux_std_jy_km_s"]
    assert flux == pytest.approx(WIDTH_KM_S * TRUE_JY.sum(), abs=2 * std)
    assert fluxes["detected"].tolist() == [True, False]
    # No source that fills a region is measured better than a point.
    assert 1 < blank["forced_flux_std_jy_km_s"] / (0.01 * 3 * WIDTH_KM_S) < 2.5
    assert abs(blank["forced_flux_jy_km_s"]) < 3 * blank["forced_flux_std_jy_km_s"]
    (field,) = result.flux(pbcor=False)
    assert_allclose(field["spectrum_jy"], result.spectrum, atol=1e-5)
    for name in ("integrated_flux_jy_km_s", "integrated_flux_std_jy_km_s"):
        assert field[name] == pytest.approx(result.summary[name], rel=0.05)


def test_the_command_prints_what_the_library_gives(result, capsys):
    assert run(["flux", "run", "--region", SOURCE, "--velocity", "-1.4~3km/s", "--json"]) == 0
    found, (row,) = json.loads(capsys.readouterr().out), result.flux(SOURCE, velocity=(3, -1.4))
    assert [each["channel"] for each in found["channels"]] == [2, 3, 4, 5]
    spectrum = [each["regions"][0]["flux_jy"] for each in found["channels"]]
    assert_allclose(spectrum, row["spectrum_jy"], rtol=1e-3)
    integrated = found["integrated"]["regions"][0]["integrated_flux_jy_km_s"]
    assert integrated == pytest.approx(WIDTH_KM_S * sum(spectrum))
    assert_allclose(
        found["integrated"]["velocity_range_km_s"], [-1.5 * WIDTH_KM_S, 2.5 * WIDTH_KM_S]
    )
    assert run(["flux", "run", "--region", SOURCE, "--channel", "3", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["regions"][0]["flux_jy"] == spectrum[1]
    for path in Path().glob("*.fits"):
        path.unlink()
    assert run(["flux", "run"]) == 0
    assert " Jy km/s" in capsys.readouterr().out


def test_a_profile_encloses_the_flux_of_its_circle(result):
    options = ["--centre", "0.9,0.6", "--width", "0.5arcsec", "--rmax", "2arcsec"]
    assert run(["profile", "run", *options, "--velocity", "0,9"]) == 0
    last = np.genfromtxt("run.profile.csv", delimiter=",", names=True)[-1]
    (circle,) = result.flux(SOURCE, velocity="0~9km/s")
    for name in ("flux_jy_km_s", "flux_std_jy_km_s"):
        assert last[f"enclosed_{name}"] == pytest.approx(circle[f"integrated_{name}"], rel=0.02)
    first = result.profile(centre=(0.9, 0.6), width="0.2arcsec", pbcor=False)[0]
    cleans = first["clean_jy_km_s_per_arcsec2"] * result.beam.sr.to_value("arcsec2")
    assert cleans == pytest.approx(WIDTH_KM_S * TRUE_JY.sum(), rel=0.05)


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
def test_a_diagram_puts_the_source_at_its_offset_and_velocity(result, tmp_path):
    angle = str(np.degrees(np.arctan2(0.9, 0.6)))
    assert run(["pv", "run", "--pa", angle, "--velocity", "-3~4km/s", "--no-pbcor"]) == 0
    image, header = fits.getdata("run.pv.fits", header=True)
    peak = np.unravel_index(image.argmax(), image.shape)
    offset, hertz, stokes = WCS(header).wcs_pix2world([peak[::-1]], 0)[0]
    assert (offset, hertz, stokes) == (pytest.approx(1.08, abs=0.15), pytest.approx(REST_HZ), 1)
    assert image.max() == pytest.approx(1, abs=0.05)
    std = fits.getdata("run.pv-std.fits")[peak]
    assert std == pytest.approx(result.image_std[4, *lines.PIXEL], rel=0.2)
    opened = casatools().image()
    opened.fromfits(str(tmp_path / "pv.im"), "run.pv.fits")
    assert opened.coordsys().axiscoordinatetypes() == ["Linear", "Spectral", "Stokes"]
    opened.close()


def test_a_slit_follows_the_gradient_of_the_velocity_if_there_is_one(result, caplog):
    assert result.pv().slit["pa_deg"] == 90
    assert "no gradient of velocity" in caplog.text
    loaded = brfp_radio.load("run")
    rows, columns = np.indices(loaded.moment1.shape)
    loaded.moment1[:] = 0 * loaded.moment1 + columns - rows
    assert loaded.pv().slit["pa_deg"] == 225


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("flux run --velocity 20~30", "no channel that has data; the cube spans -5.2"),
        ("flux run --velocity 3", "is no range"),
        ("flux run --velocity 1~2mm", "use one of km/s"),
        ("flux run --velocity 1~2 --channel 1", "not both"),
        ("flux run --channel 9", "lacks channel 9"),
        ("profile run --channel 1", "with --save-posterior"),
        ("pv run --pa 0 --centre 9,9", "outside the image"),
        ("pv run --pa 0 --width 1deg", "more than the image"),
        ("pv run --pa 0 --length 1deg", "far past the image"),
        ("pv run --pa 0 -o run.moment0 --overwrite", "would write to the input"),
        ("pv nothing", "is no run"),
    ],
)
def test_bad_input_is_one_message(result, capsys, arguments, message):
    assert run(arguments.split()) == 2
    assert message in capsys.readouterr().err


def test_a_newer_or_damaged_file_is_refused(result):
    whole = Path("run.cube.npz").read_bytes()
    for damaged in whole[: len(whole) // 2], whole[:-60_000] + bytes(20_000) + whole[-40_000:]:
        Path("run.cube.npz").write_bytes(damaged)
        with pytest.raises(brfp_radio.InputError, match="damaged"):
            brfp_radio.load("run").flux()
    np.savez("run.cube.npz", format_version=2)
    with pytest.raises(brfp_radio.InputError, match=r"format 2.*upgrade"):
        brfp_radio.load("run")


@pytest.mark.parametrize(
    "given",
    ["3~9km/s", "9,3", "3km/s ~ 9000m/s", "3000~9000m/s", (3, 9), [3, 9] * units.km / units.s],
)
def test_a_range_of_velocities_is_read(given):
    assert sorted(velocity_range(given).ends) == pytest.approx([3e3, 9e3])


def test_samples_a_report_and_kelvin(made, tmp_path):
    settings = {"samples": 2, "seed": 3, "report": True, "brightness_unit": "K"}
    result = cube_of(made[1] / "a.ms", start=3, nchan=3, **settings)
    result.write(tmp_path / "run")
    loaded = brfp_radio.load(tmp_path / "run")
    drawn, header = fits.getdata(tmp_path / "run.samples.fits", header=True)
    assert [header[f"CTYPE{axis}"] for axis in (3, 4)] == ["FREQ", "SAMPLE"]
    assert_allclose(loaded.samples(3, seed=3)[:2], drawn, atol=1e-3)
    assert (abs(drawn.sum(axis=(2, 3)) - result.spectrum) < 4 * result.spectrum_std).all()
    page = (tmp_path / "run.html").read_text()
    assert "Mean velocity" in page
    assert "Of channel 1, at 0.00 km/s" in page
    assert_allclose(loaded.image, result.image, rtol=1e-6)
    cut = loaded.pv(pa=0, centre=(0.9, 0.6), pbcor=False)
    assert (cut.unit, cut.image.max()) == ("K", pytest.approx(result.image.max(), rel=0.01))


def test_each_data_channel_gets_its_planes_model_and_its_continuum(tmp_path, monkeypatch):
    """Four days apart in the topocentric frame, so that the channels do not line up."""
    monkeypatch.chdir(tmp_path)
    spw, alone = lsrk_window(21, frame="TOPO", centre_hz=lines.topocentric(REST_HZ, 0)), line()
    blocks = [
        track_of(spw, lambda hertz: alone(hertz) + 3, day=day, noise=0.5, seed=day)
        for day in (0, 4)
    ]
    before = fingerprint(write_line(tmp_path / "a.ms", [spw], blocks))
    options = "--specmode cube --imsize 32 --cell 0.3arcsec --no-plot --start -5.2km/s --nchan 9"
    options += " --threads 1 --selfcal off"
    options += " --continuum-spw auto --fitorder 0"
    assert run(["image", "a.ms", *options.split(), "--save-model", "model.ms"]) == 0
    assert fingerprint(tmp_path / "a.ms") == before
    assert_array_equal(column("model.ms", "DATA"), column("a.ms", "DATA"))
    assert residual_rms("model.ms") == pytest.approx(0.5 * lines.NOISE_JY, rel=0.03)
    assert not Path("a.work").exists()
