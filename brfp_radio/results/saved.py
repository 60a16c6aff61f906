"""PREFIX.posterior.npz: all that a result needs, without the visibilities.

docs/posterior-file.md describes the format. Every later release must still read every format.
"""

import json
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from brfp_radio.bayes.posterior import storage
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.bayes.posterior.storage import Arrays, part, within
from brfp_radio.bayes.ratios.companion import Companion
from brfp_radio.bayes.ratios.storage import companion_arrays, companions_from
from brfp_radio.bayes.solvers.choice import solver_for
from brfp_radio.errors import InputError
from brfp_radio.inference.companions.spectrum import spectrum_arrays, with_spectrum
from brfp_radio.io.images.fits import ImageMetadata, SpectralAxis
from brfp_radio.io.summary import plain
from brfp_radio.measure.gains.table import GainTable
from brfp_radio.measure.grid import Direction, Grid
from brfp_radio.results.plane import Plane
from brfp_radio.results.provenance import beam_from

SUFFIX = ".posterior.npz"
FORMAT_VERSION = 3

# What the measurements read. Other products may be absent, as they are from an older file.
_NEEDED = {"image", "image-std", "image-pbcor", "clean", "pb"}
_GRID = ("ny", "nx", "cell_rad")
# What numpy, zipfile and our own checks raise for a file that is cut short or altered.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, OSError),
    *(ValueError, LookupError, TypeError, AttributeError),
)


def pack_plane(plane: Plane, summary: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """One plane's share of the file. `summary` holds the keys that differ from plane to plane."""
    return {
        "summary": _as_text(summary),
        **within("images", plane.images),
        **within("posterior", storage.to_arrays(plane.posterior)),
        **within("spectrum", spectrum_arrays(plane.posterior)),
        **within("stokes", companion_arrays(plane.companions)),
    }


def write_posteriors(
    path: Path,
    whole: Plane,
    planes: Iterable[tuple[int, Arrays]],
) -> None:
    """Write packed planes under their channel numbers, holding only one at a time."""
    summary = {key: each for key, each in whole.summary.items() if key != "channels"}
    head = head_of(whole, summary, FORMAT_VERSION)
    with zipfile.ZipFile(path, "w") as archive:
        add_members(archive, head)
        for channel, arrays in planes:
            add_members(archive, within(str(channel), arrays))


def head_of(whole: Plane, summary: Mapping[str, Any], version: int) -> dict[str, np.ndarray]:
    """The members that describe a run."""
    head = {
        "format_version": np.array(version),
        "metadata": _as_text(_record(whole.metadata)),
        "summary": _as_text(summary),
    }
    return head if whole.gains is None else head | {"gains": whole.gains.rows}


def whole_from(head: Arrays, images: dict[str, np.ndarray]) -> Plane:
    """The inverse of `head_of`, with these images."""
    metadata = _metadata(_from_text(head["metadata"]))
    if {image.shape for image in images.values()} != {metadata.grid.shape}:
        raise ValueError("its images do not match its grid")
    gains = GainTable.checked(head["gains"]) if "gains" in head else None
    return Plane(images=images, metadata=metadata, summary=_from_text(head["summary"]), gains=gains)


def saved_planes(path: Path) -> Iterator[tuple[int, Arrays]]:
    """The inverse of `write_posteriors`."""
    with _opened(path) as arrays:
        for channel in _channels(arrays):
            yield channel, part(str(channel), arrays)


def saved_channels(path: Path) -> list[int]:
    """The channels that the file holds: only 0 for a single plane."""
    with _opened(path) as arrays:
        return _channels(arrays)


def read_plane(path: Path, channel: int | None = None) -> Plane:
    """Read one plane, which must be named if the file holds several."""
    with _opened(path) as arrays:
        channels = _channels(arrays)
        if channel is None and len(channels) == 1:
            channel = channels[0]
        if channel is None or channel not in channels:
            raise InputError(_no_such_channel(path, channel, channels))
        plane = part(str(channel), arrays)
        whole = whole_from(arrays, images := part("images", plane))
        metadata, summary = whole.metadata, whole.summary | _from_text(plane["summary"])
        if missing := _NEEDED - images.keys():
            raise ValueError(f"it lacks {min(missing)}")
        beam_from(summary["beam"])  # A damaged one should fail here, where that is explained.
        if (axis := metadata.spectral) and axis.n_channels > 1:
            axis = axis.of_channel(channel)
            metadata = replace(metadata, spectral=axis)
            summary |= {"channel": channel, "frequency_hz": axis.first_hz}
        return Plane(
            images=images,
            metadata=metadata,
            summary=summary,
            gains=whole.gains,
            make_posterior=partial(_posterior, path, plane, metadata.grid),
            make_companions=partial(_companions, path, part("stokes", plane)),
        )


def _posterior(path: Path, arrays: Arrays, grid: Grid) -> SkyPosterior:
    with damage_explained(path):
        base = storage.from_arrays(part("posterior", arrays), grid.shape, solver_for())
        return with_spectrum(base, part("spectrum", arrays))


def _companions(path: Path, arrays: Arrays, of_i: SkyPosterior) -> dict[str, Companion]:
    with damage_explained(path):
        return companions_from(arrays, of_i, solver_for())


def _channels(arrays: Arrays) -> list[int]:
    channels = sorted(int(name.split("/")[0]) for name in arrays if name.endswith("/summary"))
    if not channels:
        raise ValueError("it holds no plane")
    return channels


def _no_such_channel(path: Path, channel: int | None, channels: list[int]) -> str:
    if len(channels) == 1:
        return f"{path} holds one plane; leave the channel out"
    held = f"{len(channels)} channels with data, from {channels[0]} to {channels[-1]}"
    problem = (
        f"is a cube of {held}" if channel is None else f"lacks channel {channel}: it has {held}"
    )
    return f"{path} {problem}; choose one with --channel N, or load(prefix, channel=N)"


def _record(metadata: ImageMetadata) -> dict[str, Any]:
    """Of a mosaic's grid, only what every grid has is stored."""
    return asdict(replace(metadata, grid=Grid(**{k: getattr(metadata.grid, k) for k in _GRID})))


def _metadata(record: dict[str, Any]) -> ImageMetadata:
    nested: dict[str, Any] = {
        "grid": Grid(**record["grid"]),
        "centre": record["centre"] and Direction(**record["centre"]),
        "spectral": record["spectral"] and SpectralAxis(**record["spectral"]),
        "site_itrf_m": record["site_itrf_m"] and tuple(record["site_itrf_m"]),
        "history": tuple(record["history"]),
    }
    return ImageMetadata(**record | nested)


@contextmanager
def open_archive(path: Path, newest: int) -> Iterator[Arrays]:
    """The members of a file whose format is no newer than this."""
    with path.open("rb") as file, np.lib.npyio.NpzFile(file) as arrays:
        if "format_version" not in arrays:
            raise InputError(f"{path} is not a posterior that `brfp image` saved")
        if (version := int(arrays["format_version"])) > newest:
            raise InputError(
                f"{path} has format {version}, and this brfp-radio reads up to {newest}; upgrade it"
            )
        yield arrays


@contextmanager
def _opened(path: Path) -> Iterator[Arrays]:
    with damage_explained(path), open_archive(path, FORMAT_VERSION) as arrays:
        yield arrays


@contextmanager
def damage_explained(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except _DAMAGE as error:
        raise InputError(
            f"{path} is damaged or incomplete ({error}); copy it again, or repeat `brfp image`"
        ) from error


def add_members(archive: zipfile.ZipFile, arrays: Arrays) -> None:
    for name, array in arrays.items():
        with archive.open(name + ".npy", "w", force_zip64=True) as member:
            np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def _as_text(record: Mapping[str, Any]) -> np.ndarray:
    return np.array(json.dumps(plain(record), allow_nan=False).encode("ascii"))


def _from_text(array: np.ndarray) -> dict[str, Any]:
    return dict(json.loads(array.item()))
