"""The table that a screen's checkpoint holds, whichever release wrote it.

Format 4 names its variables and pairs. Formats 1 to 3 kept the columns' names and a digest of the
rest, so each layout that those names allow is tried against that digest.
"""

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from dpm_jax import storage
from dpm_jax.changes.words import WORDS, change_column
from dpm_jax.copula.alike.testing import alike_columns
from dpm_jax.data.files.sets import read_sets
from dpm_jax.data.table import Table
from dpm_jax.groups.carriers import CARRIERS
from dpm_jax.groups.variables import Variables
from dpm_jax.kernels.estimate import ROUGH, UNMIXED
from dpm_jax.messages import collected_notes, note, show_some
from dpm_jax.methods import COMPARATORS
from dpm_jax.paper.follow_up import RERUNS, with_spread
from dpm_jax.screening.checkpoint import MANIFEST, Checkpoint, digest_of
from dpm_jax.screening.fdr import Correction
from dpm_jax.screening.keeping import Piece, TopK, stored_piece
from dpm_jax.screening.pairs import WITHIN, Pairs, choose_pairs, listed
from dpm_jax.screening.prepared import RECORD, TableColumns, Words, blank_records
from dpm_jax.screening.results import Results
from dpm_jax.screening.running import Job

#: The settings of which a manifest has only a digest.
_DIGESTED = ("given", "replicates", "time", "by", "units", "coordinates")


class _Variable(NamedTuple):
    """A column, a set or classes, with the positions of its ``members`` among the columns."""

    name: Any
    members: list[int]
    is_set: bool = False
    is_classes: bool = False


def read_checkpoint(
    folder: str | os.PathLike[str],
    *,
    pairs: Iterable[Any] | None = None,
    sets: Any = None,
    fdr: float = 0.05,
    correction: str = "bh",
) -> pd.DataFrame:
    """The table that a folder holds, from any release, finished or not.

    It needs no data, scores nothing and never writes to the folder. An unfinished or damaged
    checkpoint gives the pairs that it holds, with a note.

    Args:
        folder: the ``checkpoint`` of a screen or a comparison.
        pairs: the ``pairs`` that were screened, in their order. Only a folder from before release
            0.3.0 needs them, for it stored their digest alone.
        sets: the same for ``sets``: a mapping, or a GMT file's path.
        fdr: the rate at which pairs are marked ``significant``.
        correction: ``"bh"``, ``"by"`` or ``"bayes"``, as in ``screen``.

    Returns:
        The table of ``screen`` or ``compare``, without the effect sizes, which a checkpoint does
        not keep, but for the ``strength`` and ``shape`` of sets and classes. From before release
        0.3.0, all names are text, and a comparison has ``change_code`` in place of ``change``.
    """
    correcting, folder = Correction(correction, fdr), Path(folder).expanduser()
    _check_is_checkpoint(folder)
    with collected_notes() as notes:
        checkpoint, held = _fullest_run(folder)
        manifest, settings = checkpoint.manifest, checkpoint.manifest["settings"]
        job = Job(correcting, settings.get("top"), None, None, seed=0, progress=False)
        bayesian = settings["method"] not in COMPARATORS
        correcting.check(settings["method"], bayesian, settings.get("n_permutations") != 0)
        if not held.size:
            manifest = {"variables": [], "pairs": [], "layout": {}}
        elif "variables" not in manifest:
            manifest = manifest | _recovered(checkpoint, held, pairs, sets)
        screened = _pairs_of(manifest["variables"], manifest["pairs"])
        if job.top and held.size:
            keeper = TopK(screened, job.top)
            keeper.add(held)
            held = keeper.result()

        # Under a new adjustment every stage was begun again, and under a new statistic only one.
        home = checkpoint.folder if checkpoint.folder.match("adjustment-*") else folder
        if not (finished := 0 < held.size == screened.size):
            share = f"{held.size:,} of its {screened.size:,}" if held.size else "none of its"
            note(
                f"the checkpoint {folder} holds {share} pairs. The q-values count only those, and "
                "no hand-over or rerun is included"
            )
        best = _followed_up(home, held.records) if finished else held.records
        returned = screened._replace(size=len(best), at=lambda i: screened.at(held.numbers[i]))
        results = Results(returned, held.records, best, correcting, bayesian, held.tally)
        results.columns |= _further_columns(results, manifest["layout"])
        if finished:
            _add_refined(results, home)
    used = {name: storage.plain(value) for name, value in settings.items() if value is not None}
    used |= {name: "unnamed values" for name in _DIGESTED if name in used}
    results.about = {"settings": used | {"fdr": fdr, "correction": correction}, "notes": notes}
    if screened.grid:
        results.about["n_tables"] = 1 if screened.grid.within else 2
    return results.frame()


def _check_is_checkpoint(folder: Path) -> None:
    """Refuse a folder that is not a screen's, and say what to read instead."""
    if (folder / MANIFEST).exists():
        is_stage = folder.name.startswith(("sized-", "ties-", "refine-"))
        if is_stage and (folder.parent / MANIFEST).exists():
            raise ValueError(f"{folder} is a later stage of a screen; read {folder.parent}")
        return
    if not folder.is_dir():
        raise ValueError(f"there is no folder {folder}; name a screen's checkpoint")
    advice = f"it has no {MANIFEST}"
    if inner := sorted(path.parent.name for path in folder.glob(f"*/{MANIFEST}")):
        advice = f"read one of those inside it: {show_some(inner)}"
    elif any(folder.glob("*-*-*.npz")):
        advice = "a power study's is opened by the call of study.power_table that made it"
    raise ValueError(f"{folder} is not a screen's checkpoint; {advice}")


def _subfolders(folder: Path, kind: str) -> list[Path]:
    """The checkpoints ``KIND-...-N`` inside a folder, in the order of N."""
    inner = (path.parent for path in folder.glob(f"{kind}-*[0-9]/{MANIFEST}"))
    return sorted(inner, key=lambda path: (int(path.name.rpartition("-")[2]), path))


def _fullest_run(folder: Path) -> tuple[Checkpoint, Piece]:
    """The run that got furthest: the folder's own, or one that a release began inside it."""
    places = [*_subfolders(folder, "adjustment"), *_subfolders(folder, "statistic"), folder]
    runs = [(checkpoint, _held(checkpoint)) for checkpoint in map(Checkpoint.at, places)]
    checkpoint, held = max(runs, key=lambda run: run[1].size)
    if len(runs) > 1:
        note(
            f"{folder} holds runs under different versions of the test, which are not to be mixed; "
            f"this is the one that got furthest, in {checkpoint.folder}"
        )
    return checkpoint, held


def _held(checkpoint: Checkpoint) -> Piece:
    """The records in a checkpoint's own files, without those of damaged files."""
    chunks = {path.name: checkpoint.read(path) for path in checkpoint.chunks()}
    damaged = [name for name, chunk in chunks.items() if chunk is None]
    held = Piece(0, np.arange(0), blank_records(0))
    if state := checkpoint.read_state():
        held = stored_piece(state)
    elif whole := [chunk for chunk in chunks.values() if chunk]:
        numbers, records = map(np.concatenate, zip(*whole, strict=True))
        numbers, places = np.unique(numbers, return_index=True)
        held = Piece(len(numbers), numbers, records[places])
    states = sorted(checkpoint.folder.glob("top-*.npz"))
    damaged += [path.name for path in states if path.stem > f"top-{held.size:012d}"]
    if damaged:
        note(f"damaged files in {checkpoint.folder} were left out: {show_some(damaged)}")
    return held


def _stage_records(stage: Path, size: int) -> np.ndarray:
    """A later stage's records of ``size`` pairs. Those that it does not hold are blank."""
    records, (_, held) = blank_records(size), _fullest_run(stage)
    records[held.numbers] = held.records
    return records


def _followed_up(folder: Path, records: np.ndarray) -> np.ndarray:
    """A sampler's ``records`` after the hand-over and the reruns of ties that a folder holds."""
    best, size = records, len(records)
    for stage in _subfolders(folder, "sized")[-1:]:  # the one with the most particles
        sized = _stage_records(stage, size)
        best = np.where(sized["n"] > 0, sized, records)
        if np.isin(records["status"][sized["n"] == 0], (ROUGH, UNMIXED)).any():
            note(f"the hand-over in {stage} is unfinished; the other pairs keep the chains' status")
    if not (stages := _subfolders(folder, "ties")):
        return best
    reruns = np.array([_followed_up(s, _stage_records(s, size))["statistic"] for s in stages])
    n_reruns = (~np.isnan(reruns)).sum(axis=0)
    if len(stages) < RERUNS or (n_reruns % RERUNS).any():
        note(f"the reruns of ties in {folder} are unfinished, so some mcse are too small")
    return with_spread(best, n_reruns == RERUNS, list(reruns[:, n_reruns == RERUNS]))


def _add_refined(results: Results, folder: Path) -> None:
    """Add the columns of ``refine``. If it was run in several ways, each has its folder's name."""
    stages = _subfolders(folder, "refine")
    for stage in stages:
        strongest = np.sort(results.strongest(int(stage.name.rpartition("-")[2])))
        refined = _followed_up(stage, _stage_records(stage, len(strongest)))
        if not (done := refined["n"] > 0).all():
            note(f"{stage} holds {done.sum():,} of the {len(done):,} pairs that were to be refined")
        prefix = "refined" if len(stages) == 1 else stage.name.replace("-", "_")
        results.add_rerun(prefix, strongest[done], refined[done])


def _further_columns(results: Results, layout: dict[str, Any]) -> TableColumns:
    """The columns for the fields that series, groups and comparisons add to a record."""
    records = results.records
    further = (records.dtype.names or ())[len(RECORD.descr) :]
    if "x_driver" in further:
        marks = np.array(layout["sets"]), np.array(layout["classes"])
        variables = Variables(layout["members"], *marks, np.array(layout["labels"], object))
        columns = variables.table_columns(variables.named_drivers(records, *results.pairs.ends()))
        columns["strength"] = records["strength"]
        return columns | {"shape": Words(CARRIERS, records["shape"])} | alike_columns(records)
    if "change" not in further:
        return alike_columns(records)
    change = change_column(layout.get("conditions", []), records["change"], results.significant)
    if "conditions" in layout:
        return {"change": change}
    note(
        "this comparison did not store its conditions, so change_code stands for change. With two "
        f"conditions, 1 to 6 mean {', '.join(WORDS[1:])}; with more, the code is the place in "
        "their order of the one that stands apart. 0 is unclear or not significant"
    )
    return {"change_code": change.places}


def _pairs_of(names: list[Any], description: Any) -> Pairs:
    """The pairs that have this ``description``, among variables with ``names`` but no values."""

    def table(part: list[Any]) -> Table:
        return Table(part, None, np.arange(0), cast(Any, None))

    if isinstance(description, list):
        whole, ends = table(names), np.array(description, int).reshape(-1, 2)
        return listed([(whole, j) for j in range(len(names))], ends)
    if description == WITHIN:
        return choose_pairs(table(names), None, None)
    left = int(description.split()[0])
    return choose_pairs(table(names[:left]), table(names[left:]), None)


def _recovered(checkpoint: Checkpoint, held: Piece, pairs: Any, sets: Any) -> dict[str, Any]:
    """The ``variables``, ``pairs`` and ``layout`` that a manifest of format 1 to 3 lacks."""
    grouped = "x_driver" in (held.records.dtype.names or ())
    columns, labels = _split_classes(checkpoint.manifest["names"], grouped)
    listing = None if pairs is None else _as_text(pairs)
    choices = [columns] if not grouped or any(column.is_classes for column in columns) else []
    if grouped and sets is not None:
        choices = list(_with_sets(columns, sets, listing))
    for variables in choices:
        names, members, are_sets, are_classes = map(list, zip(*variables, strict=True))
        layout = {"members": members, "sets": are_sets, "classes": are_classes, "labels": labels}
        named = [[str(variable.name), variable.members] for variable in variables]
        for description in _descriptions(variables, listing):
            digest = digest_of([description, named, are_classes] if grouped else description)
            if digest == checkpoint.manifest["pairs"] or (
                any(are_sets) and _drivers_fit(members, _pairs_of(names, description), held)
            ):
                return {"variables": names, "pairs": description, "layout": layout}
    raise ValueError(
        f"the checkpoint {checkpoint.folder} kept only a digest of its screen's "
        f"{'sets and any pairs' if grouped else 'pairs'}; pass just those, in the order they had"
    )


def _split_classes(columns: list[str], grouped: bool) -> tuple[list[_Variable], list[str]]:
    """The variables behind some columns, and each column's label. A class is ``NAME = LABEL``."""
    variables: dict[str | int, _Variable] = {}
    labels = []
    for j, column in enumerate(columns):
        name, is_class, label = column.partition(" = ") if grouped else (column, "", "")
        blank = _Variable(name, [], is_classes=bool(is_class))
        variables.setdefault(name if is_class else j, blank).members.append(j)
        labels.append(label if is_class else column)
    return list(variables.values()), labels


def _as_text(pairs: Any) -> list[list[str]]:
    """Listed pairs, with their names spelt as a manifest spells them."""
    frame = pairs if isinstance(pairs, pd.DataFrame) else pd.DataFrame(list(pairs), dtype=object)
    if (frame := frame[["x", "y"]] if {"x", "y"} <= set(frame) else frame).shape[1] != 2:
        raise ValueError("pairs must hold (x, y) pairs of column names")
    return [[str(x), str(y)] for x, y in frame.to_numpy(object)]


def _with_sets(
    columns: list[_Variable], sets: Any, listing: list[list[str]] | None
) -> Iterator[list[_Variable]]:
    """Each list of variables that a screen of these ``sets`` may have had.

    The sets come first and any traits follow. Among the stored columns the traits come together,
    after the first member of each set, and every such place is tried.
    """
    sets = read_sets(sets) if isinstance(sets, str | os.PathLike) else sets
    if not isinstance(sets, Mapping):
        raise ValueError("sets must map each set's name to its members, or be a GMT file's path")
    in_pairs = {name for pair in listing or () for name in pair}
    sets = {
        name: {str(member) for member in members}
        for name, members in sets.items()
        if not listing or str(name) in in_pairs
    }
    in_sets = set().union(*sets.values())
    n_traits = len(columns) - len(in_sets & {column.name for column in columns})
    for start in range(len(sets) + 1 if n_traits else 1):
        traits, rest = columns[start:][:n_traits], columns[:start] + columns[start + n_traits :]
        places = {column.name: column.members[0] for column in rest if column.name in in_sets}
        if sets and len(places) == len(rest):
            members = {name: sorted(places[m] for m in sets[name] if m in places) for name in sets}
            yield [*(_Variable(name, members[name], is_set=True) for name in sets), *traits]


def _descriptions(variables: list[_Variable], listing: list[list[str]] | None) -> list[Any]:
    """Each description that a manifest may have had of the pairs, the likeliest first."""
    width, n_sets = len(variables), sum(variable.is_set for variable in variables)
    if listing is None:
        lefts = [n_sets] if n_sets else sorted(range(width, 0, -1), key=lambda k: k * (width - k))
        return [WITHIN if left == width else f"{left} by {width - left}" for left in lefts]
    # If two tables share a name, x is the first one's and y the second one's.
    places = [(str(variable.name), j) for j, variable in enumerate(variables)]
    first, last = dict(places[::-1]), dict(places)
    ends: dict[frozenset[int], list[int]] = {}
    for x, y in listing:
        if x not in first or y not in last:
            return []
        ends.setdefault(frozenset(pair := [first[x], last[y]]), pair)
    return [list(ends.values())]


def _drivers_fit(members: list[list[int]], screened: Pairs, held: Piece) -> bool:
    """Whether sets overlap, and the drivers that are ``held`` belong to their pairs' variables.

    The digest has each set's members in the order of the table's columns. Where sets overlap, that
    order cannot be told from the manifest, so this check stands in.
    """
    possible = [(v, j) for v, columns in enumerate(members) for j in columns]
    overlap = len(possible) > len({j for _, j in possible})
    if not overlap or max(held.size, held.numbers.max(initial=0) + 1) > screened.size:
        return False
    drivers = np.r_[held.records["x_driver"], held.records["y_driver"]]
    stored = pd.MultiIndex.from_arrays([np.concatenate(screened.at(held.numbers)), drivers])
    if fit := bool(stored[drivers >= 0].isin(possible).all()):
        note("the sets overlap, so only their drivers could be checked, and not their names")
    return fit
