"""Whatever text a parser is given, it returns something usable or raises InputError.

BRFP_FUZZ_CASES sets the number of cases for each parser.
"""

import json
import os
import random
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

from brfp_radio.errors import InputError
from brfp_radio.io.config import read_config
from brfp_radio.io.frames import parse_direction
from brfp_radio.io.pipeline.cont_dat import read_cont_dat
from brfp_radio.io.regions.apertures import apertures_of
from brfp_radio.io.tables.layout import is_layout, read_layout
from brfp_radio.io.tables.series import read_series, read_spectrum
from brfp_radio.io.vis.open import existing, open_dataset, open_observation
from brfp_radio.io.vis.selection.rows import row_filter
from brfp_radio.settings.image import Settings
from brfp_radio.settings.selection import Selection
from brfp_radio.workflows.pipeline.replay import jobs_of
from tests.io.regions.test_apertures import COORDINATES, GRID
from tests.support import observing

CASES = int(os.environ.get("BRFP_FUZZ_CASES", "200"))
ODDITIES = (
    *"[](){}<>,;:.~^&!*?@#%/\\\"'=+-_| \t\n\r\0\x0b\x1a\x85\ufeff\xa0µλ−²٣İ",
    *("", "0", "-0", "-1", "1e999", "1e308", "-1e308", "1e-320", "1e30", "1e9", "nan", "inf"),
    *("9" * 30, "9" * 5000, "[" * 40, "---", "#N/A", "true", "null", "~nobody/", "\\u0000"),
    *("pix", "deg", "mJy", "GHz", "klambda", "coord=", "2024/05/01", "PM", "a{99999999999}"),
)
SAMPLES = {
    "selection": [
        "field 0~2,HD*",
        'field "HD 142527",/J.*/',
        "spw 1:0~9;12~15^2,*:230.1~230.2GHz",
        "uvrange 15~500m,>40klambda",
        "antenna 0&1;!2,3&&;A*@P*",
        "scan 4~9,<2",
        "intent *TARGET*,/CAL.+/",
        "timerange 2024/06/05/03:10:00~03:50:00,>03:10:00,03:10:00+00:20:00",
        "phasecenter ICRS 15h56m41.9 -42d19m23.3",
    ],
    "regions": [
        "circle(51,51,12) # text={a}\n-box(50,50,3,4,30)\npoint(3,4)",
        "image\npolygon(1,2,30,4,5,60)\nannulus(50,50,3,6,9)\nellipse(9,9,3,2,10)",
        'icrs; ellipse(16:00:00.1,-59:59:59.5,1.2",1",30)\ngalactic; circle(325.4,-5.3,2")',
        "#CRTFv0\nglobal coord=J2000\ncircle[[16:00:00.1, -059.59.59.5], 1.2arcsec] label='a'",
        'ellipse(-1arcsec,0,2",1",30)\npolygon(0",0",1",0,0,2")',
        "mask=['rotbox[[1arcsec,0],[2arcsec,1arcsec],3deg]', 'circle[[0,0],3pix]']",
        "box[[1pix,2pix],[30pix,40pix]]\n-annulus[[9pix,9pix],[2pix,5pix]]",
        "rotbox[[240deg,-60deg],[3arcsec,2arcsec],20deg] coord=B1950\n"
        "centerbox[[9pix,9pix],[3pix,4pix]]",
        "ellipse[[9pix,9pix],[5pix,3pix],20deg] coord=GALACTIC\n"
        "poly[[1pix,2pix],[30pix,4pix],[240deg,-60deg]]",
    ],
    "uv table": [
        "# u v Re Im sigma\n# [lambda] [lambda] [mJy] [mJy] [mJy]\n"
        "1e5 2e5 1.5 0.1 2\n-3e5 1e5 1 0 2",
        "id\tu[m]\tv[m]\tamp\tphase[deg]\tw\tfreq[GHz]\tflag\n"
        "\t10\t20\t1\t30\t2\t230\t0\n2\t5\t8\t1\t0\t2\t231\t0",
        "# wavelength[m] = 0.001\n# in mJy\n10;20;1,5;0;2\n30;40;1;0,5;2",
        '"u","v","amp","phase","w[1/mJy^2]"\n---,---\n1e5,2e5,1,3.1,2\n3e5,2e5,1,-1,2',
    ],
    "series": [
        "time,flux,err\n0,1.5,0.1\n0.5,-2,0.2\n1,3,0.1",
        "date level\n2024/05/01 12:00 PM 1.5\n2024/05/13 01:30 AM 2.5",
        "date;y\n30 Jan 2024;1,5\n31.01.2024 12:00+02:00;2",
        "freq re im\n[Hz] [Jy] [Jy]\n0.1 1 -2\n0.2 3 4",
    ],
    "layout": [
        "# observatory=ALMA\n# coordsys=LOC\n0 0 0 12 A1\n30 40 0 12 A2\n-5 9 1 7 A3",
        "# coordsys=UTM\n# zone=19\n# datum=SAM56\n# hemisphere=S\n"
        "627801 7453100 5029 12\n627901 7453150 5029 12",
        "# coordsys=XYZ\n2225061 -5440061 -2481681 12\n2225161 -5440011 -2481691 12",
        "# COFA=-67.7,-23.0\nname,east[km],north[km],diam\na,0,0,12\nb,1,2,12",
    ],
    "cont.dat": [
        "Field: HD\n\nSpectralWindow: 1 X1#SW-01\nFlags: ALLCONT\n230.08~230.09GHz LSRK",
        "Field: a\nSpectralWindow: 17\nNONE\nSpectralWindow: 19\nALL",
    ],
    "log": [
        "# a\ntclean(vis=['a.ms'], imagename='a.iter1', imsize=[108, 108], cell=['1.2arcsec'],\n"
        "  pblimit=-0.1, uvtaper=['1', '2', '3'], mask='', weighting='briggs', robust=0.5)",
        "tclean('a.ms', imagename='b', specmode='cube', start=3, width='1MHz', restfreq=[2e11],\n"
        "  nchan=4, restoringbeam='common', gridder='mosaic', phasecenter=0, spw=['1:2~3'])",
    ],
    "toml": [
        'vis = ["a.ms"]\noutput = "o"\nimsize = [64, 32]\ncell = "0.1arcsec"\nrobust = 0.5\n'
        "plot = false",
        'specmode = "cube"\nstart = "-5km/s"\nnchan = 40\nspw = ["1", "2"]\nrestfreq = "230GHz"',
        'uvtaper = "200klambda"\nrestoringbeam = "1arcsec,0.5arcsec,3deg"\nmax-memory = "8GB"\n'
        'single-dish = "a.fits"\ntotal-flux = "5Jy"\nthreads = 2',
    ],
    "json": [
        json.dumps({"format_version": 1, "vis": ["a.ms"], "settings": {"imsize": "64", "seed": 0}})
    ],
}


def mutated(samples, chance):
    """A sample with a few of its words or marks replaced, dropped, repeated or swapped."""
    words = re.findall(r"\d+(?:\.\d+)?|[a-zA-Z]+|.", chance.choice(samples), re.DOTALL)
    others = re.findall(r"\w+|.", chance.choice(samples), re.DOTALL)
    numbers = [each for each in ODDITIES if each[-1:].isdigit() or each in ("nan", "inf")]
    for _ in range(chance.choice([1, 1, 2, 3, 6])):
        at = chance.randrange(len(words))
        word, odd = words[at], chance.choice(numbers if words[at].isdigit() else ODDITIES)
        words[at] = chance.choice([odd, odd, word + odd, "", word * 2, chance.choice(others)])
    return "".join(words)


def read_selection(text, path, catalogue):
    name, _, string = text.partition(" ")
    if name == "phasecenter":
        assert abs(parse_direction(string).dec_rad) <= np.pi / 2
    elif name in ("field", "spw", "uvrange", "antenna", "scan", "intent", "timerange"):
        assert row_filter(Selection(**{name: string}), catalogue).channels


def read_regions(text, path, catalogue):
    for each in apertures_of(path, COORDINATES, GRID.shape):
        assert each.point or ((each.cover >= 0) & (each.cover <= 1)).all()


def read_uv_table(text, path, catalogue):
    for chunk in open_observation(path).chunks():
        assert all(np.isfinite(each).all() for each in (chunk.uvw_m, chunk.values, chunk.weights))


def read_either_series(text, path, catalogue):
    series = (read_spectrum if text.startswith("freq") else read_series)(path)
    assert np.isfinite([series.positions, series.values]).all()


def read_any_layout(text, path, catalogue):
    is_layout(path)
    assert np.isfinite(read_layout(path).itrf_m).all()


def read_settings(text, path, catalogue):
    config = read_config(path, 1)
    existing(Settings.from_keywords(config.settings).inputs(config.vis))


def read_log(text, path, catalogue):
    for job in jobs_of(path):
        request = job.request(path.parent, path.parent / "out")
        assert Path(request.imagename).parent == path.parent / "out"
        Settings.from_keywords(request.keywords)


READERS = {
    "cont.dat": lambda text, path, catalogue: read_cont_dat(path),
    "log": read_log,
    "selection": read_selection,
    "regions": read_regions,
    "uv table": read_uv_table,
    "series": read_either_series,
    "layout": read_any_layout,
    "toml": read_settings,
    "json": read_settings,
}


@pytest.fixture(scope="module")
def catalogue(tmp_path_factory):
    path = observing.write_pipeline_ms(tmp_path_factory.mktemp("fuzz") / "a.ms")
    return open_dataset(path, Selection()).catalogue


@pytest.mark.parametrize("kind", READERS)
def test_any_text_gives_a_result_or_an_input_error(tmp_path, catalogue, kind):
    chance, path, faults, n_read = random.Random(kind), tmp_path / f"input.{kind}", {}, 0
    (tmp_path / "a.ms").mkdir()
    for _ in range(CASES):
        text = mutated(SAMPLES[kind], chance)
        path.write_text(text)
        try:
            with warnings.catch_warnings(action="error"):
                READERS[kind](text, path, catalogue)
            n_read += 1
        except InputError:
            pass
        except Exception as error:
            faults.setdefault(repr(error)[:60], re.sub("9{31,}", "9…", text))
    assert not faults, "\n".join(f"{error}: {text!r}" for error, text in faults.items())
    assert n_read > CASES / 100
