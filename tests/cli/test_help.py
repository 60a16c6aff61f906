"""The layout of `--help`."""

import re

import pytest

from brfp_radio.cli.main import brfp, run


def sections_of(command, capsys):
    assert run([command, "--help"]) == 0
    _, *parts = re.split(r"^(\S.*):\n", capsys.readouterr().out, flags=re.MULTILINE)
    flags = (re.findall(r"^  (?:-\w, )?(--[a-z-]+)", each, re.MULTILINE) for each in parts[1::2])
    return dict(zip(parts[::2], flags, strict=True))


def test_the_common_options_come_first_and_the_rest_by_subject(capsys):
    sections = sections_of("image", capsys)
    assert list(sections) == [
        "Common options",
        "Data selection",
        "uv tables",
        "Sky and noise",
        "Calibration",
        "Weighting and beam",
        "Short spacings",
        "Cubes",
        "Other products",
        "Solver, memory and workers",
        "Messages",
    ]
    assert {"--output", "--imsize", "--cell", "--field", "--spw", "--specmode"} <= {
        *sections["Common options"]
    }
    assert {"--report", "--plot", "--cross-validate"} <= {*sections["Other products"]}
    assert {"--solver", "--threads"} <= {*sections["Solver, memory and workers"]}
    assert sections["Messages"] == ["--quiet", "--verbose", "--help"]
    assert max(map(len, sections.values())) <= 12


@pytest.mark.parametrize("command", ["image", "coverage"])
def test_every_option_is_listed_once(command, capsys):
    listed = [flag for flags in sections_of(command, capsys).values() for flag in flags]
    options = [each.opts[-1] for each in brfp.commands[command].params]
    assert sorted(listed) == sorted(flag for flag in [*options, "--help"] if flag.startswith("--"))
