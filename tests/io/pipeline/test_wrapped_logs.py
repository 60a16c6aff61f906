import random
import textwrap

import pytest

from tests.support.calls import calls_in

WORDS = ("Per", "emb", "25", "a", "B", "sci", "auto", "-035.47", "x_y", "é", "(z)", "#", "\\", '"')


def wrapped(keywords, width=80):
    """Return the call as the pipeline logs it."""
    call = f"tclean({', '.join(f'{name}={value!r}' for name, value in keywords.items())})"
    return "\n".join(textwrap.wrap(call, width, subsequent_indent=" " * 7, break_long_words=False))


def random_call(chance, joints):
    def text():
        words = chance.choices(WORDS, k=chance.choice([1, 3, 8, 40]))
        return "".join(word + chance.choice(joints) for word in words) + "end"

    return {f"key{n}": text() if chance.random() < 0.7 else [text(), -1e-5] for n in range(5)}


@pytest.mark.parametrize("width", [80, 60, 100])
def test_hyphens_and_spaces_come_back_as_they_were(width):
    chance, n_hyphens = random.Random(width), 0
    for _ in range(200):
        keywords = random_call(chance, ["-", "-", "-", " ", "", "_", " , ", ", "])
        n_hyphens += (log := wrapped(keywords, width)).count("-\n")
        assert [each.keywords for each in calls_in(log)] == [keywords], log
    assert n_hyphens > 50


def test_what_is_read_would_have_been_logged_in_just_that_way():
    """With spaces after hyphens, two calls may have one log, and no reader could do better."""
    chance = random.Random(0)
    for _ in range(300):
        log = wrapped(random_call(chance, ["-", "- ", " ", ""]))
        assert wrapped(calls_in(log)[0].keywords) == log


def test_a_space_after_a_hyphen_is_kept_where_the_lengths_prove_it():
    keywords = {"field": "x" * 59 + " Pe- emb and more"}
    assert "Pe-\n" in wrapped(keywords)
    assert calls_in(wrapped(keywords))[0].keywords == keywords


@pytest.mark.parametrize("ending", ["\n", "\r\n", "  \n"])
def test_a_wrapped_call_among_prose(ending):
    keywords = {"vis": ["x" * 48], "field": "Per-emb-25", "usemask": "auto-multithresh"}
    log = f"It's stage 5 (of 9\n{wrapped(keywords)}\nINFO ran {wrapped(keywords)}\n"
    assert "Per-\n" in log
    assert [each.keywords for each in calls_in(log.replace("\n", ending))] == [keywords] * 2
