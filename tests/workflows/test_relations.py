"""Ways of storing the same observation give the same image, with the same errors."""

from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import brfp_radio
from brfp_radio.io.frames import format_direction
from brfp_radio.io.vis.writing.ms_writer import NewRows, NewWindow
from tests.support import casa, lines
from tests.support.observing import CENTRE, fringes, shifted, write_ms

# UVFITS has no ICRS, and CASA exports such a field under the name J2000.
FIELD = replace(CENTRE, frame="J2000")
PER_ROW = ("time_s", "antenna1", "antenna2", "uvw_m", "data", "weight", "flag")


@dataclass
class Case:
    """A seeded observation: a few sources, uneven weights on any scale, and some flags."""

    chance: np.random.Generator
    spw: NewWindow
    rows: NewRows
    noise_scale: float
    settings: dict
    folder: Path

    @classmethod
    def of(cls, seed, folder):
        chance = np.random.default_rng(seed)
        spw = lines.lsrk_window(3, chance.choice([-1, 1]) * lines.STEP_HZ)
        rows = lines.track_of(spw, np.zeros_like, seed=seed)
        sources = [shifted(CENTRE, *chance.uniform(-2, 2, 2)) for _ in range(3)]
        sky = sum(
            chance.uniform(0.2, 0.6) * fringes(rows.uvw_m, spw.frequency_hz, each, CENTRE)
            for each in sources
        )
        noise, scale = chance.uniform(0.7, 1.4, (lines.N_ROWS, 1)), 10 ** chance.uniform(-1, 1)
        rows = replace(
            rows,
            data=sky[..., None] + rows.data * noise[..., None],
            weight=rows.weight * (scale / noise) ** 2,
            flag=chance.random((lines.N_ROWS, 3, 1)) < 0.05,
            interval_s=1.0,
        )
        settings = [{"weighting": "briggs"}, {"specmode": "cube"}][seed % 2]
        return cls(chance, spw, rows, scale, settings, folder)

    def write(self, name, rows=None):
        path, fields = self.folder / name, [("disc", FIELD)]
        return write_ms(path, [self.spw], [rows or self.rows], fields, layout=lines.LAYOUT)

    def some(self, index):
        return replace(self.rows, **{name: getattr(self.rows, name)[index] for name in PER_ROW})

    def through(self, task, **parameters):
        casa.run_task(task, self.folder, **parameters)

    def image(self, vis, **more):
        settings = {"phasecenter": format_direction(FIELD), "threads": 1, **self.settings}
        return brfp_radio.image(vis, **lines.GRID, **settings, **more)


def reordered(case):
    return case.write("reordered.ms", case.some(case.chance.permutation(lines.N_ROWS)))


def with_baselines_reversed(case):
    rows, turned = case.rows, case.chance.random(lines.N_ROWS) < 0.5
    rows = replace(
        rows,
        antenna1=np.where(turned, rows.antenna2, rows.antenna1),
        antenna2=np.where(turned, rows.antenna1, rows.antenna2),
        uvw_m=np.where(turned[:, None], -rows.uvw_m, rows.uvw_m),
        data=np.where(turned[:, None, None], rows.data.conj(), rows.data),
    )
    return case.write("reversed.ms", rows)


def split_in_time(case, name="time"):
    cuts = [0, 66 * case.chance.integers(3, 8), lines.N_ROWS]
    return [case.write(f"{name}-{a}.ms", case.some(slice(a, b))) for a, b in pairwise(cuts)]


def split_by_casa(case):
    case.through("split", vis=case.write("whole.ms"), outputvis="split.ms", datacolumn="data")
    return case.folder / "split.ms"


def concatenated(case):
    pieces = [str(each) for each in split_in_time(case, "piece")]
    case.through("concat", vis=pieces, concatvis="joined.ms")
    return case.folder / "joined.ms"


def phase_shifted(case):
    centre = format_direction(shifted(FIELD, *case.chance.uniform(-5, 5, 2)))
    case.through("phaseshift", vis=case.write("own.ms"), outputvis="moved.ms", phasecenter=centre)
    return case.folder / "moved.ms"


def exported(case):
    case.through("exportuvfits", vis=case.write("out.ms"), fitsfile="a.uvfits", datacolumn="data")
    return case.folder / "a.uvfits"


@pytest.fixture(scope="module", params=range(2))
def original(request, tmp_path_factory):
    """The case, and its images under the measured noise and under the true noise."""
    case = Case.of(request.param, tmp_path_factory.mktemp("relations"))
    vis = case.write("original.ms")
    return case, case.image(vis), case.image(vis, noise_scale=case.noise_scale)


def stored_as(way, case):
    return way(replace(case, chance=np.random.default_rng(list(way.__name__.encode()))))


def assert_same(after, before):
    np.testing.assert_allclose(after.pb, before.pb, atol=1e-3)
    np.testing.assert_allclose(after.dirty, before.dirty, atol=1e-3 * before.dirty.max())
    np.testing.assert_allclose(after.image_std, before.image_std, rtol=0.02)
    assert np.abs((after.image - before.image) / before.image_std).max() < 0.1


def map_noise(result):
    return [x["map_noise_jy_per_beam"] for x in result.summary.get("channels", [result.summary])]


@pytest.mark.parametrize(
    "way", [reordered, with_baselines_reversed, split_by_casa, phase_shifted, exported]
)
def test_the_image_and_its_errors_stay(original, way):
    case, before, _ = original
    assert_same(case.image(stored_as(way, case)), before)


@pytest.mark.parametrize("way", [split_in_time, concatenated])
def test_pieces_give_the_whole(original, way):
    """A cut parts the blocks in which the noise is measured, so that agrees within its error."""
    case, measured, given = original
    vis = stored_as(way, case)
    assert_same(case.image(vis, noise_scale=case.noise_scale), given)
    after = case.image(vis)
    assert map_noise(after) == pytest.approx(map_noise(measured), rel=0.03)
    np.testing.assert_allclose(after.dirty, measured.dirty, atol=1e-3 * measured.dirty.max())
