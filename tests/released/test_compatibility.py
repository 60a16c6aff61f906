"""The comparison with a release passes additions, and catches removals and changes."""

from dataclasses import dataclass
from functools import cached_property

import click
import pytest

from tests.released.compatibility import breaks
from tests.released.interface import members_of, shape_of, signature_of, usage_of


def is_compatible(describe, released, current):
    return not list(breaks(describe(released), describe(current)))


@pytest.mark.parametrize(
    ("current", "expected"),
    [
        (lambda a, b=1, *, c=2, **rest: 0, True),
        (lambda a, b=1, new=0, *, c=2, newer=0, **rest: 0, True),
        (lambda a=0, b=1, c=2, **rest: 0, True),
        (lambda a, new=0, b=1, *, c=2, **rest: 0, False),
        (lambda a, b=1, *, new, c=2, **rest: 0, False),
        (lambda a, b=3, *, c=2, **rest: 0, False),
        (lambda a, b, *, c=2, **rest: 0, False),
        (lambda a, *, b=1, c=2, **rest: 0, False),
        (lambda a, /, b=1, *, c=2, **rest: 0, False),
        (lambda renamed, b=1, *, c=2, **rest: 0, False),
        (lambda a, b=1, **rest: 0, False),
        (lambda a, b=1, *, c=2: 0, False),
    ],
)
def test_signatures(current, expected):
    assert is_compatible(signature_of, lambda a, b=1, *, c=2, **rest: 0, current) is expected


def command(*extra, flags=("-m", "--mode"), choices="ab", default="a", nargs=-1, **more):
    option = click.Option(flags, type=click.Choice(list(choices)), default=default, **more)
    return click.Command("x", params=[click.Argument(["vis"], nargs=nargs), option, *extra])


@pytest.mark.parametrize(
    ("current", "expected"),
    [
        (command(click.Option(["--new"]), choices="cba"), True),
        (command(flags=("-m", "--mode", "--kind")), True),
        (command(click.Option(["--new"], required=True)), False),
        (command(flags=("--mode",)), False),
        (command(choices="a"), False),
        (command(default="b"), False),
        (command(nargs=1), False),
    ],
)
def test_commands(current, expected):
    assert is_compatible(usage_of, command(), current) is expected


@pytest.mark.parametrize(
    ("current", "expected"),
    [
        ({"a": "text", "rows": [{"b": 2.5, "new": 1}], "new": 0}, True),
        ({"a": None, "rows": [{"b": None}, {"b": 3}]}, True),
        ({"rows": [{"b": 1}]}, False),
        ({"a": None, "rows": [{"c": 1}]}, False),
        ({"a": None, "rows": [{"b": "1"}]}, False),
        ({"a": None, "rows": {"b": 1}}, False),
    ],
)
def test_summaries(current, expected):
    assert is_compatible(shape_of, {"a": None, "rows": [{"b": 1}]}, current) is expected


def test_an_object_is_judged_by_what_it_offers():
    @dataclass
    class Released:
        size: int = 0

    class Renamed:
        size = cached_property(lambda self: 0)
        more = 1

    class Called:
        def size(self): ...

    assert is_compatible(members_of, Released(), Renamed())
    assert not is_compatible(members_of, Released(), Called())
    assert not is_compatible(members_of, Renamed(), Released())


def test_a_break_says_where_it_is():
    released = {"files": {".mean.fits": {"unit": "Jy/pixel"}, ".png": None}}
    assert list(breaks(released, {"files": {".mean.fits": {"unit": "K"}}})) == [
        "files > .mean.fits > unit: was 'Jy/pixel', and is 'K'",
        "files: .png is gone",
    ]
