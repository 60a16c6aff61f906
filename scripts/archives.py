"""The packed Measurement Sets of the test data."""

import tarfile
from pathlib import Path


def unpack(archive: Path, folder: Path) -> None:
    """Extract a tar archive into a folder."""
    with tarfile.open(archive) as packed:
        # Python has this filter only from 3.11.4 on, and Debian 12 has 3.11.2.
        packed.extraction_filter = getattr(tarfile, "data_filter", None)
        packed.extractall(folder)
