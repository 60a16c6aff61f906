"""The folder that holds a cube until it is written, and lets an interrupted run go on."""

import json
import logging
import os
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from brfp_radio import __version__
from brfp_radio.errors import InputError
from brfp_radio.io.outputs import locked
from brfp_radio.io.summary import plain
from brfp_radio.paths import expanded
from brfp_radio.settings.image import Settings
from brfp_radio.settings.option import warn_of_no_effect

logger = logging.getLogger(__name__)

MANIFEST = "brfp-work.json"
# Raised when the layout of the folder changes.
FORMAT_VERSION = 3
# Settings that do not change the result, and so may differ when a run is resumed.
RESOURCE_SETTINGS = (
    "resume",
    "workdir",
    "workers",
    "scheduler",
    "threads",
    "max_memory",
    "plot",
    "reader",
)


class Workdir:
    """The folder in the settings, or `default`, or a temporary one that goes with this object.

    With `overwrite`, an earlier run's work is dropped unless the settings ask to resume it.
    """

    def __init__(
        self, paths: Sequence[Path], settings: Settings, default: str = "", overwrite: bool = False
    ) -> None:
        self._paths, self._settings, self._overwrite = settings.inputs(paths), settings, overwrite
        self.is_temporary = not (folder := settings.cube.workdir or default)
        if self.is_temporary:
            if settings.cube.resume:
                raise InputError("resume needs the workdir that the interrupted run was given")
            self.path = Path(tempfile.mkdtemp(prefix="brfp-cube-"))
            weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)
        else:
            self.path = expanded(folder).absolute()

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold the folder alone. If the run fails with nothing worth resuming, it goes."""
        self._make()
        with locked(self.path):
            self._adopt()
            try:
                yield
            except BaseException as error:
                # Bad input is cured by other settings, for which the sorted data are of no use.
                is_refused = isinstance(error, InputError) and not self._settings.cube.resume
                progress = "channel-*.json" if is_refused else "*.tally"
                if self.is_temporary or not any(self.path.glob(progress)):
                    self.discard()
                else:
                    logger.info("The work so far is kept in %s: --resume goes on", self.path)
                raise

    def discard(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)

    def _make(self) -> None:
        for source in self._paths:
            if self.path.resolve().is_relative_to(source.resolve()):
                raise InputError(f"{self.path} is inside the input; choose another --workdir")
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            names = {each.name for each in self.path.iterdir()}
        except OSError as error:
            raise InputError(
                f"cannot make the folder {self.path}: {error.strerror}; choose another --workdir"
            ) from None
        if MANIFEST not in names and names - {"lock"}:
            raise InputError(f"{self.path} holds other files; give --workdir a folder of its own")

    def _adopt(self) -> None:
        manifest, wanted = self.path / MANIFEST, self._manifest()
        if self._settings.cube.resume and not manifest.exists():
            warn_of_no_effect("resume", f"as {self.path} holds no earlier run: starting afresh")
        if not manifest.exists() or (self._overwrite and not self._settings.cube.resume):
            for earlier in set(self.path.iterdir()) - {manifest, self.path / "lock"}:
                earlier.unlink()
            manifest.write_text(json.dumps(wanted, indent=1))
        elif not self._settings.cube.resume:
            raise InputError(
                f"{self.path} holds an earlier run; --resume goes on with it, and --overwrite "
                "starts again"
            )
        elif change := _change(_read(manifest), wanted):
            raise InputError(
                f"cannot resume, as {change} since the interrupted run; undo that, or delete "
                f"{self.path} to start again"
            )
        for unfinished in self.path.glob("*.partial"):
            unfinished.unlink()

    def _manifest(self) -> dict[str, Any]:
        keywords = self._settings.keywords()
        return {
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "settings": plain(
                {k: value for k, value in keywords.items() if k not in RESOURCE_SETTINGS}
            ),
            "inputs": [_fingerprint(path) for path in self._paths],
        }


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write a file that appears whole, even if two workers were both given the task."""
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _fingerprint(path: Path) -> list[list[Any]]:
    """The name, size and time of change of each file. Readers touch a table's lock file."""
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    return [
        [os.path.relpath(each, path.parent), each.stat().st_size, each.stat().st_mtime_ns]
        for each in files
        if each.is_file() and each.name != "table.lock"
    ]


def _read(manifest: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(manifest.read_text()))
    except (ValueError, TypeError):
        raise InputError(f"{manifest} is damaged; delete its folder and start again") from None


def _change(then: dict[str, Any], now: dict[str, Any]) -> str:
    """What differs between two manifests, in a few words; "" if nothing does."""
    if any(then.get(key) != now[key] for key in ("format_version", "version")):
        return f"brfp-radio has changed from version {then.get('version')}"
    for name, value in now["settings"].items():
        if (old := then["settings"].get(name)) != value:
            return f"--{name.replace('_', '-')} has changed from {old!r} to {value!r}"
    return "the input has changed" if then["inputs"] != now["inputs"] else ""
