"""The inverse of the line wrapping in the pipeline's casa_commands.log."""

import textwrap
from collections.abc import Sequence
from itertools import accumulate

# The pipeline's setting.
WIDTH = 80


def dropped_at_breaks(lines: Sequence[str]) -> list[str]:
    """Return what stood at each break between a call's lines: a space, or nothing.

    textwrap breaks at spaces, which it drops, and within hyphenated words. Where it could have
    done either, a space is certain only if the next piece would have fitted without one.
    Otherwise none is assumed, since names such as 'Per-emb' are common and 'Per- emb' is not.
    """
    texts = [each.strip() for each in lines]
    likely, fitted, before = [], [], ""
    for number, line in enumerate(lines[:-1]):
        before = (before + texts[number])[-WIDTH:]
        piece = min(
            _piece_after_break(before, "".join(texts[number + 1 : number + 3])),
            len(texts[number + 1]),
        )
        likely.append("" if piece else " ")
        fitted.append(" " if len(line.rstrip()) + piece <= WIDTH else likely[-1])
        before += fitted[-1]
    if fitted == likely:
        return likely
    # The lengths prove nothing about a call that was wrapped in some other way.
    whole = "".join(text + gap for text, gap in zip(texts, [*fitted, ""], strict=True))
    indent = " " * (lines[0].find("(") + 1)
    again = textwrap.wrap(whole, WIDTH, subsequent_indent=indent, break_long_words=False)
    return fitted if again == [each.rstrip() for each in lines] else likely


def _piece_after_break(before: str, after: str) -> int:
    """Return the length of the piece that textwrap would split off here, or 0 if it would not."""
    pieces = [each for each in textwrap.TextWrapper.wordsep_re.split(before + after) if each]
    starts = accumulate(map(len, pieces), initial=0)
    return dict(zip(starts, map(len, pieces), strict=False)).get(len(before), 0)
