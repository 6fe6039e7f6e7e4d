"""A screen's checkpoint: a folder with a manifest and one file for each finished chunk.

Format version 4. ``manifest.json`` holds the ``settings``, the columns' ``names`` and ``digests``,
and all that it takes to name the records without the data: the ``variables``, the ``pairs`` and the
test's ``layout``. ``chunk-START.npz`` holds ``version``, ``run`` (the manifest's digest), ``start``
and ``records``. Those are of consecutive pairs, unless ``offsets`` gives each one's distance from
``start``. Every file is written whole or not at all. Each has a ``checksum`` of its other arrays,
so one that is damaged later is computed again.

With ``top`` there are no chunks. ``top-DONE.npz`` holds ``version``, ``run`` and all that is kept
of the first ``done`` pairs, in the order that tiles of ``side`` give. The latest two of them stay.

The files of every earlier version can be read, but only this version is resumed.
"""

import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dpm_jax import storage
from dpm_jax.messages import show_some
from dpm_jax.screening.pairs import Indices, Pairs
from dpm_jax.screening.prepared import PreparedTest

FORMAT_VERSION = 4
_FIRST_WITH_CHECKSUM = 3
_FORMAT = "dpm_jax screen checkpoint"
MANIFEST = "manifest.json"
_PARTS = {"settings": dict, "n_rows": int, "names": list, "digests": list, "pairs": str | list}


class Checkpoint(NamedTuple):
    """A checkpoint's folder, with its manifest and that manifest's digest."""

    folder: Path
    manifest: dict[str, Any]
    run: str

    @classmethod
    def at(cls, folder: Path) -> "Checkpoint":
        """The checkpoint that is in a folder, of any version up to today's."""
        path = folder / MANIFEST
        try:
            stored = json.loads(path.read_bytes())
        except ValueError:
            stored = None
        if isinstance(stored, dict) and stored.get("format") == _FORMAT and "version" in stored:
            storage.check_version(path, stored["version"], FORMAT_VERSION)
            if all(isinstance(stored.get(part), kind) for part, kind in _PARTS.items()):
                return cls(folder, stored, digest_of(stored))
        raise ValueError(f"{path} is damaged or is not a checkpoint's; name a new checkpoint")

    def chunks(self) -> list[Path]:
        """The files of finished chunks."""
        return sorted(self.folder.glob("chunk-*.npz"))

    def read(self, path: Path) -> tuple[Indices, np.ndarray] | None:
        """A chunk's pairs and their records, or None if it must be computed again."""
        chunk = self._load(path)
        if chunk is None or not {"start", "records"} <= chunk.keys():
            return None
        offsets = chunk.get("offsets", np.arange(len(chunk["records"])))
        return int(chunk["start"]) + offsets, chunk["records"]

    def write(self, numbers: Indices, records: np.ndarray) -> None:
        """Store the records of these pairs, which are in rising order."""
        start = int(numbers[0])
        offsets = {"offsets": numbers - start} if numbers[-1] - start >= len(numbers) else {}
        self._save(f"chunk-{start:010d}.npz", {"start": start, "records": records} | offsets)

    def read_state(self) -> storage.Arrays | None:
        """The latest whole state of a screen with ``top``."""
        states = map(self._load, sorted(self.folder.glob("top-*.npz"), reverse=True))
        return next(filter(None, states), None)

    def write_state(self, done: int, state: dict[str, Any]) -> None:
        """Store the state after ``done`` pairs. The one before stays, in case of damage."""
        name = f"top-{done:012d}.npz"
        self._save(name, {"done": done} | state)
        earlier = sorted(path for path in self.folder.glob("top-*.npz") if path.name < name)
        for path in earlier[:-1]:
            path.unlink()

    def _load(self, path: Path) -> storage.Arrays | None:
        arrays = storage.load_arrays(path)
        if arrays is None or str(arrays.get("run")) != self.run:
            return None
        if self.manifest["version"] < _FIRST_WITH_CHECKSUM:
            return arrays
        stored = str(arrays.pop("checksum", None))
        return arrays if stored == storage.checksum(arrays) else None

    def _save(self, name: str, arrays: dict[str, Any]) -> None:
        arrays = {"version": FORMAT_VERSION, "run": self.run} | arrays
        arrays["checksum"] = storage.checksum(arrays)
        try:
            storage.save_arrays(self.folder / name, arrays)
        except OSError as error:
            raise OSError(
                error.errno,
                f"cannot write to the checkpoint {self.folder} ({error.strerror}); "
                "its finished chunks are safe, and the same call will resume",
            ) from error


def manifest_of(test: PreparedTest, pairs: Pairs, settings: dict[str, Any]) -> dict[str, Any]:
    """All that the records of a screen depend on, in plain values."""
    columns = test.columns.raw
    return {
        "format": _FORMAT,
        "version": FORMAT_VERSION,
        "settings": test.identity | settings | columns.design.identity,
        "n_rows": columns.n_rows,
        "names": [str(name) for name in columns.names],
        "digests": columns.digests,
        "variables": [storage.plain(name) for name in pairs.names],
        "pairs": pairs.description,
        "layout": test.layout,
    }


def open_checkpoint(folder: Path, manifest: dict[str, Any]) -> Checkpoint:
    """Start a checkpoint, or check that the one there is of the screen with this manifest."""
    text = json.dumps(manifest)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"the checkpoint {folder} is a file; name a folder")
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / MANIFEST).exists():
        if any(not entry.name.startswith(".") for entry in folder.iterdir()):
            raise ValueError(f"{folder} holds files but no {MANIFEST}; name a new or empty folder")
        with storage.atomic_file(folder / MANIFEST, rescue=False) as file:
            file.write(text.encode())

    checkpoint = Checkpoint.at(folder)
    stored = checkpoint.manifest
    # The same call, under code whose results are not to be mixed with those stored.
    versions = (name for name in stored["settings"] if name.endswith("_version"))
    now = json.loads(text)
    same_method = stored["settings"].get("method") == manifest["settings"]["method"]
    if stored["version"] < FORMAT_VERSION or (
        same_method and any(now["settings"].get(v, 0) > stored["settings"][v] for v in versions)
    ):
        raise ValueError(
            f"the checkpoint {folder} is from an earlier release, and cannot be resumed; "
            "dpm_jax.read_checkpoint gives the table that it holds. To screen, name a new "
            "checkpoint"
        )
    if changes := changes_between(stored, now):
        raise ValueError(
            f"the checkpoint {folder} is from another screen: {'; '.join(changes)}. "
            "Undo the change, or name a new checkpoint"
        )
    for leftover in folder.glob(".*.npz.*.partial"):
        leftover.unlink(missing_ok=True)
    return checkpoint


def changes_between(stored: dict[str, Any], now: dict[str, Any]) -> list[str]:
    """How two manifests differ, in words."""
    changes = storage.changes(stored["settings"], now["settings"])
    if stored["n_rows"] != now["n_rows"]:
        changes.append(f"the data had {stored['n_rows']} rows and now have {now['n_rows']}")
    elif stored["names"] != now["names"]:
        different = sorted(set(stored["names"]) ^ set(now["names"]))
        what = f"({show_some(different)})" if different else "in their order"
        changes.append(f"the data's columns changed {what}")
    elif stored["digests"] != now["digests"]:
        triples = zip(now["names"], stored["digests"], now["digests"], strict=True)
        changes.append(f"the data changed in {show_some([n for n, a, b in triples if a != b])}")
    if stored["pairs"] != now["pairs"] or (not changes and stored != now):
        changes.append("the list of pairs changed")
    return changes


def digest_of(value: Any) -> str:
    """A short name for plain values."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]
