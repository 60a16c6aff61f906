"""Cross hands that have no weight anywhere are absent, and not flagged."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

from brfp_radio import InputError
from tests.support.observing import (
    LAYOUT,
    N_ROWS,
    N_TIMES,
    assert_shows_source,
    n_visibilities,
    opened,
    scan_of,
    window,
    write_ms,
)

LINEAR, CIRCULAR = ("XX", "XY", "YX", "YY"), ("RR", "RL", "LR", "LL")
CROSS = np.array([False, True, True, False])
N_CHANNELS = 3
WHOLE = N_ROWS * N_CHANNELS
ON_DV02 = np.tile((np.array(LAYOUT.pairs) == 2).any(axis=0), N_TIMES)


def spw(hands=LINEAR, first_hz=230e9):
    return window(N_CHANNELS, first_hz, correlations=hands)


def scan(unweighted=False, flagged=False, day=0, **details):
    """The first two say which rows' cross hands have no weight, and which are flagged."""
    rows = scan_of(details.pop("spw", spw()), **details)
    unweighted, flagged = (
        np.broadcast_to(x, N_ROWS)[:, None] & CROSS for x in (unweighted, flagged)
    )
    time_s = rows.time_s + 86400 * day
    return replace(rows, weight=1.0 * ~unweighted, flag=flagged[:, None], time_s=time_s)


@pytest.mark.parametrize(("unweighted", "flagged"), [(True, True), (True, False), (False, True)])
def test_a_file_without_them_gives_i_but_not_q(tmp_path, caplog, unweighted, flagged):
    vis = write_ms(tmp_path / "a.ms", [spw()], [scan(unweighted, flagged)])
    observation = opened(vis)
    assert n_visibilities(observation) == WHOLE
    assert_shows_source(observation)
    assert caplog.text.count("count as absent. Stokes I is made from the parallel hands") == 1
    for stokes in ("Q", "IQUV", "IV"):
        with pytest.raises(InputError, match=rf"Stokes {stokes} needs them. Choose --stokes I\."):
            opened(vis, stokes=stokes)


def test_circular_feeds_still_give_v(tmp_path):
    vis = write_ms(tmp_path / "a.ms", [spw(CIRCULAR)], [scan(True, True)])
    (part,) = opened(vis, stokes="IV").parts
    (chunk,) = replace(part, is_polarised=True).chunks()
    assert chunk.weights.all()
    assert not chunk.values.any()


@pytest.mark.parametrize(
    ("other", "n_lacking", "words"),
    [
        (scan(True, True, window=1, spw=spw(first_hz=232e9)), WHOLE, "In window 1 of a.ms, the"),
        (scan(False, True, day=9), WHOLE, "in 1 of 2 executions"),
        (scan(ON_DV02, ON_DV02, day=9), ON_DV02.sum() * N_CHANNELS, "cross hands of DV02 have"),
        (scan(ON_DV02, False, day=9), ON_DV02.sum() * N_CHANNELS, "cross hands of DV02 have"),
    ],
    ids=["window", "execution", "antenna", "unflagged antenna"],
)
def test_a_part_of_a_file_may_lack_them(tmp_path, caplog, other, n_lacking, words):
    """The flag on the first row, whose cross hands are present, still loses that row."""
    blocks = [scan(flagged=np.arange(N_ROWS) == 0), other]
    vis = write_ms(tmp_path / "a.ms", [spw(), spw(first_hz=232e9)], blocks)
    assert n_visibilities(opened(vis)) == 2 * WHOLE - N_CHANNELS
    assert words in caplog.text
    polarised = opened(vis, stokes="IQU")
    assert n_visibilities(polarised) == 2 * WHOLE - N_CHANNELS - n_lacking
    assert not any(chunk.n_invalid for chunk in polarised.chunks())
    assert "those rows are left out" in caplog.text


@pytest.mark.parametrize(
    ("unweighted", "flagged"), [(False, ON_DV02), (np.arange(N_ROWS) < 45,) * 2]
)
def test_flags_on_cross_hands_that_exist_lose_the_sample(tmp_path, caplog, unweighted, flagged):
    vis = write_ms(tmp_path / "a.ms", [spw()], [scan(unweighted, flagged)])
    assert n_visibilities(opened(vis)) == (~flagged).sum() * N_CHANNELS
    assert not caplog.text


def test_one_of_several_files_may_lack_them(tmp_path, caplog):
    vis = [write_ms(tmp_path / f"{n}.ms", [spw()], [scan(n == 1, n == 1, n)]) for n in range(2)]
    assert n_visibilities(opened(vis)) == 2 * WHOLE
    assert n_visibilities(opened(vis, stokes="IQU")) == WHOLE
    assert "Going on without 1.ms. The cross hands" in caplog.text


@pytest.mark.parametrize("seed", range(8))
def test_the_search_equals_reading_everything(tmp_path, seed):
    random, blocks, expected = np.random.default_rng(seed), [], 0
    for day in range(3):
        rows = [scan(day=day, scan=number) for number in range(1, 6)]
        shape = len(rows), N_ROWS, N_CHANNELS, 4
        weights = 1.0 * (random.random((*shape[:2], 4)) > CROSS * random.choice([0, 0.8, 0.9, 1]))
        flags = random.random(shape) < np.where(CROSS, random.choice([0.1, 0.97, 1]), 0.1)
        blocks += [
            replace(r, weight=w, flag=f) for r, w, f in zip(rows, weights, flags, strict=True)
        ]
        is_good, is_flagged = ~flags[..., ~CROSS].any(axis=-1), flags[..., CROSS].any(axis=-1)
        weighted = is_good & weights[..., None, CROSS].all(axis=-1)
        pairs = np.array([rows[0].antenna1, rows[0].antenna2])
        are_present = np.isin(pairs, pairs[:, weighted.any(axis=(0, 2))]).all(axis=0)
        are_present &= (weighted & ~is_flagged).any()
        expected += (is_good & ~(is_flagged & are_present[:, None])).sum()
    assert n_visibilities(opened(write_ms(tmp_path / "a.ms", [spw()], blocks))) == expected


@pytest.mark.parametrize("weight", [0, -1])
def test_uvfits_whose_cross_hands_have_no_weight(shared, tmp_path, weight):
    with fits.open(shared("data/sgra-eht.uvfits")) as hdus:
        hdus[0].data.data[..., 2:, 2] = weight
        hdus.writeto(tmp_path / "a.uvfits", output_verify="ignore")
    assert n_visibilities(opened(tmp_path / "a.uvfits")) == 17_529
    with pytest.raises(InputError, match="Stokes IQU needs them"):
        opened(tmp_path / "a.uvfits", stokes="IQU")
