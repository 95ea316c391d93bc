"""Write files so that a crash or a full disk never leaves half of one."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ._errors import InputError

FilePath = str | os.PathLike[str]


@contextmanager
def replacing(path: FilePath, *, durable: bool = True) -> Iterator[Path]:
    """A draft beside `path`, which takes its place once the block succeeds."""
    path = Path(path)
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    draft = path.with_name(f".draft-{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        yield draft
        if durable:
            with open(draft, "rb+") as file:
                os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def existing_file(path: FilePath, max_bytes: float = float("inf")) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name, got {path!r}.")
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path} is a folder, not a file." if path.is_dir() else f"{path} does not exist.")
    if (size := path.stat().st_size) > max_bytes:
        raise InputError(f"{path} has {size / 1e6:.4g} MB, and the limit is {max_bytes / 1e6:.4g} MB.")
    return path
