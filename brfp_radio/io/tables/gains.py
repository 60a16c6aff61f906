"""PREFIX.gains.fits: the antennas' gains, as a FITS table."""

import warnings
from pathlib import Path

from astropy.io import fits

from brfp_radio import __version__
from brfp_radio.errors import InputError
from brfp_radio.measure.gains.table import GainTable

FORMAT_VERSION = 1
EXTENSION = "GAINS"
UNITS = {"time": "s", "interval": "s", "phase": "deg", "phase_std": "deg"}


def write_gains(path: Path, gains: GainTable) -> None:
    # Given its data at once, the table would import astropy.table, which takes a tenth of a run.
    table = fits.BinTableHDU(name=EXTENSION)
    table.data = fits.FITS_rec.from_columns(gains.rows)
    for name, unit in UNITS.items():
        table.columns[name].unit = unit
    table.header["BRFPFMT"] = FORMAT_VERSION, "Version of this table's format"
    table.header["ORIGIN"] = f"brfp-radio {__version__}"
    table.header.add_comment("An observed visibility is g1 conj(g2) times the sky's.")
    table.header.add_comment("Times are MJD in seconds (UTC), as in a Measurement Set.")
    table.writeto(path)


def read_gains(path: Path) -> GainTable:
    if not path.is_file():
        raise InputError(
            f"{path} does not exist; give --gains the PREFIX of a run that solved for gains"
        )
    try:
        with warnings.catch_warnings(action="ignore"), fits.open(path, memmap=False) as hdus:
            version = int(hdus[EXTENSION].header["BRFPFMT"])
            if version <= FORMAT_VERSION:
                return GainTable.checked(hdus[EXTENSION].data)
    except (OSError, ValueError, LookupError, TypeError, fits.VerifyError) as error:
        raise InputError(
            f"{path} is not a whole table of gains from `brfp image` ({error}); copy it again, or "
            "give --gains that run's PREFIX"
        ) from error
    raise InputError(
        f"{path} has format {version}, and this brfp-radio reads up to {FORMAT_VERSION}; upgrade it"
    )
