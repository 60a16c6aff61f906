"""A set of files under one prefix, which appear together or not at all.

The files are written under other names in a hidden folder beside their destination. When all
are on disk, the earlier set moves aside, the new one moves in, and one last rename makes that
final. A failure before then is undone at once; a kill, by the next use of the prefix.
"""

import errno
import fcntl
import json
import logging
import os
import shutil
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from brfp_radio.errors import InputError
from brfp_radio.paths import expanded

logger = logging.getLogger(__name__)

_PARTIAL = ".part"


@dataclass(frozen=True, kw_only=True)
class Outputs:
    """Where a command's files go.

    Attributes
    ----------
    prefix : path
        A file's path is this with its suffix appended. Missing folders are made.
    suffixes : tuple of str
        Every suffix that such a command can write, such as ".mean.fits". Files of an earlier
        run that have these suffixes are all removed when the new ones arrive.
    inputs : tuple of Path
        Files and folders that must not be touched.
    option : str
        The option that gave the prefix, for messages.
    """

    prefix: str | os.PathLike[str]
    suffixes: tuple[str, ...]
    overwrite: bool = False
    inputs: tuple[Path, ...] = ()
    option: str = "-o"

    def path(self, suffix: str) -> Path:
        return Path(os.fspath(self.prefix) + suffix).expanduser()

    def check(self) -> None:
        """Refuse now, before the long work, what `writing` would refuse after it."""
        with self._workspace():
            pass

    def recover(self) -> None:
        """Put back the files of an earlier run, if a later one was killed while replacing them."""
        if (self._work / "earlier").exists():
            with locked(self._work):
                self._roll_back()

    @contextmanager
    def writing(self) -> Iterator[Callable[[str], Path]]:
        """Yield a function from a suffix to the temporary path at which to write that file.

        The files take their real names, in the order asked for, when the block ends without an
        error. A temporary path ends in ".part", so tell the writer its format.
        """
        staged: list[str] = []

        def stage(suffix: str) -> Path:
            if suffix not in self.suffixes:
                raise ValueError(f"{suffix!r} is not among the declared suffixes {self.suffixes}")
            if suffix not in staged:
                staged.append(suffix)
            return self._staged(suffix)

        # Signals are held from the first rename until the hidden folder is gone.
        with ExitStack() as held, self._workspace():
            (self._work / "new").mkdir()
            try:
                yield stage
                for suffix in staged:
                    flush(self._staged(suffix))
            except OSError as error:
                # On a full disk, numpy's own message is only a count of bytes.
                cause = error.strerror or f"is the disk full? ({error})"
                message = f"{self.prefix} was not written, and no file was replaced: {cause}"
                raise OSError(error.errno, message, error.filename) from error
            held.enter_context(signals_deferred())
            self._swap_in(staged)

    @property
    def _work(self) -> Path:
        stem = self.path("")
        return stem.parent / f".{stem.name}.brfp-partial"

    def _staged(self, suffix: str, folder: str = "new") -> Path:
        return self._work / folder / (self.path(suffix).name + _PARTIAL)

    @contextmanager
    def _workspace(self) -> Iterator[None]:
        """Hold the hidden folder, alone and empty; leave no trace of it afterwards."""
        self._check_names()
        try:
            made = [folder for folder in self._work.parents if not folder.exists()]
            self._work.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            cause = f"cannot write to {self._work.parent}: {error.strerror}"
            raise InputError(f"{cause}; choose another {self.option}") from error
        with locked(self._work):
            try:
                self._roll_back()
                self._check_free()
                yield
            finally:
                with signals_deferred():
                    self._roll_back(after_kill=False)
                    shutil.rmtree(self._work, ignore_errors=True)
                    with suppress(OSError):
                        for folder in made:
                            folder.rmdir()

    def _check_names(self) -> None:
        given = os.fspath(self.prefix)
        if given.rpartition(os.sep)[2] in ("", ".", ".."):
            example = Path(given) / "name"
            raise InputError(f"{self.option} {given!r} names a folder; add a name, as in {example}")
        for source in self.inputs:
            kept = expanded(source).resolve()
            for target in (self.path(suffix).resolve() for suffix in self.suffixes):
                if target.is_relative_to(kept) or kept.is_relative_to(target):
                    raise InputError(
                        f"{self.option} {given} would write to the input {source}; choose another"
                    )

    def _check_free(self) -> None:
        existing = [path for path in map(self.path, self.suffixes) if os.path.lexists(path)]
        for path in existing:
            # The only folders we ever write, and so the only ones we replace, are CASA tables.
            if path.is_dir() and not (path / "table.dat").exists():
                raise InputError(
                    f"{path} is a folder and will not be replaced; choose another {self.option}"
                )
        if existing and not self.overwrite:
            others = f" (and {len(existing) - 1} more)" if existing[1:] else ""
            raise InputError(
                f"{existing[0]}{others} exists; add --overwrite or choose another {self.option}"
            )

    def _swap_in(self, staged: list[str]) -> None:
        earlier = self._work / "earlier"
        earlier.mkdir()
        for suffix in reversed(self.suffixes):
            if os.path.lexists(self.path(suffix)):
                self.path(suffix).rename(self._staged(suffix, "earlier"))
        journal = self._work / "new" / "journal"
        journal.write_text(json.dumps([self.path(suffix).name for suffix in staged]))
        flush(journal)
        journal.rename(earlier / "journal")
        for suffix in staged:
            self._staged(suffix).rename(self.path(suffix))
        earlier.rename(self._work / "replaced")

    def _roll_back(self, after_kill: bool = True) -> None:
        """Undo a swap that was not finished, and empty the hidden folder. Safe to repeat."""
        earlier, home = self._work / "earlier", self._work.parent
        journal = earlier / "journal"
        if journal.exists():
            for name in json.loads(journal.read_text()):
                _remove(home / Path(name).name)
            journal.unlink()
        for kept in earlier.glob("*" + _PARTIAL):
            kept.rename(home / kept.name.removesuffix(_PARTIAL))
        if after_kill and earlier.exists():
            logger.info(
                "A run was killed while writing %s: the earlier files are back", self.prefix
            )
        for folder in ("earlier", "new", "replaced"):
            _remove(self._work / folder)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """A lock that the system lifts when its holder dies, which tells a kill from a live run."""
    with (folder / "lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another run is writing the same files in {folder.parent}; wait, or change -o"
            ) from None
        except OSError as error:
            # Some cluster file systems have no locks.
            if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
                raise
        yield


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Hold Ctrl-C and SIGTERM until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, frame: received.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
        if signal.getsignal(number) is not None
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])


def flush(path: Path) -> None:
    """Force a file, or a folder's files, to disk: a full disk may be reported no sooner."""
    for file in path.rglob("*") if path.is_dir() else [path]:
        descriptor = os.open(file, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
