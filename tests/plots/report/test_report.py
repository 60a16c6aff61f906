import os
import shlex
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.image import imread

from brfp_radio.cli.commands.image import command
from tests.support import runs
from tests.support.point_sources import Scene

NAME = "<script>document.title=1</script><img src=x> & $\\frac$"


class Page(HTMLParser):
    """The tags of a page, and the text directly inside each kind."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], {}
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.tags:
            self.text.setdefault(self.tags[-1][0], []).append(data)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("a report")


@pytest.fixture(scope="module")
def result(folder):
    scene = Scene(sources=runs.SOURCES, name=NAME, weight_factor=9)
    return runs.two_sources(folder, scene, report=True, weighting="briggs", robust=0, spw="0")


def check_self_contained(page):
    assert not {"script", "iframe", "object"} & {tag for tag, _ in page.tags}
    links = [
        value for _, each in page.tags for key, value in each.items() if key in ("src", "href")
    ]
    assert all(link.startswith(("data:", "#")) for link in links)


def test_the_page_stands_alone_and_names_stay_text(result, folder):
    page = Page((folder / "run.html").read_text(encoding="utf-8"))
    check_self_contained(page)
    assert page.text["h1"] == [NAME]
    assert page.text["li"] == result.summary["warnings"] != []
    assert [tag for tag, _ in page.tags].count("img") == 12


def test_the_command_repeats_the_settings(result, folder):
    (line,) = Page((folder / "run.html").read_text(encoding="utf-8")).text["pre"]
    given = command.make_context("image", shlex.split(line)[2:]).params
    assert given["vis"] == (folder / "data.ms",)
    assert (given["weighting"], given["robust"], given["spw"]) == ("briggs", 0, ("0",))
    assert (given["imsize"], given["plot"], given["report"]) == ("64,48", False, True)


@pytest.mark.parametrize("is_mosaic", [False, True])
def test_the_binned_model_follows_the_data(result, is_mosaic, tmp_path):
    if is_mosaic:
        result = runs.two_pointings(tmp_path, report=True)
    rings = {name: np.array(each) for name, each in result.summary["visibility_profile"].items()}
    assert np.abs(rings["data_real_jy"] / rings["std_jy"]).max() > 20
    misfit = [
        (rings[f"data_{k}_jy"] - rings[f"model_{k}_jy"]) / rings["std_jy"] for k in ("real", "imag")
    ]
    assert 0.6 < np.std(misfit) < 1.3


def test_a_notebook_shows_the_summary_and_the_picture(result):
    page = Page(result._repr_html_())
    check_self_contained(page)
    assert page.text["h4"] == [NAME]
    assert "1,440" in page.text["td"]
    assert [tag for tag, _ in page.tags].count("img") == 1


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_chromium_shows_it(result, folder, tmp_path):
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += [f"--user-data-dir={tmp_path / 'profile'}", *["--no-sandbox"] * (os.geteuid() == 0)]
    flags += ["--window-size=1200,1100", f"--screenshot={tmp_path / 'page.png'}", "--dump-dom"]
    shown = subprocess.run(
        ["chromium", *flags, (folder / "run.html").as_uri()], capture_output=True, timeout=120
    )
    page = Page(shown.stdout.decode())
    check_self_contained(page)
    assert page.text["title"] == [f"{NAME} · brfp-radio"]
    # Only the sky images are black, so they were decoded and drawn.
    assert (imread(tmp_path / "page.png")[..., :3].max(axis=2) < 0.1).mean() > 0.03
