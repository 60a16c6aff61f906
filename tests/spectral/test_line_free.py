import numpy as np
import pytest

import brfp_radio
from brfp_radio import InputError
from brfp_radio.settings.selection import Selection
from brfp_radio.spectral.line_free import line_free_spw
from tests.support import lines, pipeline

RANGES = "229.9800~229.9940GHz LSRK\n230.0060~230.0200GHz LSRK\n"
FREE = "0:0~5;18~23"


@pytest.fixture(scope="module")
def vis(tmp_path_factory):
    return sorted(pipeline.write_delivery(tmp_path_factory.mktemp("delivery")).glob("*.ms"))


def chosen(vis, folder, text, **selection):
    (folder / "cont.dat").write_text(text)
    return line_free_spw(vis, Selection(cont_dat=str(folder / "cont.dat"), **selection))


@pytest.mark.parametrize(
    ("text", "spw", "warning"),
    [
        (pipeline.CONT_DAT, f"{FREE},1:0~1", ""),
        (pipeline.CONT_DAT.replace("X1#", "X77#").replace("\n", "\r\n"), f"{FREE},1:0~1", ""),
        (f"Field: HD 1\nSpectralWindow: 0\n{RANGES}SpectralWindow: 1\nALL", f"{FREE},1:0~1", ""),
        (f"Field: HD 1\nSpectralWindow: 0\n{RANGES}SpectralWindow: 1\nNONE", FREE, "no line-free"),
        (f"Field: HD_1\nSpectralWindow: 17\n{RANGES}", f"{FREE},1:0~1", "has no ranges"),
        (
            f"Field: HD 1\nSpectralWindow: 1\n{RANGES}SpectralWindow: 0\n244.5~246GHz LSRK",
            f"{FREE},1:1",
            "",
        ),
    ],
)
def test_each_execution_gets_the_channels_of_its_day(vis, tmp_path, caplog, text, spw, warning):
    assert chosen(vis, tmp_path, text) == (spw, spw)
    assert warning in caplog.text if warning else not caplog.text


def test_spw_narrows_them(vis, tmp_path):
    assert chosen(vis, tmp_path, pipeline.CONT_DAT, spw="0:3~19") == ("0:3~5;18~19",) * 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Field: other\nSpectralWindow: 0\nALL", "no field 'HD 1', only other"),
        ("Field: HD 1\nSpectralWindow: 0\n230~229GHz LSRK", "line 3"),
        ("Field: HD 1\nSpectralWindow: 0\nNONE\nSpectralWindow: 1\nNONE", "leaves no channel"),
    ],
)
def test_refusals(vis, tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        chosen(vis, tmp_path, text)


def test_the_continuum_has_no_line_and_the_cube_no_continuum(vis):
    cont_dat = vis[0].parent / "cont.dat"
    continuum = brfp_radio.image(vis, spw="0", cont_dat=cont_dat, **lines.GRID)
    assert continuum.image[lines.PIXEL] == pytest.approx(0.3, abs=0.01)
    axis = {"start": "229.996GHz", "width": "1MHz", "nchan": 5, "restfreq": "230GHz"}
    cube = lines.cube_of(vis, spw="0:6~17", cont_dat=cont_dat, threads=1, **axis)
    np.testing.assert_allclose(
        lines.on_source(cube.dirty), lines.line()(cube.frequency_hz), atol=0.07
    )
