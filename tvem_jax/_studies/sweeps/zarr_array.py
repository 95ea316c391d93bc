"""An uncompressed Zarr (version 2) array, written one point at a time.

The zarr package rewrites a whole chunk for each change, which takes longer than solving a point. An
uncompressed chunk is just the array's bytes, so a point can be put in its place directly.
"""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from tvem_jax._support.files import replacing, writing

from .results import blank

_CHUNK_BYTES = 2**19


def write_json(path: Path, content: Any) -> None:
    with replacing(path, durable=False) as draft:
        draft.write_text(json.dumps(content, indent=1))


def array_metadata(points: tuple[int, ...], item: tuple[int, ...], dtype: np.dtype) -> dict[str, Any]:
    """For an array with a value of shape `item` at each point. Chunks never divide a value."""
    room = max(1, _CHUNK_BYTES // max(1, dtype.itemsize * math.prod(item)))
    chunks: list[int] = []
    for length in reversed(points):
        chunks.insert(0, min(length, room))
        room //= chunks[0]
    return {
        "zarr_format": 2,
        "shape": [*points, *item],
        "chunks": [*chunks, *(max(length, 1) for length in item)],
        "dtype": dtype.str,
        "fill_value": {"f": "NaN", "c": ["NaN", "NaN"]}.get(dtype.kind),
        "order": "C",
        "compressor": None,
        "filters": None,
    }


class ZarrArray:
    """The first `rank` dimensions run over points."""

    def __init__(self, folder: Path, metadata: dict[str, Any], rank: int) -> None:
        self.folder, self.dtype = folder, np.dtype(metadata["dtype"])
        self.shape, self.chunks, self.rank = tuple(metadata["shape"]), tuple(metadata["chunks"]), rank

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def _path(self, block: tuple[int, ...]) -> Path:
        return self.folder / ".".join(map(str, block + (0,) * (len(self.shape) - self.rank)))

    def put(self, position: tuple[int, ...], value: Any) -> None:
        block, inside = zip(*map(divmod, position, self.chunks), strict=True)
        path, content = self._path(block), np.asarray(value, self.dtype).tobytes()
        if not path.exists():  # all of a chunk's room is claimed at once, so a full disk shows here
            with replacing(path, durable=False) as draft:
                draft.write_bytes(blank(self.chunks, self.dtype).tobytes())
        offset = 0
        for index, length in zip(inside, self.chunks, strict=False):
            offset = offset * length + index
        with writing(path), open(path, "r+b") as file:
            file.seek(offset * len(content))
            file.write(content)

    def put_all(self, values: ndarray) -> None:
        """For a one-dimensional array."""
        for block, start in enumerate(range(0, len(values), self.chunks[0])):
            chunk, part = blank(self.chunks, self.dtype), values[start : start + self.chunks[0]]
            chunk[: len(part)] = part
            self._path((block,)).write_bytes(chunk.tobytes())

    def chunks_present(self) -> list[tuple[tuple[slice, ...], ndarray]]:
        """Each chunk that was written, and its place in the array."""
        found = []
        for path in self.folder.glob("[0-9]*"):
            starts = np.array(path.name.split("."), dtype=int) * self.chunks
            place = tuple(map(slice, starts, np.minimum(starts + self.chunks, self.shape)))
            chunk = np.frombuffer(path.read_bytes(), self.dtype).reshape(self.chunks)
            found.append((place, chunk[tuple(slice(part.stop - part.start) for part in place)]))
        return found

    def read(self) -> ndarray:
        array = blank(self.shape, self.dtype)
        for place, chunk in self.chunks_present():
            array[place] = chunk
        return array
