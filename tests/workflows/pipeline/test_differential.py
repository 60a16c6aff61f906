"""Seeded calls through both programs, which must give the same axes, beams, masks and files.

BRFP_TCLEAN_DRAWS sets the number of calls.
"""

import os
import re
from dataclasses import replace

import numpy as np
import pytest

import brfp_radio
from tests.support import casa, lines, observing

DRAWS = int(os.environ.get("BRFP_TCLEAN_DRAWS", "10"))
# The images in which tclean keeps its own workings, and which we do not write.
WORKING = re.compile(r"\.(weight.*|(psf|sumwt|pb)\.tt[1-9])")
SMALL_DISHES = replace(lines.LAYOUT, diameter_m=np.full(12, 7.0))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Eight channels that rise or fall, in TOPO or LSRK, with a rest frequency or without."""
    folder = tmp_path_factory.mktemp("differential")

    def write(name, *windows, layout=lines.LAYOUT):
        blocks = [
            lines.track_of(spw, lambda hertz: np.ones(hertz.shape), window=number, seed=number)
            for number, spw in enumerate(windows)
        ]
        return observing.write_ms(folder / f"{name}.ms", windows, blocks, layout=layout)

    def window(step_hz, frame="TOPO", offset_hz=0.3e6, rest_hz=lines.REST_HZ):
        centre_hz = lines.topocentric(lines.REST_HZ, 0) if frame == "TOPO" else lines.REST_HZ
        first_hz = centre_hz + offset_hz - 3.5 * step_hz
        return observing.window(8, first_hz, step_hz, frame=frame, rest_frequency_hz=rest_hz)

    return {
        "rising": write("rising", window(1e6)),
        "falling": write("falling", window(-1e6)),
        "lsrk": write("lsrk", window(-1e6, "LSRK", -0.4e6)),
        "no rest": write("no-rest", window(1e6, rest_hz=None)),
        "two windows": write("two", window(-1e6, offset_hz=2.2e6), window(-1e6, offset_hz=-3.1e6)),
        "7 m": write("seven", window(1e6), layout=SMALL_DISHES),
        "wide": write("wide", *(observing.window(2, hertz, 1e9) for hertz in (230e9, 244e9))),
    }


def drawn_call(seed):
    """Return the name of a file, and a call's arguments. None leaves one out."""
    random = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[random.integers(len(choices))]

    call = {
        "imsize": one_of(48, [54, 40]),
        "cell": one_of("0.4arcsec", 0.35),
        "pblimit": one_of(None, 0.8, -0.8),
        "pbcor": one_of(None, True),
        "niter": 1,
        "restfreq": one_of(None, "230GHz", "230000.5MHz", ["230.001GHz", "231GHz"], "0GHz"),
        **one_of({}, {"weighting": "briggs", "robust": 0.0}, {"uvtaper": ["1.5arcsec"]}),
    }
    if seed % 5 == 0:
        call |= one_of({}, {"deconvolver": "mtmfs"}, {"reffreq": "237GHz"})
        return "wide", call
    name = one_of("rising", "falling", "lsrk", "no rest", "two windows")
    has_rest = name != "no rest" or call["restfreq"] not in (None, "0GHz")
    units = one_of("channels", "frequency", *["velocity"] * 2 * has_rest)
    start, width = {
        "channels": ((None, 1, 3), (None, 1, 2)),
        "frequency": ((None, "229.9995GHz", "230000.2MHz"), (None, "1.5MHz", "-1200kHz")),
        "velocity": ((None, "-1km/s", "300m/s"), (None, "2km/s", "-1500m/s")),
    }[units]
    return name, call | {
        "specmode": "cube",
        "start": one_of(*start),
        "width": one_of(*width),
        "nchan": one_of(None, -1, 2),
        "veltype": one_of(None, "radio", "optical", "z"),
        "spw": one_of(None, None, "0:1~6") if name != "two windows" else None,
        "restoringbeam": one_of(None, "common"),
    }


def described(path):
    """Return a CASA image's shape, coordinates and mask."""
    image = casa.casatools().image()
    image.open(str(path))
    shape, system = image.shape(), image.coordsys()
    about = {
        "shape": shape.tolist(),
        "frames": [system.referencecode(each) for each in ("direction", "spectral")],
        "corner": image.toworld([0, 0, 0, 0])["numeric"][:2],
        "hertz": np.array([image.toworld([0, 0, 0, n])["numeric"][3] for n in range(shape[3])]),
        "rest": system.restfrequency()["value"][0],
        "mask": image.getchunk(getmask=True),
    }
    system.done()
    image.done()
    return about


def tolerance_hz(call):
    """A fiftieth of a data channel, but for two cases in which tclean itself is less exact."""
    if "specmode" not in call:
        # The middle of its band comes from a sample of the Doppler shifts.
        return 2e5
    # With no nchan, it moves an optical start by up to half a channel. We keep that start.
    is_moved = call["veltype"] == "optical" and str(call["start"]).endswith("/s")
    return 8e5 if is_moved and call["nchan"] != 2 else 2e4


def through_both(vis, call, folder):
    """Return our result, and the suffixes of tclean's images."""
    call = {name: each for name, each in call.items() if each is not None}
    casa.run_task("tclean", folder, vis=vis, imagename="theirs", **call)
    result = brfp_radio.tclean(vis, imagename=folder / "ours", plot=False, threads=1, **call)
    return result, {path.name.removeprefix("theirs") for path in folder.glob("theirs.*")}


@pytest.mark.parametrize("seed", range(DRAWS))
def test_a_drawn_call_gives_tcleans_axes_beams_masks_and_files(files, tmp_path, seed):
    name, call = drawn_call(seed)
    print(name, call)
    _, suffixes = through_both(files[name], call, tmp_path)
    suffixes = {each for each in suffixes if not WORKING.fullmatch(each)}
    written = {path.name.removeprefix("ours") for path in tmp_path.glob("ours.*") if path.is_dir()}
    assert written == suffixes
    term = ".tt0" * (call.get("deconvolver") == "mtmfs")
    # At the data's edges, tclean's interpolation loses some rows or all, which we keep.
    weights = casa.pixels(tmp_path / f"theirs.sumwt{term}").reshape(-1)
    has_data, is_whole = weights > 0, weights > 0.99 * weights.max()
    for suffix in sorted(suffixes - {".alpha", ".alpha.error"}):
        ours, theirs = (described(tmp_path / f"{each}{suffix}") for each in ("ours", "theirs"))
        assert (ours["shape"], ours["frames"]) == (theirs["shape"], theirs["frames"]), suffix
        assert ours["hertz"] == pytest.approx(theirs["hertz"], abs=tolerance_hz(call)), suffix
        if "reffreq" not in call or call["restfreq"] not in (None, "0GHz"):
            assert ours["rest"] == pytest.approx(theirs["rest"], abs=tolerance_hz(call)), suffix
        assert ours["corner"] == pytest.approx(theirs["corner"], abs=1e-10), suffix
        assert np.mean((ours["mask"] != theirs["mask"])[..., has_data]) < 0.02, suffix
    if call.get("restoringbeam") != "common" or (is_whole == has_data).all():
        ours, theirs = (casa.beams(tmp_path / f"{x}.image{term}") for x in ("ours", "theirs"))
        np.testing.assert_allclose(ours[is_whole, :2], theirs[is_whole, :2], rtol=0.02)


@pytest.mark.parametrize("weighting", ["natural", "briggs", "uniform"])
@pytest.mark.parametrize("mode", [{}, {"specmode": "cube", "start": 2, "nchan": 2}])
def test_the_sum_of_weights_is_tcleans(files, tmp_path, weighting, mode):
    call = {"imsize": 48, "cell": 0.4, "weighting": weighting, **mode}
    through_both(files["lsrk"], call, tmp_path)
    ours, theirs = (casa.pixels(tmp_path / f"{each}.sumwt") for each in ("ours", "theirs"))
    assert ours == pytest.approx(theirs, rel=0.01)


@pytest.mark.parametrize("gridder", ["standard", "mosaic"])
def test_the_seven_metre_beam_is_that_of_the_gridder(files, tmp_path, gridder):
    call = {"imsize": 216, "cell": 0.6, "gridder": gridder, "uvrange": "<80m"}
    through_both(files["7 m"], call, tmp_path)
    ours, theirs = (casa.pixels(tmp_path / f"{each}.pb") for each in ("ours", "theirs"))
    # The two gridders differ by 0.028. The mosaic one's own beam changes by 0.01 with imsize.
    assert np.nanmax(np.abs(ours - theirs)) < (0.007 if gridder == "mosaic" else 0.001)
