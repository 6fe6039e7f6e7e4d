"""``dpm-jax compare``: reading, running, and the summary."""

import sys
import textwrap
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from dpm_jax import storage
from dpm_jax.changes.compare import compare_tables
from dpm_jax.cli import cluster, covariates, outputs, tables
from dpm_jax.data.files.pair_list import read_pairs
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
    found = [one for one in tables.read_both(options) if one is not None]
    found, named = covariates.find(options, found)
    by = named.pop("by")
    if isinstance(by, str):
        found = [one.assign(**{by: _only(one[by], options)}) if by in one else one for one in found]
        alone = len(found) == 1 and all(isinstance(one, str | None) for one in named.values())
        if options.conditions is not None and alone:
            found = [found[0][found[0][by].notna()]]  # nothing is matched to them by position
    else:
        by = _only(by, options)
    known = [name for table in found for name in table.columns]
    pairs = None if options.pairs is None else read_pairs(options.pairs, options.encoding, known)
    return found[0], found[1] if found[1:] else None, pairs, named | {"by": by}


def _only(labels: pd.Series, options: Namespace) -> pd.Series:
    """The labels as the categories of ``--conditions``, and missing if they are others.

    By default they are all sorted: as numbers if they spell those, although they were read as text.
    """
    known = {str(label): label for label in labels.dropna().unique()}
    if options.conditions is not None:
        wanted = list(dict.fromkeys(name.strip() for name in options.conditions.split(",")))
    elif np.isnan(numbers := pd.to_numeric(list(known), errors="coerce")).any():
        return labels
    else:
        wanted = [name for _, name in sorted(zip(numbers, known, strict=True))]
    for name in wanted:
        if name not in known:
            there = show_some(sorted(known), 12)
            raise ValueError(f"--conditions names {show(name)}, but {options.by} has {there}")
    return labels.astype("category").cat.set_categories([known[name] for name in wanted])
