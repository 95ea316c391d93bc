"""A sweep's results on disk: a Zarr folder that is valid at every moment. docs/files.md has the layout."""

from __future__ import annotations

import errno
import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import numpy as np
from numpy import ndarray

from tvem_jax._support.errors import InputError, warn
from tvem_jax._support.files import FilePath, draft_beside, rename, writing
from tvem_jax._version import __version__
from tvem_jax.mesh._mesh import Mesh

from .grid import Axes
from .results import DONE, FAILED, MESSAGE_LENGTH, STATUS_ATTRIBUTES, Results, blank, check_room, dimensions_of
from .worker import Outcome
from .zarr_array import ZarrArray, array_metadata, write_json

FORMAT_VERSION = 1


@contextmanager
def opened(kind: type[Store], path: FilePath, axes: Axes, options: str) -> Iterator[Store]:
    """The store, made if need be, and locked. The system lifts the lock when its process dies."""
    path = Path(os.path.realpath(path))  # a link must lead to the new store, not be replaced by it
    if not os.path.lexists(path) or (path.is_dir() and not any(path.iterdir())):
        with writing(path):
            _create(kind, path, axes, options)
    kind(path, axes).check(options)  # before the lock file could land in someone else's folder
    lock = filelock.FileLock(path / ".lock", timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"store: {path} is in use by another {kind.study}. Wait for that, or choose another path."
        ) from None
    try:
        yield kind(path, axes)
    finally:
        lock.release()


def _create(kind: type[Store], path: Path, axes: Axes, options: str) -> None:
    draft = draft_beside(path)
    try:
        draft.mkdir(parents=True)
    except (NotADirectoryError, FileExistsError):
        raise InputError(f"store: {path} lies under a file, not a folder. Choose another path.") from None
    try:
        attributes = {"format": f"tvem-jax {kind.study}", "format_version": FORMAT_VERSION, "written_by": __version__}
        attributes |= {"axes": list(axes.values), "options": options, "code": "", "coordinates": "status message"}
        store = kind(draft, axes, {".zgroup": {"zarr_format": 2}, ".zattrs": attributes})
        for name, labels in axes.stored_labels.items():
            store.declare(name, array_metadata(labels.shape, (), labels.dtype), {"_ARRAY_DIMENSIONS": [name]})
            ZarrArray(draft / name, store.metadata[f"{name}/.zarray"], 1).put_all(labels)
        over_points = {"_ARRAY_DIMENSIONS": list(axes.values)}
        store.declare("status", array_metadata(axes.shape, (), np.dtype("i1")), over_points | STATUS_ATTRIBUTES)
        store.declare("message", array_metadata(axes.shape, (), np.dtype(f"<U{MESSAGE_LENGTH}")), over_points)
        store.publish()
        with suppress(OSError):
            path.rmdir()  # Windows renames onto no folder, not even an empty one
        try:
            rename(draft, path)
        except (OSError, InputError):
            if not path.is_dir():
                raise
            if not (path / ".zmetadata").exists():  # or another sweep was quicker, and its lock decides
                raise InputError(f"store: {path} is mounted or in use. Name a new folder inside it.") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def is_earlier(release: str, than: str | None = None) -> bool:
    """By default, than this release."""
    theirs, ours = ([int(part) for part in re.findall(r"\d+", text)[:3]] for text in (release, than or __version__))
    return theirs < ours


class Store:
    study, settings = "sweep", "other options"  # what wrote it, and what its `options` can differ in

    def __init__(self, path: Path, axes: Axes, metadata: dict[str, Any] | None = None) -> None:
        self.path, self.axes = path, axes
        self._arrays: dict[str, ZarrArray] = {}
        self._has_message: set[int] = set()
        try:
            self.metadata = metadata or json.loads((path / ".zmetadata").read_text())["metadata"]
            known = self.attributes["format"] == f"tvem-jax {self.study}"
        except (OSError, ValueError, LookupError, TypeError):
            known = False
        if not known:
            raise InputError(f"store: {path} exists, and is not a {self.study}'s store. Choose another path.")

    @property
    def attributes(self) -> dict[str, Any]:
        return self.metadata[".zattrs"]

    @property
    def earlier_release(self) -> str | None:
        """The release that finished the `sample`, if that came before this one."""
        release = self.attributes.get("resumed_by", self.attributes["written_by"])
        return release if is_earlier(release) else None

    def sample(self, results: Results) -> int | None:
        """A finished point, from the latest release that finished any."""
        done = np.flatnonzero(results.status == DONE).tolist()
        if self.attributes.get("resumed_at") in done:
            return self.attributes["resumed_at"]
        return done[-1] if done else None

    def refusal(self, difference: str) -> InputError:
        return InputError(
            f"store: {self.path} is from another {self.study}: {difference}. Choose another path, or delete it."
        )

    def check(self, options: str) -> None:
        if self.attributes["format_version"] > FORMAT_VERSION:
            raise InputError(f"store: {self.path} needs tvem-jax {self.attributes['written_by']} or later.")
        if self.attributes["axes"] != list(self.axes.values):
            raise self.refusal(f"its axes are {self.attributes['axes']}")
        for name, labels in self.axes.stored_labels.items():
            stored = self._labels(name)
            if stored.shape == labels.shape and ((stored == labels) | (labels != labels)).all():
                continue
            # A mesh's label counts its cells, and releases mesh differently.
            release, meshes = self.attributes["written_by"], all(isinstance(v, Mesh) for v in self.axes.values[name])
            if stored.shape != labels.shape or not (meshes and is_earlier(release)):
                raise self.refusal(f"its axis {name!r} has other values")
            warn(
                f"store: {self.path} was begun by tvem-jax {release}, with other meshes along {name!r}. "
                "Use a new store unless they were made from the same shapes and sizes."
            )
        if self.attributes["options"] != options:
            raise self.refusal(f"it was solved with {self.settings}")
        self._check_folders(self._names)

    def _labels(self, axis: str) -> ndarray:
        try:
            return ZarrArray(self.path / axis, self.metadata[f"{axis}/.zarray"], 1).read()
        except ValueError as error:
            raise self._damaged(error) from None

    def _damaged(self, error: ValueError) -> InputError:
        return InputError(f"store: {self.path} is damaged ({error}). Choose another path, or delete it.")

    def _check_folders(self, names: list[str]) -> None:
        """Some file systems ignore case, or how an accent is encoded."""
        owners: dict[int, str] = {}
        for name in names:
            with suppress(OSError):  # not made yet
                inode = (self.path / name).stat().st_ino  # 0 where there are none
                if inode and owners.setdefault(inode, name) != name:
                    raise InputError(
                        f"store: this file system takes {owners[inode]!r} and {name!r} for one folder, so they would "
                        "overwrite each other. Rename one of these axes or measured values."
                    )

    def declare(self, name: str, array: dict[str, Any], attributes: dict[str, Any]) -> None:
        if os.path.lexists(self.path / name):
            self._check_folders([*self._names, name])
        shutil.rmtree(self.path / name, ignore_errors=True)  # what a killed run began, and never published
        try:
            (self.path / name).mkdir()
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENAMETOOLONG, errno.ENOTDIR, errno.EILSEQ):
                raise
            raise InputError(f"store: this file system has no folders named {name!r}; choose another name.") from None
        self.metadata |= {f"{name}/.zattrs": attributes, f"{name}/.zarray": array}

    def publish(self) -> None:
        """The last file holds all the others, and is the one that readers go by."""
        for name, content in self.metadata.items():
            write_json(self.path / name, content)
        write_json(self.path / ".zmetadata", {"zarr_consolidated_format": 1, "metadata": self.metadata})

    @property
    def _names(self) -> list[str]:
        return [key.removesuffix("/.zarray") for key in self.metadata if key.endswith("/.zarray")]

    @property
    def _measured(self) -> list[str]:
        return [name for name in self._names if name not in (*self.axes.values, "status", "message")]

    def _array(self, name: str) -> ZarrArray:
        if name not in self._arrays:
            self._arrays[name] = ZarrArray(self.path / name, self.metadata[f"{name}/.zarray"], len(self.axes.shape))
        return self._arrays[name]

    def load(self) -> Results:
        check_room(self.axes.size, sum(self._array(name).nbytes for name in self._measured) / self.axes.size)
        results, numbers = Results(self.axes), np.arange(self.axes.size).reshape(self.axes.shape)
        try:
            results.status = self._array("status").read().ravel()
            for place, chunk in self._array("message").chunks_present():
                results.messages |= zip(numbers[place][chunk != ""].tolist(), chunk[chunk != ""].tolist(), strict=True)
            for name in self._measured:
                array = self._array(name).read()
                results.values[name] = array = array.reshape(self.axes.size, *array.shape[len(self.axes.shape) :])
                # A killed run may have written part of a point.
                array[results.status != DONE] = blank((), array.dtype)
        except ValueError as error:
            raise self._damaged(error) from None
        self._has_message = set(results.messages)
        return results

    def start_again(self) -> Path:
        """Make every point pending, once the store has been copied. Returns the copy's path.

        A run that is killed in between leaves finished points without values, and so comes here again.
        """
        copy = self.path.with_name(f"{self.path.stem}-{self.earlier_release}{self.path.suffix}")
        if not copy.exists():
            with writing(copy):
                shutil.copytree(self.path, draft := draft_beside(copy), ignore=shutil.ignore_patterns(".lock"))
                rename(draft, copy)
        names = self._measured
        self.metadata = {key: content for key, content in self.metadata.items() if key.split("/")[0] not in names}
        self.publish()
        for name in names:
            shutil.rmtree(self.path / name)
        for chunk in (*self.path.glob("message/[0-9]*"), *self.path.glob("status/[0-9]*")):
            chunk.unlink()
        self._arrays.clear()
        return copy

    def write(self, outcome: Outcome) -> None:
        """The status goes last, so a point counts only once all of it is there."""
        position = tuple(map(int, np.unravel_index(outcome.number, self.axes.shape)))
        values = outcome.values or {}
        if new := [name for name in values if f"{name}/.zarray" not in self.metadata]:
            for name in new:
                dimensions = {"_ARRAY_DIMENSIONS": dimensions_of(self.axes, name, values[name].ndim)}
                self.declare(name, array_metadata(self.axes.shape, values[name].shape, values[name].dtype), dimensions)
            self.publish()
        for name, value in values.items():
            self._array(name).put(position, value)
        if outcome.message or outcome.number in self._has_message:
            self._array("message").put(position, outcome.message.encode(errors="replace").decode())
        self._array("status").put(position, FAILED if outcome.values is None else DONE)
        if outcome.values is not None and self.earlier_release:
            self.attributes.update(resumed_by=__version__, resumed_at=outcome.number)
            self.publish()
