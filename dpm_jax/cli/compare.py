"""``dpm-jax compare``: reading, running, and the summary."""

import sys
import textwrap
from argparse import Namespace
from typing import Any

import pandas as pd

from dpm_jax import storage
from dpm_jax.changes.compare import compare_tables
from dpm_jax.cli import cluster, covariates, outputs, tables
from dpm_jax.data.files.pair_list import read_pairs
from dpm_jax.data.labels import natural_key
from dpm_jax.messages import collected_notes, show, show_some
from dpm_jax.runtime import hosts
from dpm_jax.screening.results import Results
from dpm_jax.screening.screened import Screened

_TOGETHER = "\N{NO-BREAK SPACE}"
_SKIPPED = {
    "constant": "skipped as constant: fewer than two conditions in which both variables vary",
    "too_few": "skipped as too_few: fewer than two conditions with enough shared rows",
    "uneven": "skipped as uneven: the conditions measure a variable too differently",
}


@storage.finishing_all()
def run(options: Namespace) -> None:
    """Carry out the parsed command."""
    with cluster.joined(options):
        hosts.from_first(lambda: outputs.check(options))
        table, other, pairs, named = hosts.on_each(lambda: _read(options))
        with collected_notes():
            data = hosts.on_each(
                lambda: Screened.of(table, other, None, None, repair=options.repair, **named)
            )
            results = compare_tables(data, outputs.job(options), pairs, options.counts)
        writes = hosts.is_first()
    if writes:
        outputs.write_table(results, options.output)
        print(summary(results), file=sys.stderr)
        outputs.write_figures(results, options, table, other)


def summary(results: Results) -> str:
    """The conditions, the pairs that changed and how, and the variables that lead."""
    about, statuses = results.attrs, results.status_counts()
    sizes = (f"{name} ({rows:,} rows)" for name, rows in about["conditions"].items())
    evidence = f"the units, which are {about['units']}" if "units" in about else "the rows"
    lines = [
        f"Conditions: {', '.join(sizes)}. The evidence is {evidence}.",
        f"{about['n_tested']:,} pairs tested, {about['n_significant']:,} found to differ at a "
        f"false discovery rate of {results.correction.fdr:g} ({about['settings']['correction']}), "
        f"{about['n_skipped']:,} skipped",
    ]
    if results.tally:
        lines.append(f"  {results.pairs.size:,} returned, to which the counts of changes refer")
    lines += [f"  {statuses[name]:,} {why}" for name, why in _SKIPPED.items() if statuses[name]]
    if about["most_changed"]:
        words = results.significant_frame()["change"].replace("", "unclear").value_counts()
        title = "Changes" if len(about["conditions"]) == 2 else "Standing apart"
        lines += [f"{title}: {_counted(words)}", f"Most changed: {_counted(about['most_changed'])}"]
    if about["n_significant"] and "units" not in about:
        lines.append(
            "If the rows come from a few donors or subjects, name those in --units. Without it, a "
            "difference between two donors counts as a change."
        )
    wrap = textwrap.TextWrapper(100, subsequent_indent="  ", break_on_hyphens=False)
    return "\n".join(map(wrap.fill, lines)).replace(_TOGETHER, " ")


def _counted(counts: Any) -> str:
    return ", ".join(f"{name}{_TOGETHER}({count:,})" for name, count in counts.items())


def _read(options: Namespace) -> tuple[pd.DataFrame, pd.DataFrame | None, Any, dict[str, Any]]:
    sides = [side for side in tables.read_both(options) if side is not None]
    sides, named = covariates.find(options, sides)
    by = named.pop("by")
    if isinstance(by, str):
        sides = [t.assign(**{by: _only(t[by], options)}) if by in t else t for t in sides]
        alone = len(sides) == 1 and all(isinstance(name, str | None) for name in named.values())
        if options.conditions is not None and alone:
            sides = [sides[0][sides[0][by].notna()]]  # nothing is matched to them by position
    else:
        by = _only(by, options)
    known = [name for table in sides for name in table.columns]
    pairs = None if options.pairs is None else read_pairs(options.pairs, options.encoding, known)
    return sides[0], sides[1] if sides[1:] else None, pairs, named | {"by": by}


def _only(labels: pd.Series, options: Namespace) -> pd.Series:
    """The labels as the categories of ``--conditions``, and missing if they are others.

    By default they are all in their natural order. Labels that are equal as numbers are one.
    """
    present = list(labels.dropna().unique())
    spelled = {natural_key(str(label)): label for label in reversed(present)}
    wanted = sorted(spelled)
    if options.conditions is not None:
        names = {natural_key(name.strip()): name.strip() for name in options.conditions.split(",")}
        for key in names.keys() - spelled.keys():
            there = show_some([spelled[key] for key in wanted], 12)
            raise ValueError(f"--conditions names {show(names[key])}, but {options.by} has {there}")
        wanted = list(names)
    merged = labels.astype(object).map({x: spelled[natural_key(str(x))] for x in present})
    return merged.astype("category").cat.set_categories([spelled[key] for key in wanted])
