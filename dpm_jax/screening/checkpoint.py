"""A screen's checkpoint: a folder with a manifest and one file for each finished chunk.

Format version 3. ``manifest.json`` holds the settings, the version of the statistic, a digest of
each column, and a digest of the list of pairs. ``chunk-START.npz`` holds ``version``, ``run`` (the
manifest's digest), ``start`` and ``records``. Those are of consecutive pairs, unless ``offsets``
gives each one's distance from ``start``. Every file is written whole or not at all. Each has a
``checksum`` of its other arrays, so one that is damaged later is computed again.

With ``top`` there are no chunks. ``top-DONE.npz`` holds ``version``, ``run`` and all that is kept
of the first ``done`` pairs, in the order that tiles of ``side`` give. The latest two of them stay.

The settings name a Bayesian method's rule for ties if the data have any, or a design. A checkpoint
that names none broke them at random.

With a design they also name the adjustment's version. Under another, a checkpoint is only read.

A screen of time series has a ``series_version`` in its settings, for which earlier releases refuse
it. With a ``max_lag``, each of its records ends with the ``lag``.

Version 2 has no ``checksum``, and relies on the archive's CRCs. Version 1 also has no ``offsets``,
and does not name the statistic's version. Both are resumed as they are.
"""

import hashlib
import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dpm_jax import storage
from dpm_jax.columns.columns import Columns
from dpm_jax.designs.covariates import VERSION_KEY, WITHIN_UNITS
from dpm_jax.messages import show_some
from dpm_jax.methods.base import UNNAMED_VERSION, Method
from dpm_jax.screening.pairs import Indices, Pairs

FORMAT_VERSION = 3
_FIRST_WITH_CHECKSUM = 3
_FORMAT = "dpm_jax screen checkpoint"
_MANIFEST = "manifest.json"
_PARTS = {"settings": dict, "n_rows": int, "names": list, "digests": list, "pairs": str}


class Identity(NamedTuple):
    """What makes a screen this one. ``options`` are those that the method does not hold."""

    method: Method
    options: dict[str, Any]
    columns: Columns
    pairs: Pairs


class Checkpoint(NamedTuple):
    """An open checkpoint, with the chunks that it held when it was opened."""

    folder: Path
    run: str
    version: int
    statistic_version: int
    chunks: list[Path]

    def read(self, path: Path) -> tuple[Indices, np.ndarray] | None:
        """A chunk's pairs and their records, or None if it must be computed again."""
        chunk = self._load(path)
        if chunk is None or not {"start", "records"} <= chunk.keys():
            return None
        offsets = chunk.get("offsets", np.arange(len(chunk["records"])))
        return int(chunk["start"]) + offsets, chunk["records"]

    def write(self, numbers: Indices, records: np.ndarray) -> None:
        """Store the records of these pairs, which are in rising order."""
        start, gaps = int(numbers[0]), np.flatnonzero(np.diff(numbers) > 1) + 1
        if len(gaps) and self.version == 1:
            for part in np.split(np.arange(len(numbers)), gaps):
                self.write(numbers[part], records[part])
            return
        offsets = {"offsets": numbers - start} if len(gaps) else {}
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
        if self.version < _FIRST_WITH_CHECKSUM:
            return arrays
        stored = str(arrays.pop("checksum", None))
        return arrays if stored == storage.checksum(arrays) else None

    def _save(self, name: str, arrays: dict[str, Any]) -> None:
        arrays = {"version": self.version, "run": self.run} | arrays
        if self.version >= _FIRST_WITH_CHECKSUM:
            arrays["checksum"] = storage.checksum(arrays)
        try:
            storage.save_arrays(self.folder / name, arrays)
        except OSError as error:
            raise OSError(
                error.errno,
                f"cannot write to the checkpoint {self.folder} ({error.strerror}); "
                "its finished chunks are safe, and the same call will resume",
            ) from error


def open_checkpoint(place: str | os.PathLike[str], identity: Identity) -> Checkpoint:
    """Start a checkpoint, or check that the one there is this screen's."""
    folder = Path(place).expanduser()
    path = folder / _MANIFEST
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"the checkpoint {folder} is a file; name a folder")
    folder.mkdir(parents=True, exist_ok=True)
    if path.exists():
        manifest = _read_manifest(path)
    elif any(not entry.name.startswith(".") for entry in folder.iterdir()):
        raise ValueError(f"{folder} holds files but no {_MANIFEST}; name a new or empty folder")
    else:
        manifest = _manifest(identity, identity.method.version)
        with storage.atomic_file(path, rescue=False) as file:
            file.write(json.dumps(manifest, indent=1).encode())
    statistic = manifest.get("statistic_version", UNNAMED_VERSION)
    if changes := _changes(manifest, _manifest(identity, statistic)):
        raise ValueError(
            f"the checkpoint {folder} is from another screen: {'; '.join(changes)}. "
            "Undo the change, or name a new checkpoint"
        )
    for leftover in folder.glob(".*.npz.*.partial"):
        leftover.unlink(missing_ok=True)
    chunks = sorted(folder.glob("chunk-*.npz"))
    return Checkpoint(folder, _digest(manifest), manifest["version"], statistic, chunks)


def stored_settings(place: str | os.PathLike[str]) -> dict[str, Any] | None:
    """The settings of the checkpoint there, if there is one."""
    path = Path(place).expanduser() / _MANIFEST
    return _read_manifest(path)["settings"] if path.exists() else None


def _manifest(identity: Identity, statistic_version: int) -> dict[str, Any]:
    method, options, columns, pairs = identity
    options = options | method.describe_on(columns)
    manifest = {
        "format": _FORMAT,
        "version": FORMAT_VERSION,
        "statistic_version": statistic_version,
        "settings": method.describe(statistic_version) | options | columns.design.settings,
        "n_rows": columns.n_rows,
        "names": [str(name) for name in pairs.names],
        "digests": columns.raw.digests,
        "pairs": _digest(pairs.description),
    }
    return json.loads(json.dumps(manifest))


def _changes(stored: dict[str, Any], now: dict[str, Any]) -> list[str]:
    before, after = ({"ties": "random"} | one["settings"] for one in (stored, now))
    if before.get(VERSION_KEY) != after.get(VERSION_KEY):  # ``running`` keeps the two apart
        unnamed = [] if "ties" in stored["settings"] else ["ties"]
        for name in (VERSION_KEY, WITHIN_UNITS, *unnamed):
            before[name] = after[name] = None
    changes = storage.changes(before, after)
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
    return changes


def _read_manifest(path: Path) -> dict[str, Any]:
    try:
        stored = json.loads(path.read_bytes())
    except ValueError:
        stored = None
    if isinstance(stored, dict) and stored.get("format") == _FORMAT and "version" in stored:
        storage.check_version(path, stored["version"], FORMAT_VERSION)
        if all(isinstance(stored.get(part), kind) for part, kind in _PARTS.items()):
            return stored
    raise ValueError(f"{path} is damaged or is not a checkpoint's; name a new checkpoint")


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]
