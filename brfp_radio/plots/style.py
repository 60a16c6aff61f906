"""The look that the pictures share."""

from typing import Any

from matplotlib import font_manager

# For `rc_context`. Names from the data are drawn as they are, never as TeX.
STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.linewidth": 0.6,
    "axes.grid": False,
    "text.usetex": False,
    "text.parse_math": False,
}
# Lines for the posterior and for what it is compared with; they differ for the colour-blind too.
OURS, THEIRS = "#1f63a8", "#d9701a"


def drawable(text: str) -> str:
    """`text`, with an escape for each character that the font lacks."""
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    return "".join(c if font.get_char_index(ord(c)) else ascii(c)[1:-1] for c in text)
