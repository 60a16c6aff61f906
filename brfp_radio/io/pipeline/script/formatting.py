"""Python's three ways to format text, with limits on the size of what they make."""

import re
import string
from collections.abc import Mapping, Sequence
from typing import Any

from brfp_radio.io.pipeline.script.values import MAX_CHARACTERS, UnknownError

_PERCENT_FIELD = re.compile(r"%(?:\([^%]*?\))?([-+ #\d.*]*)")


def check_length(length: int) -> None:
    if length > MAX_CHARACTERS:
        raise UnknownError(f"a string would have more than {MAX_CHARACTERS:,} characters")


def percent(template: str, values: Any) -> str:
    """Return `template % values`."""
    specs = _PERCENT_FIELD.findall(template)
    if "*" in "".join(specs):
        raise UnknownError("a width of * is not followed")
    # A dict's item may be used by every field.
    repeated = len(specs) * len(str(values)) if isinstance(values, dict) else 0
    check_length(sum(map(_width, specs)) + repeated)
    return template % values


class Formatter(string.Formatter):
    """Does the work of one `str.format` or f-string, and reads no attributes."""

    length = 0

    def get_field(self, field_name: str, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
        if "." in re.sub(r"\[[^\]]*\]", "", field_name):
            raise UnknownError("an attribute in a format is not followed")
        return super().get_field(field_name, args, kwargs)

    def format_field(self, value: Any, format_spec: str) -> str:
        check_length(self.length + _width(format_spec))
        text = format(value, format_spec)
        self.length += len(text)
        return text


def _width(spec: str) -> int:
    """Return the width and precision together, which bound the padding."""
    return sum(map(int, re.findall(r"\d+", spec)))
