"""The lower layers name causes, and one table names the flags."""

import re
from pathlib import Path

import pytest

import brfp_radio
from brfp_radio.cli.commands.image import command
from brfp_radio.settings.advice import ADVICE, advice

PACKAGE = Path(brfp_radio.__file__).parent
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")


def source_of(folder):
    return "\n".join(path.read_text() for path in (PACKAGE / folder).rglob("*.py"))


@pytest.mark.parametrize(
    "layer", ["bayes", "measure", "clean", "runtime", "pairs", "inference", "spectral"]
)
def test_a_lower_layer_names_no_flag(layer):
    source = source_of(layer)
    assert source
    assert FLAG.findall(source) == []


def test_the_advice_names_only_flags_that_exist():
    flags = {flag for option in command.params for flag in option.opts}
    assert set(FLAG.findall(" ".join(ADVICE.values()))) <= flags


def test_every_cause_has_advice_and_all_advice_has_a_cause():
    source = source_of(".").replace((PACKAGE / "settings/advice.py").read_text(), "")
    named = re.findall(r"""\badvice\(\s*["'](\w+)""", source) + re.findall(
        r'"(full_\w+)"', source_of("bayes")
    )
    assert set(named) == set(ADVICE)


def test_facts_fill_the_advice():
    assert advice("mosaic_cropped", nx=4096, ny=2048).endswith("--imsize 4096,2048")
