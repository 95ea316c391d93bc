"""A mesh file's bytes or text, unpacked and decoded."""

from __future__ import annotations

import gzip
import zlib
from pathlib import Path

from tvem_jax._support.errors import InputError
from tvem_jax._support.text import decode, decode_or_guess, marked_encoding
from tvem_jax.mesh._geometry.limits import PER_FILE_BYTE, check_memory

MAX_BYTES = 500e6
_CHUNK = 2**22


def unpacked_bytes(path: Path) -> bytes:
    if path.suffix.lower() != ".gz":
        return path.read_bytes()
    content = bytearray()
    try:
        with gzip.open(path) as file:
            while part := file.read(_CHUNK):
                content += part
                check_unpacked_size(len(content))
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"the file is truncated or damaged, or not packed by gzip ({error}).") from None
    return bytes(content)


def check_unpacked_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"it unpacks to more than the limit of {MAX_BYTES / 1e6:.4g} MB.")
    check_memory(PER_FILE_BYTE * size, f"its {size / 1e6:.3g} MB of data", "Save a coarser mesh, without fields on it.")


def file_bytes(path: Path) -> bytes:
    """For formats that may hold binary data. Text in UTF-16 comes back as UTF-8."""
    content = unpacked_bytes(path)
    return decode(content).encode() if marked_encoding(content) else content


def file_text(path: Path) -> tuple[str, bool]:
    """The text, and whether its code page is a guess."""
    return decode_or_guess(unpacked_bytes(path))
