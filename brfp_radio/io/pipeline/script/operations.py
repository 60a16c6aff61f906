"""The operators, functions and methods that are worked out. None of them reaches the system."""

import ast
import copy
import math
import operator
import posixpath
import re
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from brfp_radio.io.pipeline.script.formatting import Formatter, check_length, percent
from brfp_radio.io.pipeline.script.values import (
    MAX_ITEMS,
    SCALARS,
    Array,
    Lazy,
    UnknownError,
)

# The largest float has as many.
MAX_BITS = 1024


_NONE, _ALL, _SECOND = slice(0), slice(None), slice(1, 2)


class Operation(NamedTuple):
    """A function of known values.

    Attributes
    ----------
    reads : slice
        The arguments that must be known in every part. It only moves the others' items about.
    keeps : slice
        The arguments that it only stores or returns, which may themselves be unknown.
    consumes, is_lazy : bool
        Whether it goes through its arguments now, or returns an iterator that will do so later.
    changes : bool
        Whether it changes its first argument.
    shares : bool
        Whether its result may hold lists or dicts of its arguments.
    """

    function: Callable[..., Any]
    reads: slice = _ALL
    keeps: slice = _NONE
    consumes: bool = False
    is_lazy: bool = False
    changes: bool = False
    shares: bool = True


_scalar = partial(Operation, shares=False)
_moving = partial(Operation, reads=_NONE)


def checked(value: Any) -> Any:
    """Return a result if it is within the limits, and of a type that is followed."""
    if isinstance(value, str | PurePosixPath):
        check_length(len(str(value)))
    elif isinstance(value, list | tuple | dict):
        _check_count(len(value))
    elif isinstance(value, int):
        _check_bits(value.bit_length())
    elif isinstance(value, complex | bytes) or value is Ellipsis:
        raise UnknownError(f"a value of type {type(value).__name__} is not followed")
    return value


def _check_count(count: int) -> None:
    if count > MAX_ITEMS:
        raise UnknownError(f"a list would have more than {MAX_ITEMS:,} items")


def _check_bits(bits: float) -> None:
    if bits > MAX_BITS:
        raise UnknownError("a number would be too large")


def _multiply(left: Any, right: Any) -> Any:
    for items, count in ((left, right), (right, left)):
        if isinstance(items, str | list | tuple) and isinstance(count, int):
            (check_length if isinstance(items, str) else _check_count)(len(items) * count)
    return left * right


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(base, int) and isinstance(exponent, int):
        _check_bits((base.bit_length() - 1) * exponent)
    return base**exponent


def _modulo(left: Any, right: Any) -> Any:
    return percent(left, right) if isinstance(left, str) else left % right


def _round(number: Any, digits: int | None = None) -> Any:
    _check_bits(abs(digits or 0))
    return round(number, digits)


def _divide_in_python2(left: Any, right: Any) -> Any:
    return left // right if isinstance(left, int) and isinstance(right, int) else left / right


def _round_in_python2(number: Any, digits: int = 0) -> float:
    """Round halves away from zero."""
    return float(_round(math.nextafter(number, number * 2), digits))


def _is(left: Any, right: Any) -> bool:
    if not any(each is None or isinstance(each, bool) for each in (left, right)):
        raise UnknownError("`is` is followed only for None, True and False")
    return left is right


def _item(container: Any, key: Any) -> Any:
    if isinstance(container, Array) and isinstance(key, slice):
        raise UnknownError("a slice of an array is not followed")
    return container[key]


def _store(container: Any, key: Any, *value: Any) -> None:
    """Set an item, or delete it if no value is given."""
    if isinstance(container, Array):
        raise UnknownError("a change of an array is not followed")
    (operator.setitem if value else operator.delitem)(container, key, *value)


def _update(target: dict[Any, Any], source: Any = (), /, **keywords: Any) -> None:
    pairs = source.items() if isinstance(source, dict) else source
    for key, value in pairs:
        if not isinstance(key, SCALARS):
            raise UnknownError("a key is not a known string or number")
        target[key] = value
    target.update(keywords)


def _dict(source: Any = (), /, **keywords: Any) -> dict[Any, Any]:
    made: dict[Any, Any] = {}
    _update(made, source, **keywords)
    return made


def _keywords(entries: Any) -> dict[str, Any]:
    if not isinstance(entries, dict) or not all(isinstance(each, str) for each in entries):
        raise TypeError("** takes a dict whose keys are strings")
    return entries


def _field(value: Any, conversion: str | None, spec: str) -> str:
    formatter = Formatter()
    return formatter.format_field(formatter.convert_field(value, conversion), spec)


def _range(*limits: int) -> list[int]:
    _check_count(len(range(*limits)[: MAX_ITEMS + 1]))
    return list(range(*limits))


def _map(name: str, items: Iterable[Any]) -> Lazy:
    if name not in ("str", "int", "float"):
        raise UnknownError("map is followed only with str, int and float")
    return Lazy([_TYPES[name](each) for each in items], ())


def _sum(items: Iterable[float], start: float = 0) -> float:
    # Adding zero refuses a sum of lists, which would take quadratic time.
    return sum(items, start + 0)


def _lazy(function: Callable[..., Iterable[Any]]) -> Operation:
    def start(*sources: Any, **keywords: Any) -> Lazy:
        items = [each.items if isinstance(each, Lazy) else each for each in sources]
        inner = [
            x for each in sources for x in (each.sources if isinstance(each, Lazy) else [each])
        ]
        return Lazy(function(*items, **keywords), tuple(inner))

    return Operation(start, reads=_NONE, is_lazy=True)


def _array(items: Any, dtype: Any = None, shape: Any = None) -> Any:
    """Read NumPy's repr of an array, or the call that makes one."""
    kinds = {type(each) for each in _leaves(items)}
    kind: Any
    if dtype is None:
        kind = next((each for each in (str, float, int, bool) if each in kinds), float)
    elif text := re.fullmatch(r"[<>=|]?[US](\d+)", dtype):
        if any(len(str(each)) > int(text[1]) for each in _leaves(items)):
            raise UnknownError("an array would cut its strings short")
        kind = str
    elif dtype == "object" and isinstance(items, list) and len(_leaves(items)) == len(items):
        return _cast(items, lambda each: each)
    elif not (kind := _NUMPY_TYPES.get(dtype)):
        raise UnknownError(f"the dtype {dtype} is not followed")
    return _cast(items, kind)


def _leaves(items: Any) -> list[Any]:
    is_nested = isinstance(items, list | tuple)
    return [leaf for each in items for leaf in _leaves(each)] if is_nested else [items]


def _cast(items: Any, kind: Callable[[Any], Any]) -> Any:
    if isinstance(items, list | tuple):
        return Array(_cast(each, kind) for each in items)
    return kind(items)


def plain(value: Any) -> Any:
    """Return a copy of a known value, with lists for its arrays and strings for its paths."""
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return (tuple if isinstance(value, tuple) else list)(map(plain, value))
    return str(value) if isinstance(value, PurePosixPath) else value


def _join(separator: str, items: Any) -> str:
    check_length(len(separator) * len(items))
    return separator.join(items)


def _replace(text: str, old: str, new: str, count: int = -1) -> str:
    check_length(text.count(old) * len(new))
    return text.replace(old, new, count)


def _pad(name: str, text: str, width: int, *fill: str) -> str:
    check_length(width)
    return str(getattr(text, name)(width, *fill))


def _format(template: str, /, *values: Any, **keywords: Any) -> str:
    return Formatter().vformat(template, values, keywords)


_TYPES = {each.__name__: each for each in (str, int, float, bool, list, tuple, dict)}
_NUMPY_TYPES: dict[str, Any] = {
    **{f"{name}{bits}": int for name in ("int", "uint") for bits in (8, 16, 32, 64)},
    **{f"float{bits}": float for bits in (16, 32, 64)},
    **{kind.__name__ + end: kind for kind in (int, float, str, bool) for end in ("", "_")},
}
_MATH = ("sqrt", "exp", "log", "log2", "log10", "sin", "cos", "tan", "radians", "degrees")
_PATHS = ("join", "basename", "dirname", "split", "splitext", "normpath")

# Where one of the `TAKES_TYPES` is given one of these, it gets the name.
TYPE_NAMES = frozenset({*_TYPES, *_NUMPY_TYPES, "object"})
TAKES_TYPES = frozenset({"isinstance", "map", "array", "numpy.array"})
CONSTANTS = {
    **{"math.pi": math.pi, "numpy.pi": math.pi, "numpy.True_": True, "numpy.False_": False},
    **{"os.sep": "/", "os.path.sep": "/", "__name__": "__main__"},
}
OPERATORS: dict[type[ast.AST], Operation] = {
    ast.Add: _moving(operator.add),
    ast.Mult: _moving(_multiply),
    ast.BitOr: _moving(operator.or_),
    ast.BitAnd: _scalar(operator.and_),
    ast.Sub: _scalar(operator.sub),
    ast.Div: _scalar(operator.truediv),
    ast.FloorDiv: _scalar(operator.floordiv),
    ast.Mod: _scalar(_modulo),
    ast.Pow: _scalar(_power),
    ast.USub: _scalar(operator.neg),
    ast.UAdd: _scalar(operator.pos),
    ast.Not: _scalar(operator.not_, reads=_NONE),
    ast.Eq: _scalar(operator.eq),
    ast.NotEq: _scalar(operator.ne),
    ast.Lt: _scalar(operator.lt),
    ast.LtE: _scalar(operator.le),
    ast.Gt: _scalar(operator.gt),
    ast.GtE: _scalar(operator.ge),
    ast.Is: _scalar(_is, reads=_NONE),
    ast.IsNot: _scalar(lambda left, right: not _is(left, right), reads=_NONE),
    ast.In: _scalar(lambda item, items: item in items),
    ast.NotIn: _scalar(lambda item, items: item not in items),
    # These stand for a slice, reading an item, setting one, `**` in a call and an f-string's field.
    ast.Slice: _scalar(slice),
    ast.Load: Operation(_item, reads=_SECOND),
    ast.Store: Operation(_store, reads=_SECOND, keeps=slice(2, 3), changes=True),
    ast.keyword: _moving(_keywords),
    ast.FormattedValue: _scalar(_field),
}
FUNCTIONS: dict[str, Operation] = {
    **{each.__name__: _scalar(each) for each in (str, repr, int, float, abs, divmod)},
    **{each.__name__: Operation(each, consumes=True) for each in (sorted, min, max)},
    **{each.__name__: _scalar(each, consumes=True) for each in (any, all)},
    **{each.__name__: _moving(each, consumes=True) for each in (list, tuple)},
    **{each.__name__: _lazy(each) for each in (zip, enumerate, reversed)},
    **dict.fromkeys(("range", "xrange"), _scalar(_range)),
    **dict.fromkeys(("dict", "collections.OrderedDict"), _moving(_dict, consumes=True)),
    "len": _scalar(len, reads=_NONE, consumes=True),
    "isinstance": _scalar(lambda value, name: isinstance(value, _TYPES[name]), reads=_SECOND),
    "map": Operation(_map, consumes=True),
    "print": _scalar(lambda *_, **__: None, reads=_NONE),
    "bool": _scalar(bool, reads=_NONE),
    "sum": Operation(_sum, consumes=True),
    "round": _scalar(_round),
    "pow": _scalar(_power),
    "format": _scalar(lambda value, spec="": _field(value, None, spec)),
    "copy.copy": _moving(copy.copy),
    "pathlib.Path": _scalar(PurePosixPath),
    **{f"os.path.{name}": _scalar(getattr(posixpath, name)) for name in _PATHS},
    **{f"math.{name}": _scalar(getattr(math, name)) for name in (*_MATH, "ceil", "floor")},
    **{f"numpy.{name}": _scalar(getattr(math, name)) for name in _MATH},
    **{f"numpy.{name}": _scalar(kind) for name, kind in _NUMPY_TYPES.items()},
    **dict.fromkeys(("numpy.array", "array"), _scalar(_array)),
    "numpy.arange": _scalar(lambda *limits: Array(_range(*limits))),
}
IN_PYTHON2: dict[object, Operation] = {
    ast.Div: _scalar(_divide_in_python2),
    "round": _scalar(_round_in_python2),
}
_OF_STRINGS = (
    *("upper", "lower", "title", "capitalize", "strip", "lstrip", "rstrip", "split", "rsplit"),
    *("splitlines", "partition", "rpartition", "startswith", "endswith", "removeprefix"),
    *("removesuffix", "find", "rfind", "index", "count", "isdigit"),
)
METHODS: dict[type, dict[str, Operation]] = {
    str: {
        **{name: _scalar(getattr(str, name)) for name in _OF_STRINGS},
        **{name: _scalar(partial(_pad, name)) for name in ("zfill", "ljust", "rjust", "center")},
        "join": _scalar(_join, consumes=True),
        "replace": _scalar(_replace),
        "format": _scalar(_format),
    },
    list: {
        **{name: _scalar(getattr(list, name)) for name in ("index", "count")},
        **{name: Operation(getattr(list, name), changes=True) for name in ("remove", "sort")},
        **{x: _moving(getattr(list, x), changes=True) for x in ("pop", "reverse", "clear")},
        "append": _moving(list.append, keeps=_SECOND, changes=True),
        "insert": _moving(list.insert, keeps=slice(2, 3), changes=True),
        "extend": _moving(list.extend, consumes=True, changes=True),
        "copy": _moving(list.copy),
    },
    dict: {
        **{name: _lazy(getattr(dict, name)) for name in ("keys", "values", "items")},
        **{f"iter{name}": _lazy(getattr(dict, name)) for name in ("keys", "values", "items")},
        **{
            name: Operation(getattr(dict, name), _SECOND, slice(2, 3), changes=name != "get")
            for name in ("get", "pop", "setdefault")
        },
        "update": _moving(_update, consumes=True, changes=True),
        "copy": _moving(dict.copy),
    },
    tuple: {name: _scalar(getattr(tuple, name)) for name in ("index", "count")},
    Array: {"tolist": _scalar(plain)},
}
