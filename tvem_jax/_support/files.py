"""Write files so that a crash or a full disk never leaves half of one."""

from __future__ import annotations

import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import InputError

FilePath = str | os.PathLike[str]

_DRAFT = ".draft-"
_IN_USE = (5, 32)  # Windows's errors for a file that another program has open
_PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0)  # seconds


@contextmanager
def replacing(path: FilePath, *, durable: bool = True) -> Iterator[Path]:
    """A draft beside `path`, which takes its place once the block succeeds."""
    path = Path(path)
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Choose another name.")
    draft = draft_beside(path)
    try:
        with writing(path):
            yield draft
            if durable:
                with open(draft, "rb+") as file:
                    os.fsync(file.fileno())
            rename(draft, path)
    finally:
        with suppress(OSError):  # it is gone, or could not be made
            draft.unlink()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Make the system's errors name `path`. A full disk names no file, and a draft's name means nothing to the user."""
    try:
        yield
    except OSError as error:
        if error.filename is not None and _DRAFT not in str(error.filename):
            raise
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error


def draft_beside(path: Path) -> Path:
    return path.with_name(f"{_DRAFT}{uuid.uuid4().hex[:12]}{path.suffix}")


def rename(source: Path, target: Path) -> None:
    """Windows refuses while either is open elsewhere. A reader or a virus scanner soon lets go."""
    for pause in (0, *_PAUSES):
        if pause:
            time.sleep(pause)
        try:
            return os.replace(source, target)
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _IN_USE:
                raise
    raise InputError(f"Cannot write {target}: it is read-only, or open in another program. Close it, and try again.")


def existing_file(path: FilePath, max_bytes: float = float("inf")) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name, got {path!r}.")
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path} is a folder, not a file." if path.is_dir() else f"{path} does not exist.")
    if (size := path.stat().st_size) > max_bytes:
        raise InputError(f"{path} has {size / 1e6:.4g} MB, and the limit is {max_bytes / 1e6:.4g} MB.")
    return path
