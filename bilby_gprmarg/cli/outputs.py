"""Where a command writes: checked before it spends anything, and again as each file is placed."""

import errno
import fcntl
import itertools
import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path


def stored_kind(path: Path) -> str | None:
    """What a file holds, such as "error model", or None if it is not one of ours."""
    import h5py

    try:
        with h5py.File(path, "r") as file:
            owner, _, kind = str(file.attrs.get("format", "")).partition(" ")
    except OSError:
        return None
    return kind if owner == "bilby_gprmarg" else None


class Output:
    """A file that a command will write, once it is clear that this will lose nothing unasked.

    Parameters
    ----------
    name
        Its path.
    overwrite
        Whether it may replace a file.
    kind
        What it will hold. A file that holds anything else is never replaced.
    remedy
        A sentence to add when the file exists.
    extends
        Whether it is the next version of the file that is there now, and of no other.
    """

    def __init__(
        self,
        name: str,
        overwrite: bool,
        kind: str | None = None,
        remedy: str = "",
        extends: bool = False,
    ) -> None:
        self.path, self.kind = Path(name).expanduser(), kind
        self.written: Path | None = None
        self._overwrite = overwrite and not extends
        self._extended = _version(self.path) if extends else None
        if self.path.is_dir():
            raise ValueError(f"{name} is a folder. Give the name of a file.")
        if self.path.exists():
            if not self._is_own_kind():
                raise ValueError(
                    f"{name} exists and is no {kind}. Choose another name, or remove it."
                )
            if not (overwrite or extends):
                raise ValueError(f"{name} exists. Choose another name, or add --overwrite.{remedy}")
        folder = next(parent for parent in self.path.resolve().parents if parent.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
            raise ValueError(
                f"Cannot write {name}: {folder} is not a writable folder. Choose another."
            )

    def write(self, save: Callable[[Path], object]) -> Path:
        """Have ``save`` write the file, and return where it went.

        If another file has taken the name meanwhile, both are kept: this one gets a number.
        """
        target = self.path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary = target.with_name(f".{uuid.uuid4().hex}.part{self.path.suffix}")
        stem, suffix = self.path.stem, self.path.suffix
        numbered = (self.path.with_name(f"{stem}_{n}{suffix}") for n in itertools.count(2))
        try:
            save(temporary)
            if _place_if_absent(temporary, target):
                self.written = self.path
            elif self._may_replace():
                os.replace(temporary, target)
                self.written = self.path
            else:
                self.written = next(x for x in numbered if _place_if_absent(temporary, x))
        finally:
            temporary.unlink(missing_ok=True)
        return self.written

    def _is_own_kind(self) -> bool:
        return self.kind is None or stored_kind(self.path) == self.kind

    def _may_replace(self) -> bool:
        if self._extended is not None:
            return _version(self.path) == self._extended
        return self._overwrite and self.path.is_file() and self._is_own_kind()


def check_placed(*outputs: Output) -> None:
    """Fail, once everything is saved, if a later step would find another's file under a name."""
    moved = [
        f"Something else wrote {x.path} while this command ran. That file is untouched, and this "
        f"command's is {x.written}."
        for x in outputs
        if x.written not in (None, x.path)
    ]
    if moved:
        raise ValueError(f"{' '.join(moved)} Keep the one that you want.")


def plot_outputs(folder: str, overwrite: bool, *names: str) -> dict[str, Output]:
    """A PNG file in ``folder`` for each of the plots ``names``, replaced only to ``overwrite``."""
    return {name: Output(os.path.join(folder, f"{name}.png"), overwrite) for name in names}


def draw(outputs: dict[str, Output], plots: Mapping[str, Callable[[Path], object]]) -> None:
    """Write each of the ``plots``, a function of a path, to the output of its name."""
    print(f"Wrote {', '.join(str(outputs[name].write(plot)) for name, plot in plots.items())}")
    check_placed(*outputs.values())


@contextmanager
def kept_until_done(checkpoint: Path) -> Iterator[None]:
    """A folder of finished calls, removed after a success unless another build is using it."""
    if checkpoint.is_file():
        raise ValueError(f"{checkpoint} is a file, but finished calls go there. Move it away.")
    checkpoint.mkdir(parents=True, exist_ok=True)
    handle = os.open(checkpoint, os.O_RDONLY)
    done = False
    try:
        with suppress(OSError):  # Some network file systems have no locks.
            fcntl.flock(handle, fcntl.LOCK_SH)
        yield
        done = True
    finally:
        if not done and checkpoint.is_dir() and any(checkpoint.iterdir()):
            print(f"Finished calls are kept in {checkpoint}; the same command resumes from them.")
        elif take_lock(fcntl.flock, handle):
            shutil.rmtree(checkpoint, ignore_errors=True)
        os.close(handle)


def take_lock(lock: Callable[[int, int], object], handle: int) -> bool:
    """Whether ``lock`` found nobody else holding the open file ``handle``."""
    try:
        lock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


def _version(path: Path) -> tuple[int, int, int] | None:
    if not path.exists():
        return None
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def _place_if_absent(source: Path, target: Path) -> bool:
    """Give a file the name ``target`` only if that is free, in one step of the file system."""
    try:
        try:
            os.link(source, target)
        except FileExistsError:
            raise
        except OSError:  # No hard links here: reserve the name, then fill it.
            target.touch(exist_ok=False)
            shutil.move(source, target)
    except FileExistsError:
        return False
    return True
