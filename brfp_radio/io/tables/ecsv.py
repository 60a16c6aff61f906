"""Columns of numbers as ECSV. Importing astropy's writer would be a tenth of a small run."""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np


def write_ecsv(
    path: Path,
    columns: Mapping[str, np.ndarray],
    meanings: Mapping[str, tuple[str | None, str]],
    meta: Mapping[str, str],
) -> None:
    """`meanings` gives each column's unit, if it has one, and its description."""
    # The header is YAML, of which JSON is a part.
    header = ["%ECSV 1.0", "---", "datatype:"]
    for name, values in columns.items():
        unit, description = meanings[name]
        entry = {"name": name, "unit": unit, "datatype": values.dtype.name}
        given = {key: text for key, text in entry.items() if text} | {"description": description}
        header.append(f"- {json.dumps(given)}")
    if meta:
        header.append(f"meta: {json.dumps(meta)}")
    rows = zip(*(each.tolist() for each in columns.values()), strict=True)
    lines = [f"# {each}" for each in header] + [" ".join(map(str, row)) for row in (columns, *rows)]
    path.write_text("\n".join(lines) + "\n")
