"""Antenna gains, from files to products."""

from dataclasses import replace

import arcae
import numpy as np
import pytest
from astropy.table import Table

import brfp_radio
from brfp_radio import InputError
from brfp_radio.cli.main import run
from brfp_radio.inference import data_model
from brfp_radio.inference.calibration import Calibration
from brfp_radio.measure.gridding.averages import Averaging
from brfp_radio.workflows import calibration
from tests.support import casa, gains, observing
from tests.support.gains import OPTIONS, SKY, judged

FLAGS = ["--imsize", "48", "--cell", "0.3arcsec", "--no-plot"]
OFFSETS, DRIFTS = gains.offsets(1), gains.offsets(2, 0) + gains.drifts(2)


def image(vis, **settings):
    return brfp_radio.image(vis, **OPTIONS | settings)


def closure_error(table, truth):
    """Each solved gain's error in standard deviations, less what no imager can know."""
    error = np.radians(table["phase"]).reshape(truth.shape) - truth.imag
    pattern = np.column_stack([np.ones(len(truth)), gains.LAYOUT.itrf_m - gains.LAYOUT.itrf_m[0]])
    error -= pattern @ np.linalg.lstsq(pattern, error)[0]
    return np.degrees(error).ravel() / table["phase_std"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("gains")


@pytest.fixture(scope="module")
def twin(folder):
    return image(gains.write(folder / "twin.ms"), selfcal="off")


@pytest.fixture(scope="module")
def steady(folder):
    return image(gains.write(folder / "steady.ms", OFFSETS))


@pytest.fixture(scope="module")
def cured(folder):
    result = image(gains.write(folder / "drifting.ms", DRIFTS), selfcal="auto", plot=True)
    result.write(folder / "cured")
    return result


def test_constant_errors_are_allowed_for(steady, folder):
    trusting = image(folder / "steady.ms", selfcal="off")
    error, held = judged(steady)
    assert error < judged(trusting)[0] / 3
    assert held > 0.85
    assert abs(steady.summary["flux_jy"] - 1) < 3 * steady.summary["flux_std_jy"] < 0.15
    assert steady.summary["noise_scale"] == pytest.approx(0.1, rel=0.1)
    assert trusting.gains is None
    assert trusting.summary["gains"] is None


def test_uvfits_has_gains_too(steady, folder):
    export = {"vis": "steady.ms", "fitsfile": "steady.uvfits", "datacolumn": "data"}
    casa.run_task("exportuvfits", folder, **export)
    np.testing.assert_allclose(
        image(folder / "steady.uvfits").gains["phase"], steady.gains["phase"], atol=0.3
    )


def test_gains_that_diverge_are_given_up(folder, steady, monkeypatch):
    def diverge(*_):
        raise data_model.GainsDivergedError

    monkeypatch.setattr(Calibration, "follow", diverge)
    summary = image(folder / "steady.ms").summary
    assert summary["gains"] is None
    assert any("the calibration is trusted" in each for each in summary["warnings"])


def test_the_table_holds_the_true_gains(steady):
    table = steady.gains
    assert list(table["antenna"]) == list(gains.LAYOUT.names)
    assert np.abs(np.log(table["amplitude"]) - OFFSETS.real.ravel()).max() < 0.02
    assert np.log(table["amplitude"]).mean() == pytest.approx(0, abs=2e-3)
    assert np.abs(closure_error(table, OFFSETS)).max() < 3
    assert steady.summary["gains"]["phase_rms_deg"] == pytest.approx(
        np.degrees(OFFSETS.imag.std()), rel=0.15
    )


def test_clean_and_the_dirty_image_see_corrected_data_only_when_self_calibrated(
    steady, cured, twin, folder
):
    np.testing.assert_allclose(
        steady.dirty, image(folder / "steady.ms", selfcal="off").dirty, atol=1e-5
    )
    raw = image(folder / "drifting.ms", selfcal="off")
    assert np.std(cured.dirty - twin.dirty) < np.std(raw.dirty - twin.dirty) / 3
    for result in (steady, cured):
        assert result.residual.std() < 1.2 * twin.summary["map_noise_jy_per_beam"]


@pytest.mark.parametrize("selfcal", ["constant", "auto"])
def test_clean_data_lose_nothing(twin, folder, selfcal):
    result = image(folder / "twin.ms", selfcal=selfcal)
    assert judged(result)[0] < 1.1 * judged(twin)[0]
    assert result.summary["gains"]["phase_rms_deg"] < 0.2


def test_pure_noise_is_left_alone(tmp_path):
    result = image(gains.write(tmp_path / "a.ms", DRIFTS, skies=[0 * SKY]), selfcal="auto")
    assert not result.summary["detected"]
    assert not result.summary["gains"]["found"]
    assert (result.gains["amplitude"] == 1).all()


def test_drifts_are_cured(cured):
    assert judged(cured)[1] > 0.85
    assert abs(cured.summary["flux_jy"] - 1) < 3 * cured.summary["flux_std_jy"] < 0.15
    assert 0.5 < closure_error(cured.gains, DRIFTS).std() < 1.3
    assert 60 < cured.summary["gains"]["phase_time_scale_s"] < 400
    assert cured.summary["gains"]["amplitude_time_scale_s"] is None


def test_draws_and_region_errors_include_the_gains(steady, twin):
    half = "image; box(12.5, 24.5, 20, 48)"
    flux = steady.flux(half, pbcor=False)[0]
    assert flux["flux_std_jy"] > 1.5 * twin.flux(half, pbcor=False)[0]["flux_std_jy"]
    sums = steady.samples(300)[:, :, 2:22].sum(axis=(1, 2))
    assert sums.std() == pytest.approx(flux["flux_std_jy"], rel=0.15)


def test_a_saved_run_keeps_its_gains_and_their_errors(cured, folder):
    loaded, region = brfp_radio.load(folder / "cured"), "image; circle(21, 27, 4)"
    ours, theirs = (each.flux(region)[0]["flux_std_jy"] for each in (loaded, cured))
    assert ours == pytest.approx(theirs, rel=1e-3)
    written = Table.read(folder / "cured.gains.fits")
    assert written["phase"].unit == "deg"
    for table in (written, loaded.gains):
        np.testing.assert_array_equal(table["phase"], cured.gains["phase"])
    assert (folder / "cured.gains.png").stat().st_size > 10_000


@pytest.mark.parametrize("conjugate", [False, True])
def test_a_calibrated_copy_images_as_the_corrected_data_did(cured, folder, tmp_path, conjugate):
    source = folder / "drifting.ms"
    before = observing.fingerprint(source)
    result = image(source, selfcal="auto", conjugate=True) if conjugate else cured
    result.save_calibrated(tmp_path / "out.ms")
    again = image(tmp_path / "out.ms", selfcal="off", conjugate=conjugate)
    np.testing.assert_allclose(again.dirty, result.dirty, atol=2e-4)
    assert observing.fingerprint(source) == before


def test_a_calibrated_copy_says_so_in_its_history(tmp_path):
    source = gains.write(tmp_path / "a\n'$(b)' é.ms", OFFSETS, n_times=10)
    result = image(source)
    result.save_calibrated(tmp_path / "calibrated.ms")
    result.save_model(tmp_path / "model.ms")
    for name, change in (
        ("calibrated", "gains divided out of DATA"),
        ("model", "model in MODEL_DATA"),
    ):
        with arcae.table(str(tmp_path / f"{name}.ms" / "HISTORY")) as history:
            (message,), (origin,) = history.getcol("MESSAGE"), history.getcol("ORIGIN")
        assert message == f"Copied from {tmp_path}/a\\n'$(b)' é.ms, with the {change}."
        assert origin == f"brfp-radio {brfp_radio.__version__} --save-{name}"


@pytest.mark.parametrize("spectra", [(), ("WEIGHT_SPECTRUM",)])
def test_calibrating_data_replaces_the_imaged_fields_corrected_data(tmp_path, spectra):
    window, blocks = observing.window(1), []
    for field in (0, 1):
        rows = gains.rows_of(window, [SKY], OFFSETS, 0.1, field, 600.0 * field, 10, field=field)
        old = {"CORRECTED_DATA": 2 * rows.data, "WEIGHT": np.full(rows.data.shape[::2], 25.0)}
        old |= dict.fromkeys(spectra, np.full(rows.data.shape, 25.0))
        blocks.append(replace(rows, weight=100.0, columns=old))
    fields = [("target", observing.CENTRE), ("other", observing.CENTRE)]
    header = {"layout": gains.LAYOUT, "optional_columns": ("CORRECTED_DATA", *spectra)}
    source = observing.write_ms(tmp_path / "in.ms", [window], blocks, fields, **header)
    result = image(source, field="target", datacolumn="data")
    result.save_calibrated(tmp_path / "out.ms")
    again = image(tmp_path / "out.ms", field="target", selfcal="off")
    assert again.summary["flux_jy"] == pytest.approx(1, abs=0.05)
    assert again.summary["noise_scale"] == pytest.approx(1, abs=0.1)
    before, after = observing.contents(source), observing.contents(tmp_path / "out.ms")
    imaged = before["FIELD_ID"] == 0
    np.testing.assert_array_equal(after["CORRECTED_DATA"][imaged], after["DATA"][imaged])
    np.testing.assert_array_equal(after["SIGMA"], before["SIGMA"])
    for name in ("WEIGHT", *spectra):
        np.testing.assert_allclose(after[name][imaged], 100, rtol=1e-6)
    for name in before:
        np.testing.assert_array_equal(after[name][~imaged], before[name][~imaged])


def test_each_file_has_gains_of_its_own(tmp_path):
    truths = gains.offsets(3), gains.offsets(4)
    paths = [
        gains.write(tmp_path / f"{n}.ms", each, seed=n, start_s=3600.0 * n, n_times=20)
        for n, each in enumerate(truths)
    ]
    result = image(paths)
    for number, truth in enumerate(truths):
        assert np.abs(closure_error(result.gains[result.gains["file"] == number], truth)).max() < 3
    assert result.summary["noise_scale"] == pytest.approx(0.1, rel=0.1)


def test_a_mosaics_pointings_share_their_gains(tmp_path):
    window, places = observing.window(1), [(-7, 0), (7, 1), (0, -8)]
    blocks = [
        gains.rows_of(window, [SKY], OFFSETS, 0.05, n, 600.0 * n, 20, place, field=n)
        for n, place in enumerate(places)
    ]
    fields = [("cloud", observing.shifted(observing.CENTRE, *place)) for place in places]
    path = observing.write_ms(tmp_path / "a.ms", [window], blocks, fields, layout=gains.LAYOUT)
    centre = f"ICRS {observing.CENTRE.ra_rad}rad {observing.CENTRE.dec_rad}rad"
    result = image(path, phasecenter=centre)
    assert np.abs(closure_error(result.gains, OFFSETS)).max() < 3
    assert result.summary["noise_scale"] == pytest.approx(0.05, rel=0.15)
    assert judged(result, SKY * result.pb)[1] > 0.85


def test_few_averages_serve_as_well_as_many(steady, folder, monkeypatch):
    monkeypatch.setitem(calibration.AVERAGING, "constant", Averaging(seconds=1200, capacity=1))
    monkeypatch.setattr("brfp_radio.measure.gridding.averages.PIXELS_PER_AVERAGE", 8)
    coarse = image(folder / "steady.ms")
    assert np.abs(coarse.image - steady.image).max() < steady.image_std.max()
    monkeypatch.setattr(data_model, "MOST_SMEARING", 0.0)
    refused = image(folder / "steady.ms")
    assert refused.gains is None
    assert any("calibration is trusted" in each for each in refused.summary["warnings"])


def test_cross_validation_counts_the_gains(folder):
    chi2 = {
        mode: image(folder / "drifting.ms", selfcal=mode, cross_validate=True).summary[
            "cross_validation"
        ]
        for mode in ("off", "auto")
    }
    assert chi2["auto"]["brfp_chi2"] == pytest.approx(0.1**2, rel=0.1)
    assert chi2["off"]["brfp_chi2"] > 3 * chi2["auto"]["brfp_chi2"]


LINE = [0.02 * SKY, gains.blob(22, 20, 1.5), gains.blob(25, 27, 1.5), 0.02 * SKY]


def test_a_cubes_channels_share_one_set(tmp_path):
    cube = image(
        gains.write(tmp_path / "a.ms", OFFSETS, skies=LINE), specmode="cubedata", threads=1
    )
    assert len(cube.gains) == gains.N_ANTENNAS
    assert np.abs(closure_error(cube.gains, OFFSETS)).max() < 3
    assert [each["noise_scale"] for each in cube.summary["channels"]] == pytest.approx(
        [0.1] * 4, rel=0.12
    )
    assert (np.abs(cube.spectrum - [0.02, 1, 1, 0.02]) < 3 * cube.spectrum_std).all()
    assert cube.residual[1:3].std() < 1.2 * cube.summary["map_noise_jy_per_beam"]


@pytest.mark.parametrize("given", [False, True])
def test_a_cube_gets_the_continuums_drifts(cured, folder, tmp_path, given):
    path = gains.write(tmp_path / "line.ms", DRIFTS, skies=LINE, seed=7)
    how = {"gains": folder / "cured"} if given else {"selfcal": "auto"}
    cube = image(path, specmode="cubedata", threads=1, **how)
    assert cube.residual[1:3].std() < 1.3 * cube.summary["map_noise_jy_per_beam"]
    assert cube.summary["noise_scale"] < 0.125
    assert len(cube.gains) == DRIFTS.size
    assert closure_error(cube.gains, DRIFTS).std() < 1.5


def test_gains_of_another_observation_are_refused(cured, folder, tmp_path):
    later = gains.write(tmp_path / "later.ms", start_s=86_400.0, n_times=4)
    with pytest.raises(InputError, match="another observation"):
        image(later, gains=folder / "cured")
    with pytest.raises(InputError, match="does not exist"):
        image(later, gains=tmp_path / "missing")
    (tmp_path / "cut.gains.fits").write_bytes((folder / "cured.gains.fits").read_bytes()[:7000])
    with pytest.raises(InputError, match="not a whole table"):
        image(later, gains=tmp_path / "cut")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--selfcal", "off", "--save-calibrated", "x.ms"], "no gains to apply"),
        (["--save-calibrated", "x.ms", "--save-model", "x.ms"], "name them apart"),
        (["--save-calibrated", "{vis}"], "would write to the input"),
        (["--gains", "{run}", "-o", "{run}", "--overwrite"], "would write to the input"),
    ],
)
def test_the_command_refuses_before_it_images(
    cured, folder, tmp_path, monkeypatch, capsys, flags, message
):
    monkeypatch.chdir(tmp_path)
    names = {"vis": folder / "drifting.ms", "run": folder / "cured"}
    assert run(["image", str(names["vis"]), *FLAGS, *(f.format(**names) for f in flags)]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_table_is_imaged_as_it_is(tmp_path):
    uv = np.random.default_rng(0).normal(0, 5e4, (400, 2))
    noise = np.random.default_rng(1).normal(0, 0.1, (400, 2))
    np.savetxt(
        tmp_path / "a.txt", np.column_stack([uv, noise + np.array([1, 0]), np.full(400, 100)])
    )
    result = image(tmp_path / "a.txt", selfcal="auto", uv_unit="lambda")
    assert result.gains is None
    assert any("names no antennas" in each for each in result.summary["warnings"])
