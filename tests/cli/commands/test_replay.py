import pytest

from brfp_radio.cli.main import run
from brfp_radio.io.pipeline.calls import calls_in
from tests.support import pipeline
from tests.support.observing import fingerprint

SMALL = "vis='uid0_targets.ms', spw='1', imsize=32, cell='0.3arcsec'"
LOG = f'''# Don't run tclean(vis='comment.ms')
print 'Python 2', "tclean(vis='text.ms')"
open('ran', 'w').close()
"""
tclean(vis='docstring.ms')
"""
tclean({SMALL}, imagename='early.iter0')
tclean({SMALL}, imagename='early.iter1', threshold=open('ran', 'w').name)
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
        "early.iter1 (line 8) is skipped: threshold would have to be computed",
        *("missing.ms does not exist", "no parameter 'workdir'", "(line 11) is skipped"),
        *("without the mask", "4 of 5 images were not made"),
    ):
        assert words in messages
    assert {each.name for each in tmp_path.iterdir()} == {"script.py", "a"}
    assert {each.name.partition(".")[0] for each in (tmp_path / "a/b").iterdir()} == {"good"}
