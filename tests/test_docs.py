"""The examples in the README and in docs/ work as they are written.

A page's blocks run in order, in a folder that holds a small `data.ms`, its run `out/data`, the
repository's `data/`, and the real observations or the ALMA delivery that the page names.

- In `sh` and `console` blocks, the `brfp` commands run; other programs never do.
- `python` blocks share one namespace.
- A block with `title="NAME"` is written to that file.
- After a line `<!-- not run: reason -->`, commands are only parsed, and Python only compiled.
"""

import re
import shlex
import shutil
from itertools import takewhile
from pathlib import Path

import pytest

from brfp_radio.cli.main import brfp, run
from tests.support import casa, pipeline, runs

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(
    r'^(?P<skip><!-- not run:.*-->\n+)?```(?P<language>\w*)(?: title="(?P<title>.*)")?\n'
    r"(?P<code>(?:.*\n)*?)```$",
    re.MULTILINE,
)
REAL_DATA = (
    *("hd142527-band9.ms", "hd142527-co65.ms", "antennae-mosaic.ms", "dmtau-co21-sma.uvfits"),
    *("m87-vlba.uvfits", "as209-subsample.txt", "mock-galario-metres.txt", "piano-a440.wav"),
)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if BLOCK.search(page.read_text())
]


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    folder = tmp_path_factory.mktemp("template")
    runs.two_sources(folder).write(folder / "out" / "data")
    return shutil.copytree(ROOT / "data", folder / "data").parent


def commands_in(code):
    """The arguments of each `brfp` command, up to any pipe, redirection or comment."""
    for line in code.replace("\\\n", " ").splitlines():
        if re.match(r"(\$ )?brfp ", line):
            words = shlex.split(line.removeprefix("$ "), comments=True)[1:]
            yield list(takewhile(lambda word: word not in ("|", ">", "&&", "&"), words))


def parse(arguments):
    name, *rest = arguments
    if not name.startswith("-"):
        brfp.get_command(None, name).make_context(name, rest)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_work(page, template, shared, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(template, tmp_path / "page"))
    blocks, namespace = list(BLOCK.finditer(page.read_text())), {}
    code = "".join(each["code"] for each in blocks if not each["skip"])
    for name in REAL_DATA:
        if name in code:
            Path(name).symlink_to(shared(f"data/{name}"))
    if "_targets.ms" in code:
        pipeline.write_delivery(Path.cwd())
    if "casatasks" in code:
        casa.casatools()
    for block in blocks:
        if block["title"]:
            Path(block["title"]).write_text(block["code"])
        elif block["language"] == "python":
            program = compile(block["code"], page.name, "exec")
            if not block["skip"]:
                exec(program, namespace)
        elif block["language"] in ("sh", "bash", "console"):
            for arguments in commands_in(block["code"]):
                if block["skip"]:
                    parse(arguments)
                else:
                    assert run(arguments) == 0, (
                        f"{shlex.join(arguments)}: {capsys.readouterr().err}"
                    )
