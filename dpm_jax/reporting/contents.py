"""Everything that a report's script works from, within a given size."""

from typing import Any

import numpy as np
import pandas as pd

from dpm_jax.copula.alike.testing import copula_test, in_innovations
from dpm_jax.copula.testing import effect_columns
from dpm_jax.plots.heat_map import leading_grid
from dpm_jax.plots.tested import findings_first, lags_of, placed
from dpm_jax.reporting import pairs, values
from dpm_jax.reporting.modules import packed_modules
from dpm_jax.reporting.packing import Packed, fitting, packed, packed_names, size_of
from dpm_jax.screening.results import correlation_misses, in_table
from dpm_jax.screening.returned import is_significant
from dpm_jax.screening.screened import Screened
from dpm_jax.screening.traps import note_traps

#: Held whatever else is cut: the strongest pairs, as many of those that are not significant, the
#: strongest that correlation misses, every direct link, and every link to a censored time.
_STRONGEST, _MISSED = 2_000, 200
#: About what each of a pair's columns takes in the page.
_BYTES_A_CELL = 3.5
#: The least and the most of the room that the plots' values may take.
_FOR_VALUES = 0.4, 0.85


def contents(results: pd.DataFrame, screened: Screened, modules: Any, room: int) -> dict[str, Any]:
    """The variables, the pairs and the plots' values, in at most ``room`` bytes."""
    across, of_sets = screened.other is not None, "x_size" in results
    design, order = screened.design, findings_first(results)
    ranked = results[["x", "y", *pairs.known_columns(results)]].iloc[order].reset_index(drop=True)
    ranked.attrs = {}
    (names, ends, drawn), significant = placed(ranked, results, screened), is_significant(ranked)

    data: dict[str, Any] = {"across": across, "ofSets": of_sets}
    data["names"], data["namesCut"] = packed_names(names, room // 4)
    data["nFirst"] = first = len(screened.table.names)
    n_columns = first + (len(screened.other.names) if screened.other else 0)
    data["partners"] = packed(np.bincount(ends[significant].ravel(), minlength=len(names)))
    data["outcomes"] = [j for j, name in enumerate(names) if name in design.events]
    data["tested"] = packed(np.bincount(ends.ravel(), minlength=len(names)) > 0)
    n_x = len(names) - n_columns if of_sets else first
    possible = n_x * (n_columns - first) if across else n_x * (n_x - 1) // 2
    data["exactBelow"] = pairs.exact_below(results, int(significant.sum()), possible)
    data["modules"] = packed_modules(modules, names, n_columns if of_sets else 0)
    room -= size_of(data) + 2_000

    timed = np.isin(ends, data["outcomes"]).sum(axis=1) > 0
    misses = significant & ~timed & (correlation_misses(ranked) if "spearman" in ranked else False)
    missed, direct = np.flatnonzero(misses), np.flatnonzero(ranked.get("direct", False))
    of_outcomes = np.flatnonzero(significant & timed)
    data |= {"nMissed": len(missed), "nDirect": len(direct), "nTimed": len(of_outcomes)}
    featured = np.r_[missed[:_MISSED], direct, of_outcomes]
    down, along, cells = leading_grid(ranked, ends, across)
    data["heatMap"] = {"rows": down.tolist(), "columns": along.tolist()} if cells.size else None
    strongest, next_best = np.arange(len(ends))[:_STRONGEST], np.flatnonzero(~significant)
    depth = pairs.depths(ends, significant)
    kept = np.r_[strongest, featured, cells[cells >= 0], next_best[:_STRONGEST]]
    wanted = pairs.by_priority(depth, kept)
    each = _BYTES_A_CELL * ranked.shape[1]
    wanted = wanted[: int(1.3 * room / each)]

    held = np.sort(wanted)
    share = np.clip(1 - each * len(held) / room, *_FOR_VALUES)
    to_plot = drawn[np.r_[strongest[:_MISSED], featured, held]]
    plan = values.planned(to_plot, design.n_rows, int(share * room))
    shown = ranked.iloc[held]
    # Effect sizes that the screen left out are measured here, for two columns of plain numbers.
    lacking = not ({"strength", "spearman", "shape"} <= set(shown) or of_sets or design.parts)
    tables = filter(None, (screened.table, screened.other))
    classes = [name in table.classes for table in tables for name in table.names]
    measured = lacking & ~timed[held] & ~np.take(classes, drawn[held]).any(axis=1)
    quick, innovations = in_innovations(shown) & bool(design.neighbours), None
    if len(needed := np.union1d(plan.variables, drawn[held][measured])):
        listed, columns = screened.read(np.column_stack([needed, needed]))
        screened = screened._replace(fitted=(listed.variables, columns))
        if "notes" not in results.attrs:
            note_traps(listed.variables, columns)
        test: Any = (measured | quick).any() and copula_test(columns, 0)
        innovations = test.features.innovations if quick.any() else None
    if measured.any():
        records = pd.DataFrame({"view": quick.astype(int), "lag": lags_of(shown)})[measured]
        effects = test.effects(screened.read(drawn[held][measured])[0], records.to_records())
        sizes = pd.DataFrame(in_table(effect_columns(effects))).set_axis(shown.index[measured])
        shown = shown.assign(**sizes)
    data["values"] = values.packed_values(plan, drawn[held], lags_of(shown), screened, innovations)

    def pack(count: int) -> Packed:
        rows, left_out = np.sort(wanted[:count]), np.delete(depth, wanted[:count])
        least = left_out.min(initial=np.inf)
        places = {"x": ends[rows, 0], "y": ends[rows, 1]}
        places |= {"drawnX": drawn[rows, 0], "drawnY": drawn[rows, 1]} if of_sets else {}
        return {name: packed(column) for name, column in places.items()} | {
            "columns": pairs.packed_columns(shown.loc[rows]),
            "eachKeeps": int(least) if np.isfinite(least) else None,
            "nInResults": len(ranked),
        }

    data["pairs"] = fitting(pack, len(wanted), room - size_of(data["values"]))
    return data
