"""Region files, in DS9's format or CASA's, told apart by their content."""

import re
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import regions
from astropy.wcs import WCS
from regions.io.ds9.core import DS9ParserError

from brfp_radio.errors import InputError
from brfp_radio.io.regions.crtf import parse_crtf
from brfp_radio.io.regions.offsets import ds9_on_pixels
from brfp_radio.io.regions.outlines import FAR, Outline
from brfp_radio.io.tables.text import encoding_of, first_bytes

MAX_BYTES = 20_000_000
# The covariance of this many regions takes 200 MB.
MAX_REGIONS = 5000

# The start of a shape in either format, and its sign.
_SHAPE = re.compile(
    r"(?:^|;)[ \t]*(?:(-)|\+)?[ \t]*"
    r"(?:circle|ellipse|(?:center|rot)?box|poly(?:gon)?|annulus|point)\b",
    re.MULTILINE | re.IGNORECASE,
)
_CRTF = re.compile(r"^#CRTF|^[^#(\n]*\[\s*\[", re.MULTILINE)
# Our images are never cut from larger ones, so DS9's physical coordinates are its image ones.
_PHYSICAL = re.compile(r"(^|;)\s*physical\b", re.MULTILINE | re.IGNORECASE)
_QUOTED = r"'([^']*+)'|\"([^\"]*+)\""
_PASTED = re.compile(rf"(?:mask\s*=\s*)?\[?\s*+((?:(?:{_QUOTED})[\s,]*+)++)\]?,?")
_ONLY_OF_STYLE = re.compile("will be ignored|duplicate metadata")
# DS9 lets the angle be left out, and the `regions` package does not.
_NO_ANGLE = re.compile(r"\b((?:box|ellipse)\s*\((?:[^,()]+,){3}[^,()]+)\)", re.IGNORECASE)


def read_region_text(path: Path) -> str:
    data = first_bytes(path, MAX_BYTES + 1, "the regions in ")
    text = data.decode(encoding_of(data), errors="replace")
    if len(data) > MAX_BYTES or "\0" in text or text.startswith("SIMPLE  ="):
        raise InputError(f"{path} is not a region file; save one as text from DS9, CARTA or CASA")
    return text


def check_count(is_included: Iterable[bool]) -> None:
    """Refuse too many regions, or too many exclusions, as soon as there are."""
    counts = {"regions": 0, "exclusions": 0}
    for each in is_included:
        counts[what := "regions" if each else "exclusions"] += 1
        if counts[what] > MAX_REGIONS:
            raise InputError(f"there are too many {what}; give {MAX_REGIONS:,} at a time")


def parse_regions(text: str, source: str, wcs: WCS) -> list[regions.Region | Outline]:
    """Every region in `text`: a line that cannot be read is an error, never skipped."""
    lines = text.replace("\ufeff", "").replace("\x1a", "").replace("\xa0", " ").splitlines()
    text = _unquoted("\n".join(line.strip() for line in lines))
    check_count(not shape[1] for shape in _SHAPE.finditer(text))
    kind = "CRTF" if _CRTF.search(text) else "DS9"
    try:
        if kind == "CRTF":
            return list(parse_crtf(text, wcs))
        text = ds9_on_pixels(text, wcs)
        spelt_out = "image\n" + _NO_ANGLE.sub(r"\1,0)", _PHYSICAL.sub(r"\1image", text))
        with (
            warnings.catch_warnings(record=True, action="always", category=UserWarning) as skipped,
            np.errstate(all="ignore"),
        ):
            found = regions.Regions.parse(spelt_out, format="ds9")
        for region in found:
            _check_numbers(region)
        for warning in skipped:
            if not _ONLY_OF_STYLE.search(message := str(warning.message)):
                raise InputError(message.partition(", skipping")[0])
    except (ValueError, TypeError, LookupError, ArithmeticError, DS9ParserError) as error:
        raise InputError(f"cannot read {source} as {kind} regions: {error}") from error
    return list(found)


def _unquoted(text: str) -> str:
    """The regions of tclean's mask='…' or mask=['…', '…'], if it was pasted whole."""
    if not (pasted := _PASTED.fullmatch(text.strip())):
        return text
    return "\n".join(first or second for first, second in re.findall(_QUOTED, pasted[1]))


def _check_numbers(region: regions.Region) -> None:
    """The `regions` package takes NaN and infinity for numbers."""
    for name, value in vars(region).items():
        if hasattr(value, "spherical"):
            value = [value.spherical.lon.deg, value.spherical.lat.deg]
        numbers = np.asarray(getattr(value, "xy", value))
        if numbers.dtype.kind == "f" and not (np.abs(numbers) < FAR).all():
            raise InputError(
                f"the {name.strip('_')} of a region is not finite, or is far too large"
            )
