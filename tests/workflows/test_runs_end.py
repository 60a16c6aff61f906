"""Inputs that could run away give a sensible image, or a refusal before any work."""

import numpy as np
import pytest

import brfp_radio
from brfp_radio import InputError
from brfp_radio.measure.grid import ARCSEC
from brfp_radio.workflows import image as workflow
from tests.support import vlbi
from tests.support.point_sources import GRID, Scene


def test_sparse_vlbi_needs_no_options(tmp_path):
    result = brfp_radio.image(vlbi.write_table(tmp_path / "ring.txt"))
    assert max(result.mean.shape) <= 256
    assert any("far shorter than all the others" in each for each in result.summary["warnings"])
    offsets = np.indices(result.mean.shape) - len(result.mean) // 2
    radius = np.hypot(*offsets) * result.summary["grid"]["cell_arcsec"] * ARCSEC / vlbi.RING_RAD
    assert result.mean[radius < 2].sum() == pytest.approx(vlbi.RING_JY, rel=0.1)
    assert result.mean[abs(radius - 1) < 0.2].mean() > 3 * result.mean[radius < 0.5].mean()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"restoringbeam": "0.5deg"}, "wider than the limit of 7.68arcsec"),
        ({"restoringbeam": "70arcsec", "imsize": 1024}, "wider than the limit of 61.4arcsec"),
        ({"restoringbeam": "0.5deg", "specmode": "cube"}, "wider than the limit"),
        ({"restoringbeam": "1arcsec,1mas"}, "narrower than a pixel"),
        ({"uvtaper": "200lambda"}, "--uvtaper 200lambda gives a beam wider than the limit"),
        ({"samples": 100_000, "imsize": 1024}, "limit of 50.0 GB; use 11920 or fewer"),
    ],
)
def test_absurd_sizes_are_refused_before_the_work(tmp_path, monkeypatch, settings, message):
    monkeypatch.setattr(workflow, "image_plane", None)
    with pytest.raises(InputError, match=message):
        brfp_radio.image(Scene().write(tmp_path / "data.ms"), **GRID | settings)
