"""The HISTORY table, in which a Measurement Set records what was done to it."""

from pathlib import Path

from arcae.lib.arrow_tables import Table
from astropy.time import Time

from brfp_radio import __version__
from brfp_radio.io.vis.writing.ms_writer import append_rows


def add_history(path: Path, origin: str, message: str) -> None:
    """Add a row that CASA's listhistory shows. A file that has lost the table is left as it is."""
    if not (path / "HISTORY" / "table.dat").is_file():
        return
    record = {
        "TIME": Time.now().mjd * 86400,
        "OBSERVATION_ID": -1,
        "MESSAGE": _printable(message),
        "PRIORITY": "INFO",
        "ORIGIN": f"brfp-radio {__version__} {origin}",
        "APPLICATION": "brfp-radio",
        "CLI_COMMAND": [""],
        "APP_PARAMS": [""],
    }
    with Table.from_filename(str(path / "HISTORY"), readonly=False) as table:
        append_rows(table, {name: [value] for name, value in record.items()}, 1)


def _printable(text: str) -> str:
    """Escape line breaks, and the bytes of a file's name that are not text."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
