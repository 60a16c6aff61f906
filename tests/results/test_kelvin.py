"""Brightness in kelvin, against radio_beam."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import units
from astropy.io import fits

import brfp_radio
from brfp_radio.results.result import CubeResult
from tests.support import lines


def kelvin_per_jy(beam, hertz):
    return beam.jtok(hertz * units.Hz).to_value("K")


@pytest.fixture(scope="module")
def vis(tmp_path_factory):
    spw = lines.lsrk_window(3, 10e9)
    rows = lines.track_of(spw, lambda hertz: np.full(hertz.shape, 0.3))
    return lines.write_line(tmp_path_factory.mktemp("kelvin") / "a.ms", [spw], [rows])


def test_each_channel_takes_its_own_beam_and_frequency(vis, tmp_path):
    cube = lines.cube_of(vis, brightness_unit="k", threads=1)
    cube.write(tmp_path / "a")
    whole = cube._stack.whole
    in_jy = replace(cube._stack, whole=replace(whole, summary=whole.summary | {"settings": {}}))
    in_jy = CubeResult(in_jy, cube._workdir)
    assert lines.on_source(in_jy.image) == pytest.approx(0.3, abs=0.04)
    by_channel = [kelvin_per_jy(*each) for each in zip(cube.beams, cube.frequency_hz, strict=True)]
    for name, unit, factor in [
        ("image-std", "K", np.reshape(by_channel, (-1, 1, 1))),
        ("moment0", "K.km/s", kelvin_per_jy(cube.beam, lines.REST_HZ)),
        ("mean", "Jy/pixel", 1),
    ]:
        data, header = fits.getdata(tmp_path / f"a.{name}.fits", header=True)
        assert header["BUNIT"] == unit
        for array in (data.squeeze(), getattr(cube, name.replace("-", "_"))):
            expected = getattr(in_jy, name.replace("-", "_")) * factor
            np.testing.assert_allclose(array, expected, rtol=1e-5, atol=1e-12)


def test_a_plane_in_kelvin_is_loaded_measured_and_compared(vis, tmp_path):
    brfp_radio.image(vis, **lines.GRID, brightness_unit="K", plot=False).write(tmp_path / "a")
    plane = brfp_radio.load(tmp_path / "a")
    factor = kelvin_per_jy(plane.beam, plane.summary["frequency_hz"])
    assert plane.image[lines.PIXEL] == pytest.approx(0.3 * factor, rel=0.1)
    np.testing.assert_allclose(fits.getdata(tmp_path / "a.image.fits").squeeze(), plane.image)
    assert plane.flux()["flux_jy"][0] == pytest.approx(0.3, abs=0.04)
    assert np.nanmax(np.abs(plane.compare(tmp_path / "a.image.fits").difference)) < 1e-4
