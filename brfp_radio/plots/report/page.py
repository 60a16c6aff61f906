"""A run as one HTML page that needs no other file, no network and no script.

Pages are built as element trees, so a name from the data can only ever be text.
"""

import base64
import io
from collections.abc import Callable, Iterable, Mapping
from importlib.resources import files
from typing import Any
from xml.etree.ElementTree import Element, tostring

from matplotlib.figure import Figure

from brfp_radio.plots.panels import Subject
from brfp_radio.plots.report.figures import Picture, sections
from brfp_radio.plots.report.line import channel_pictures, map_pictures
from brfp_radio.plots.tables import method_rows, observation_rows, source_rows

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# The page lists the brightest; the table of sources has them all.
MOST_SOURCES = 50


def report(subject: Subject, command: str) -> str:
    """The whole page. `command` is the one that repeats the run."""
    return _page(subject, {k: [_pictures(each)] for k, each in sections(subject).items()}, command)


def cube_report(
    subject: Subject, channel: Subject, overview: Callable[[], Figure], command: str
) -> str:
    """The same for a cube, whose maps `subject` holds. One `channel` is shown as a plane is."""
    picture = _image(overview(), "Channel maps, the moments and the spectrum")
    picture.set("style", "width: 100%")
    about = channel.summary
    which = f"Of channel {about['channel']}, at {about['velocity_km_s']:z.2f} km/s: the brightest."
    shown = {
        "Channels": [picture, _pictures(channel_pictures(subject))],
        "Maps": [_pictures(map_pictures(subject))],
        **{k: [_tag("p", which), _pictures(each)] for k, each in sections(channel).items()},
    }
    return _page(subject, shown, command)


def _page(subject: Subject, shown: Mapping[str, list[Element]], command: str) -> str:
    summary = subject.summary
    parts = {
        "Summary": [_tables(subject), *_sources(summary), _warnings(summary)],
        **shown,
        "Command": [_tag("pre", command), _details(summary)],
    }
    head = _tag(
        "head",
        _tag("meta", charset="utf-8"),
        _tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        _tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        _tag("title", f"{subject.name} · brfp-radio"),
        _tag("link", rel="icon", href="data:,"),
        _tag("style", files(__package__).joinpath("page.css").read_text(encoding="utf-8")),
    )
    links = _tag("nav", *(_tag("a", heading, href=f"#{heading.lower()}") for heading in parts))
    body = _tag(
        "body",
        _tag("header", _tag("h1", subject.name), links),
        _tag("main", *(_tag("section", _tag("h2", k), *v, id=k.lower()) for k, v in parts.items())),
        _tag("footer", f"Made by brfp-radio {summary['version']}."),
    )
    return "<!DOCTYPE html>\n" + _html(_tag("html", head, body, lang="en")) + "\n"


def notebook_view(subject: Subject, figure: Figure) -> str:
    """A fragment with the summary and the picture, which takes the notebook's own style."""
    picture = _image(figure, "The posterior and its errors")
    picture.set("style", "max-width: 100%")
    tables = _tables(subject)
    tables.set("style", "display: flex; flex-wrap: wrap; gap: 0 3em; align-items: start")
    parts = _tag("h4", subject.name), tables, _warnings(subject.summary), picture
    # These classes keep MathJax from reading a name with dollar signs as a formula.
    return _html(_tag("div", *parts, class_="tex2jax_ignore mathjax_ignore"))


def _tables(subject: Subject) -> Element:
    (_, *headings), *rows = method_rows(subject.summary)
    methods = _table(rows, class_="methods")
    methods.insert(0, _tag("tr", _tag("td"), *(_tag("th", each, scope="col") for each in headings)))
    note = "Unless they say so, fluxes and images are not corrected for the primary beam."
    observation = _table(observation_rows(subject.summary))
    return _tag("div", observation, _tag("div", methods, _tag("p", note)), class_="tables")


def _sources(summary: Mapping[str, Any]) -> list[Element]:
    headings, *rows = source_rows(summary)
    if len(rows) < 2:
        return []
    table = _table(rows[:MOST_SOURCES], class_="methods")
    table.insert(0, _tag("tr", *(_tag("th", each, scope="col") for each in headings)))
    return [_tag("details", _tag("summary", f"{len(rows)} separate sources"), table)]


def _warnings(summary: Mapping[str, Any]) -> Element:
    if not summary["warnings"]:
        return _tag("p", "There were no warnings.")
    items = (_tag("li", each) for each in summary["warnings"])
    return _tag("div", _tag("strong", "Warnings"), _tag("ul", *items), class_="warnings")


def _details(summary: Mapping[str, Any]) -> Element:
    tables = {
        "Every setting": [(name, repr(value)) for name, value in summary["settings"].items()],
        "Timings": [(step, f"{seconds:.2f} s") for step, seconds in summary["timings_s"].items()],
    }
    return _tag("div", *(_tag("details", _tag("summary", k), _table(v)) for k, v in tables.items()))


def _table(rows: Iterable[Iterable[str]], **attributes: str) -> Element:
    lines = (
        _tag("tr", _tag("th", label, scope="row"), *(_tag("td", cell) for cell in cells))
        for label, *cells in rows
    )
    return _tag("table", *lines, **attributes)


def _pictures(pictures: Iterable[Picture]) -> Element:
    return _tag("div", *map(_picture, pictures), class_="pictures")


def _picture(picture: Picture) -> Element:
    caption = _tag("figcaption", _tag("strong", picture.title), _tag("span", picture.caption))
    return _tag("figure", caption, _image(picture.figure(), picture.title))


def _image(figure: Figure, description: str) -> Element:
    png = io.BytesIO()
    figure.savefig(png, format="png")
    source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
    return _tag("img", src=source, alt=description)


def _tag(kind: str, /, *content: Element | str, **attributes: str) -> Element:
    """An element that holds either text or other elements."""
    element = Element(kind, {k.rstrip("_").replace("_", "-"): v for k, v in attributes.items()})
    element.text = "".join(each for each in content if isinstance(each, str))
    element.extend(each for each in content if isinstance(each, Element))
    return element


def _html(element: Element) -> str:
    # A file name in no known encoding reaches us with surrogates, which UTF-8 cannot hold.
    return tostring(element, "unicode", method="html").encode(errors="backslashreplace").decode()
