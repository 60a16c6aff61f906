"""Reading ahead in another thread."""

from contextlib import closing
from contextvars import ContextVar
from itertools import count

import pytest

from brfp_radio.errors import InputError
from brfp_radio.runtime.read_ahead import read_ahead


@pytest.mark.parametrize("length", [0, 1, 3, 50])
def test_the_items_come_in_order(length):
    assert list(read_ahead(range(length), 3)) == list(range(length))


def test_an_error_arrives_after_the_items_before_it():
    def damaged():
        yield "whole"
        raise InputError("truncated")

    items = read_ahead(damaged(), 4)
    assert next(items) == "whole"
    with pytest.raises(InputError, match="truncated"):
        next(items)


def test_stopping_early_reads_little_more_and_closes_the_source():
    made = []

    def endless():
        try:
            for number in count():
                made.append(number)
                yield number
        finally:
            made.append("closed")

    source = endless()
    with closing(read_ahead(source, 3)) as items:
        assert next(items) == 0
    assert made[-1] == "closed"
    assert len(made) <= 1 + 3 + 1


def test_the_source_sees_the_callers_context():
    display = ContextVar("display", default=None)
    display.set("bar")
    assert list(read_ahead((display.get() for _ in range(2)), 1)) == ["bar", "bar"]
