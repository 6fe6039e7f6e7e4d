"""A screen's checkpoint: a folder with a manifest and one file for each finished chunk.

Format version 1. ``manifest.json`` holds the settings, a digest of each column, and a
digest of the list of pairs. ``chunk-START.npz`` holds ``version``, ``run`` (the manifest's
digest), ``start`` and the ``records`` of consecutive pairs. Every file is written whole or
not at all, and a chunk that is damaged later fails its checksum and is computed again.
"""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from dpm_jax import storage
from dpm_jax.inference.screening.pairs import Pairs
from dpm_jax.inference.screening.scoring import Columns
from dpm_jax.messages import show_some

FORMAT_VERSION = 1
_FORMAT = "dpm_jax screen checkpoint"
_MANIFEST = "manifest.json"


class Checkpoint:
    """The checkpoint of one particular screen."""

    def __init__(
        self, path: str | os.PathLike[str], settings: dict[str, Any], columns: Columns, pairs: Pairs
    ) -> None:
        self._folder = Path(path).expanduser()
        manifest = {
            "format": _FORMAT,
            "version": FORMAT_VERSION,
            "settings": settings,
            "n_rows": columns.ranks.shape[1],
            "names": [str(name) for name in columns.names],
            "digests": columns.digests,
            "pairs": _digest(pairs.description),
        }
        self._manifest = json.loads(json.dumps(manifest))
        self._run, self._size = _digest(self._manifest), pairs.size

    def open(self) -> list[Path]:
        """Start the checkpoint, or check that it is this screen's. Returns its chunk files."""
        folder, path = self._folder, self._folder / _MANIFEST
        if folder.exists() and not folder.is_dir():
            raise ValueError(f"the checkpoint {folder} is a file; name a folder")
        folder.mkdir(parents=True, exist_ok=True)
        if path.exists():
            self._compare(_read_manifest(path))
        elif any(not entry.name.startswith(".") for entry in folder.iterdir()):
            raise ValueError(f"{folder} holds files but no {_MANIFEST}; name a new or empty folder")
        else:
            with storage.atomic_file(path) as file:
                file.write(json.dumps(self._manifest, indent=1).encode())
        for leftover in folder.glob(".chunk-*.partial"):
            leftover.unlink(missing_ok=True)
        return sorted(folder.glob("chunk-*.npz"))

    def read(self, path: Path) -> tuple[int, np.ndarray] | None:
        """A chunk's first pair and its records, or None if it must be computed again."""
        chunk = storage.load_arrays(path)
        if chunk is None or not {"run", "start", "records"} <= chunk.keys():
            return None
        return (int(chunk["start"]), chunk["records"]) if str(chunk["run"]) == self._run else None

    def write(self, start: int, records: np.ndarray) -> None:
        """Store the records of the pairs from ``start`` on."""
        chunk = {"version": FORMAT_VERSION, "run": self._run, "start": start, "records": records}
        try:
            storage.save_arrays(self._folder / f"chunk-{start:010d}.npz", chunk)
        except OSError as error:
            raise OSError(
                error.errno,
                f"cannot write to the checkpoint {self._folder} ({error.strerror}); "
                "its finished chunks are safe, and the same call will resume",
            ) from error

    def _compare(self, stored: dict[str, Any]) -> None:
        now = self._manifest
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
        if stored["pairs"] != now["pairs"]:
            changes.append("the list of pairs changed")
        if changes:
            raise ValueError(
                f"the checkpoint {self._folder} is from another screen: {'; '.join(changes)}. "
                "Undo the change, or name a new checkpoint"
            )


def _read_manifest(path: Path) -> dict[str, Any]:
    try:
        stored = json.loads(path.read_bytes())
    except ValueError:
        stored = None
    if not isinstance(stored, dict) or stored.get("format") != _FORMAT:
        raise ValueError(f"{path} is damaged or is not a checkpoint's; name a new checkpoint")
    storage.check_version(path, stored.get("version"), FORMAT_VERSION)
    return stored


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]
