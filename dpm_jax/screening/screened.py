"""The tables that a screen saw, and what its results say of them.

Results carry them in memory, so that a report need not be told of the covariates, or fit again.
"""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from dpm_jax import __version__, storage
from dpm_jax.columns.columns import Columns
from dpm_jax.columns.design import Design
from dpm_jax.columns.known import Known
from dpm_jax.data.covariates import Sources
from dpm_jax.data.events import check_events
from dpm_jax.data.files.reading import NAME
from dpm_jax.data.inputs import as_tables
from dpm_jax.data.labels import did_you_mean
from dpm_jax.data.objects import is_anndata
from dpm_jax.data.pairing import labelled_by_time
from dpm_jax.data.repairs import repaired
from dpm_jax.data.table import Table
from dpm_jax.messages import check_flag, notes_so_far, show
from dpm_jax.screening.pairs import Pairs, Place, at_positions, listed, read_columns
from dpm_jax.screening.prepared import PreparedTest
from dpm_jax.screening.running import Job

Ends = Int[np.ndarray, "P 2"]

#: Results keep the adjusted values only up to so many, which take a few hundred MB.
_MOST_CELLS = 2**22
#: More names than this are values, or too many to list.
_MOST_NAMES = 30


class Screened(NamedTuple):
    """One table or two, on the rows that are tested.

    Attributes:
        known: the rows' covariates and labels, from which the ``design`` follows.
        settings: the keywords that describe the data, with covariates by their names.
        files: the file that ``read_table`` read each table from, or else an empty name.
        notes: what ``read_table`` said of the tables and the covariates.
        fitted: some of the tables' columns, as they were tested.
    """

    table: Table
    other: Table | None
    known: Known
    design: Design
    settings: dict[str, Any]
    files: list[str]
    notes: list[str]
    fitted: tuple[list[Place], Columns] | None = None

    @classmethod
    def of(
        cls,
        table: Any,
        other: Any,
        layer: str | None,
        categories: Any,
        given: Any,
        repair: bool,
        events: Any = None,
        **labels: Any,
    ) -> "Screened":
        """Match the rows of the tables, of ``given`` and of ``labels`` such as ``replicates``.

        The arguments are those of ``screen``. The design is still that of exchangeable rows.
        """
        if other is None and is_anndata(table) and check_events(events):
            other = table.obs[times] if (times := [t for t in events if t in table.obs]) else None
        sides = [table] if other is None else labelled_by_time([table, other], labels.get("time"))
        sources = Sources(sides, given, events, **labels)
        tables = [
            one for one in as_tables(*sources.sides, layer=layer, categories=categories) if one
        ]
        numbers = [name for one in tables for name in one.names if name not in one.classes]
        for time in sources.events.keys() - set(numbers):
            advice = did_you_mean(str(time), [*map(str, numbers)]) or "give the times as numbers"
            raise ValueError(f"events names {show(time)}, which is no numeric column; {advice}")
        kept, known = sources.on([one.rows for one in tables])
        if not np.array_equal(kept, np.arange(tables[0].n_rows)):
            tables = [one.take(kept) for one in tables]
        if check_flag("repair", repair):
            tables, known = repaired(tables, known)
        settings: dict[str, Any] = {
            name: _names(value) for name, value in ({"given": given} | labels).items()
        }
        if events:
            settings["events"] = {str(time): _names(flags) for time, flags in events.items()}
        if classes := [name for one in tables for name in one.classes]:
            settings["categories"] = categories is True or ", ".join(map(str, classes))
        settings |= {"layer": layer, "repair": bool(repair)}
        files = [str(side.attrs.get(NAME, "")) if _is_pandas(side) else "" for side in sides]
        notes = _reading_notes(*sides, given, *labels.values())
        first, second = tables[0], tables[1] if tables[1:] else None
        return cls(first, second, known, Design(known.n_rows), settings, files, notes)

    def designed(self, n_factors: int = 0, max_lag: int = 0, part: str = "both") -> "Screened":
        """The tables under the design that follows from what is known of their rows."""
        design = Design.of(self.known, n_factors, max_lag, part, self.table.numeric_columns())
        settings = self.settings | {"n_factors": n_factors or None, "max_lag": max_lag or None}
        settings |= {"part": part} if design.has_units else {}
        return self._replace(design=design, settings=settings)

    def read(self, ends: Ends) -> tuple[Pairs, Columns]:
        """Pairs of positions in the columns of both tables, and those columns as tested."""
        if self.fitted is not None:
            (places, columns), after = self.fitted, len(self.table.names)
            held = np.array([j + after * (table is self.other) for table, j in places])
            if np.isin(ends, held).all():
                return listed(places, np.searchsorted(held, ends)), columns
        pairs = at_positions(self.table, self.other, ends)
        return pairs, read_columns(pairs.variables, self.design).adjusted()

    def sizes(self) -> dict[str, Any]:
        """The files, their variables, the rows before and after replicates merge, and strata."""
        adjustment = self.design.adjustment
        return {
            "n_variables": [len(one.names) for one in (self.table, self.other) if one is not None],
            "n_rows": self.table.n_rows,
            "n_observations": self.design.n_rows,
            "n_strata": 1 if adjustment is None else int(adjustment.strata.max()) + 1,
            "files": self.files,
        }

    def about(self, test: PreparedTest, job: Job, settings: dict[str, Any]) -> dict[str, Any]:
        """The ``attrs`` of a screen of these tables, given the ``settings`` of its test."""
        correction = job.correction
        settings = settings | self.settings | {"fdr": correction.fdr, "correction": correction.name}
        settings |= {
            "dependent_share": correction.dependent_share,
            "top": job.top,
            "seed": job.seed,
        }
        about = {"events": settings.pop("events")} if "events" in settings else {}
        used = {name: storage.plain(value) for name, value in settings.items() if value is not None}
        about |= {
            "version": __version__,
            "settings": Settings(used, self if self.design.identity or test.layout else None),
            "n_tables": len(self.files),
            "data": self.sizes(),
            "notes": list(dict.fromkeys(self.notes + notes_so_far())),
        }
        if treatments := test.columns.treatments:
            about["treatments"] = dict(Counter(treatments).most_common())
        return about | test.about


class Settings(dict[str, Any]):
    """A screen's settings. In memory they carry what it saw; stored, they are a plain dict."""

    def __init__(self, settings: dict[str, Any], screened: Screened | None) -> None:
        super().__init__(settings)
        if screened and screened.fitted and screened.fitted[1].levels.size > _MOST_CELLS:
            screened = screened._replace(fitted=None)
        self.screened = screened

    def __deepcopy__(self, memo: dict[int, Any]) -> "Settings":
        """pandas copies a table's ``attrs`` at every step."""
        return Settings(dict(self), self.screened)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def _is_pandas(value: Any) -> bool:
    return isinstance(value, pd.DataFrame | pd.Series)


def _reading_notes(*sources: Any) -> list[str]:
    """What ``read_table`` said of these tables, or of those that these covariates came from."""
    notes = []
    for source in sources:
        if _is_pandas(source):
            stored = source.attrs.get("notes")
            notes += [str(note) for note in stored] if isinstance(stored, list) else []
        elif isinstance(source, list | tuple | dict) and len(source) <= _MOST_NAMES:
            notes += _reading_notes(*(source.values() if isinstance(source, dict) else source))
    return notes


def _names(covariates: Any) -> str | None:
    if covariates is None or isinstance(covariates, str):
        return covariates
    if isinstance(covariates, pd.DataFrame | dict):
        return ", ".join(map(str, covariates))
    short = isinstance(covariates, list | tuple) and len(covariates) <= _MOST_NAMES
    if short and all(isinstance(one, str | pd.Series) for one in covariates):
        return ", ".join(dict.fromkeys(str(_names(one)) for one in covariates)) or None
    name = getattr(covariates, "name", None)
    return "unnamed values" if name is None else str(name)
