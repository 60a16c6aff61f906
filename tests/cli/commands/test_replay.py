import pytest
from arcae.lib.arrow_tables import Table
from astropy.io import fits

from brfp_radio.cli.main import run
from tests.support import pipeline
from tests.support.calls import calls_in
from tests.support.observing import fingerprint

SMALL = "vis='uid0_targets.ms', spw='1', imsize=32, cell='0.3arcsec'"
LOG = f'''# Don't run tclean(vis='comment.ms')
print 'Python 2', "tclean(vis='text.ms')"
open('ran', 'w').close()
"""
tclean(vis='docstring.ms')
"""
tclean({SMALL}, imagename='early.iter0')
tclean({SMALL}, imagename='early.iter1', robust=open('ran', 'w').name)
tclean(vis='missing.ms', imagename='missing')
tclean({SMALL}, imagename='ours', workdir='elsewhere')
tclean({SMALL}, imagename='open'
if True:
    done = casatasks.tclean({SMALL},  # it's (wrapped
        imagename='../../good', phasecenter='ICRS 15:55:41.6
        -042.23.56.0', mask='gone.mask')
'''


@pytest.fixture(scope="module")
def delivery(tmp_path_factory):
    return pipeline.write_delivery(tmp_path_factory.mktemp("delivery"))


def test_the_list_has_each_images_last_call(delivery, capsys):
    assert run(["replay", str(delivery / "casa_commands.log"), "--list"]) == 0
    listed = [each.keywords for each in calls_in(capsys.readouterr().out)]
    assert listed == [pipeline.call("mfs"), pipeline.call("cube")]


def test_only_chooses_and_inputs_lie_beside_the_log(delivery, tmp_path, capsys):
    before = fingerprint(delivery)
    command = ["replay", str(delivery / "casa_commands.log"), "-o", str(tmp_path), "--no-plot"]
    assert run([*command, "--only", "sci.cu*"]) == 0
    assert [each.name for each in tmp_path.glob("*.json")] == ["HD_1_sci.cube.I.iter1.json"]
    assert not list(tmp_path.glob("*.work"))
    assert capsys.readouterr().err.count("Not needed here") == 1
    assert fingerprint(delivery) == before
    assert run([*command, "--only", "cube"]) == run([*command, "--only", "nothing"]) == 2
    assert "--overwrite" in capsys.readouterr().err


def test_nothing_is_run_and_a_failure_stops_no_other(delivery, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "script.py").write_text(LOG)
    assert run(["replay", "script.py", "--data", str(delivery), "-o", "a/b", "--no-plot"]) == 2
    messages = capsys.readouterr().err
    for words in (
        "early.iter1 (line 8) is skipped: robust cannot be known without running the file",
        *("missing.ms does not exist", "no parameter 'workdir'", "(line 11) is skipped"),
        *("without the mask", "4 of 5 images were not made"),
    ):
        assert words in messages
    assert {each.name for each in tmp_path.iterdir()} == {"script.py", "a"}
    assert {each.name.partition(".")[0] for each in (tmp_path / "a/b").iterdir()} == {"good"}


def test_a_model_is_saved_only_with_the_flag(tmp_path, capsys):
    vis = pipeline.write_execution(tmp_path / "uid0_targets.ms", 0)
    script = tmp_path / "script.py"
    script.write_text(f"tclean({SMALL}, imagename='a', savemodel='modelcolumn', restart=False)")
    command, before = ["replay", str(script), "-o", str(tmp_path), "--no-plot"], fingerprint(vis)
    assert run(command) == 0
    assert fingerprint(vis) == before
    assert "only with --savemodel" in " ".join(capsys.readouterr().err.split())
    assert run([*command, "--savemodel", "--overwrite"]) == 0
    with Table.from_filename(str(vis)) as table:
        assert "MODEL_DATA" in table.columns()
    assert [each.name for each in tmp_path.glob("*.json")] == ["a.json"]


def listed(script, folder, capsys, *options):
    (folder / "script.py").write_text(script)
    status = run(["replay", str(folder / "script.py"), "--list", *options])
    out, err = capsys.readouterr()
    return status, out, " ".join(err.split())


def test_a_scripts_names_and_loops_give_its_images(delivery, tmp_path):
    (tmp_path / "script.py").write_text(
        "common = dict(vis=['uid%d_targets.ms' % 0], spw='1', imsize=size, cell='0.3arcsec')\n"
        "for robust in [-2, 2]:\n"
        "    tclean(imagename=f'r{robust}', weighting='briggs', robust=robust, niter=f(), **common)"
    )
    options = "--data", str(delivery), "-o", str(tmp_path), "--no-plot", "--set", "size=32"
    assert run(["replay", str(tmp_path / "script.py"), *options]) == 0
    sharp, smooth = (fits.getheader(tmp_path / f"r{each}.restored.fits") for each in (-2, 2))
    assert sharp["NAXIS1"] == 32
    assert sharp["BMAJ"] < smooth["BMAJ"]


def test_an_unknown_name_is_reported_and_can_be_set(tmp_path, capsys):
    script = "size = pick()\ntclean(vis='a.ms', imagename='a', imsize=[size, size])"
    out = listed(script, tmp_path, capsys)[1]
    assert "size comes from a call of pick on line 1. Give --set size=VALUE" in out
    assert "imsize=[64, 64]" in listed(script, tmp_path, capsys, "--set", "size=64")[1]
    status, _, err = listed(script, tmp_path, capsys, "--set", "size=64", "--set", "sise=64")
    assert status == 2
    assert "--set sise has no use" in err


@pytest.mark.parametrize(
    ("arguments", "is_needed"),
    [
        *((each, False) for each in ("threshold=x", "niter=x", "usemask=x", "chanchunks=x")),
        *((each, True) for each in ("usemask=x, mask='a.mask'", "mask=x", "**x")),
        # Replay never heeds restart, and savemodel only with its flag.
        *((each, False) for each in ("restart=x", "savemodel=x")),
    ],
)
def test_an_unknown_argument_stops_an_image_only_if_it_matters(
    arguments, is_needed, tmp_path, capsys
):
    out = listed(f"tclean(vis='a.ms', imagename='a', {arguments})", tmp_path, capsys)[1]
    assert ("skipped" in out, "--set x=VALUE" in out) == (is_needed, is_needed)


def test_calls_that_are_not_reached_or_are_in_doubt_are_named(tmp_path, capsys):
    script = (
        "if mosaic: tclean(vis='a.ms', imagename='a', imsize=64)\n"
        "else: tclean(vis='a.ms', imagename='a', imsize=32)\n"
        "if False: tclean(vis='a.ms', imagename='a', imsize=16)\n"
        "for folder in 'xyz': tclean(vis='a.ms', imagename=folder + '/b')"
    )
    _, out, err = listed(script, tmp_path, capsys)
    assert [each.imagename for each in calls_in(out)] == ["a", "x/b", "y/b", "z/b"]
    assert "imsize=32" in out
    assert "never gets to tclean on line 3" in err
    assert "line 1 may choose the one on line 1" in err
    assert "imsize=64" in listed(script, tmp_path, capsys, "--set", "mosaic=True")[1]
