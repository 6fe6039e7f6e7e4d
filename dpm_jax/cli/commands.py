"""What each command does with its options."""

import importlib
import sys
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import pandas as pd

from dpm_jax import storage
from dpm_jax.cli import cluster, covariates, demo, modules, outputs, reports, tables
from dpm_jax.data.example import load_example
from dpm_jax.data.files.pair_list import read_pairs
from dpm_jax.data.files.reading import UNREAD
from dpm_jax.data.files.sets import read_sets
from dpm_jax.data.files.writing import write_frames
from dpm_jax.data.labels import find_name
from dpm_jax.data.sides import Sides
from dpm_jax.kernels.prior import Prior
from dpm_jax.messages import collected_notes
from dpm_jax.pair import dependence_test
from dpm_jax.runtime import hosts
from dpm_jax.screening.screened import Screened
from dpm_jax.screens import choose_both, screen_tables

_PAPER_GENES = 94
#: The options of ``dpm-jax test`` that are keywords of ``dependence_test`` as they stand.
_FOR_A_TEST = (
    *("max_lag", "part", "method", "n_permutations", "n_chains", "n_sweeps", "n_particles"),
    *("repair", "hand_over", "seed", "progress"),
)


def run(options: Namespace) -> None:
    """Carry out the parsed command."""
    commands = {"demo": demo.run, "test": _test, "screen": _screen, "study": _study}
    with storage.finishing_all():
        commands[options.command](options)


def _test(options: Namespace) -> None:
    by_views = options.method in ("auto", "copula")
    if options.categories and not by_views:
        raise ValueError("--categories needs --method copula")
    strata = [*tables.to_read(options)["strata"], *filter(None, [options.categories])]
    read = tables.read(
        options.file, options, **({"categories": True, "strata": strata} if by_views else {})
    )
    (table,), named = covariates.find(options, [read])
    try:
        x, y = (table[_column_names(text, table)] for text in (options.x, options.y))
    except ValueError as error:
        skipped = set(read.attrs.get(UNREAD, "").splitlines()) & {options.x, options.y}
        if by_views or not skipped:
            raise
        raise ValueError(f"{error}; text is tested by --method copula") from None
    if shared := [name for name in x if name in y]:
        raise ValueError(f"column {shared[0]!r} is on both sides of the test")
    if shared := [name for name in _own_columns(named) if name in x or name in y]:
        raise ValueError(f"column {shared[0]!r} is both tested and a covariate")

    def values(column: Any) -> Any:
        return table[column] if isinstance(column, str) else column

    labels = {name: values(named[name]) for name in (*covariates.SINGLE, "event")}
    labels["coordinates"] = [*map(values, named.get("coordinates", []))] or None
    given = [*map(values, named["given"] or [])]
    result = dependence_test(
        x,
        y,
        given=given,
        prior=_prior(
            options, lambda: Sides(x, y, False, given, options.repair, **labels).columns().n_rows
        ),
        **labels,
        **_given(options, _FOR_A_TEST),
    )
    print(result)


def _screen(options: Namespace) -> None:
    def read() -> tuple[Any, ...]:
        sides = [table for table in tables.read_both(options) if table is not None]
        sides, named = covariates.find(options, sides)
        known = [name for table in sides for name in table.columns]
        if isinstance(categories := options.categories, str):
            categories = _column_names(categories, pd.DataFrame(columns=known))
        sets = options.sets and read_sets(options.sets, set_columns=options.set_columns)
        known += sets or ()
        pairs = options.pairs and read_pairs(options.pairs, options.encoding, known)
        return sides[0], sides[1] if sides[1:] else None, pairs, sets, categories, named

    modules.check(options)
    with cluster.joined(options):
        hosts.from_first(lambda: outputs.check(options))
        job = outputs.job(options, options.dependent_share)
        table, other, pairs, sets, categories, named = hosts.on_each(read)
        with collected_notes():
            # A layer is chosen as the file is read.
            data = hosts.on_each(
                lambda: Screened.of(table, other, None, categories, repair=options.repair, **named)
            )
            data = hosts.on_each(
                lambda: data.designed(options.n_factors, options.max_lag, options.part)
            )
            prior, hand_over = _prior(options, lambda: data.design.n_rows), options.hand_over
            counts = options.n_chains, options.n_sweeps, options.n_particles
            method, refining = choose_both(
                options.method, prior, counts, hand_over, options.refine, options.refine_method
            )
            wanted = options.n_permutations, options.effect_sizes, options.direct, refining
            results = screen_tables(data, method, job, pairs, sets, *wanted)
        writes = hosts.is_first()
    if writes:
        found = modules.find(results, options)
        outputs.write_table(results, options.output, found)
        print(reports.screen_summary(results), file=sys.stderr)
        modules.write(found, results, options)
        outputs.write_figures(results, options, table, other, _own_columns(named), found)


def _study(options: Namespace) -> None:
    study = importlib.import_module("dpm_jax.study")
    folder = outputs.study_folder(options)
    chosen = _given(options, ("methods", "n_permutations", "checkpoint", "seed", "progress"))
    if options.genes is None:
        quick = {"sizes": (100,), "n_datasets": 40, "n_permutations": 200} if options.quick else {}
        power = study.power_table(**quick | chosen | _given(options, ("sizes", "n_datasets")))
        write_frames([power], folder / "power.csv")
        print(reports.power(power))
        figure, name = study.plot_scenarios, "scenarios.png"
    else:
        if options.genes:
            table = tables.read(options.genes, options)
        else:
            table = load_example().iloc[:, :_PAPER_GENES]
            print(reports.EXAMPLE_GENES, file=sys.stderr)
        analysis = study.gene_analysis(table.iloc[:, :10] if options.quick else table, **chosen)
        write_frames([analysis.significant.reset_index()], folder / "significant.csv")
        write_frames([analysis.summary().reset_index()], folder / "agreement.csv")
        print(analysis.summary().round(3).to_string())
        figure, name = lambda: study.plot_disagreements(analysis, table), "disagreements.png"
    try:
        outputs.save(figure(), folder / name)
    except ImportError as error:
        print(f"note: {name} was not drawn: {error}", file=sys.stderr)
    print(f"The results are in {folder}", file=sys.stderr)


def _given(options: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def _own_columns(named: dict[str, Any]) -> list[str]:
    every = (
        *(named["given"] or ()),
        *(named[name] for name in covariates.SINGLE),
        *named.get("coordinates", ()),
        named.get("event"),
    )
    return [one for one in every if isinstance(one, str)]


def _prior(options: Namespace, count_rows: Callable[[], int]) -> Prior | None:
    return Prior.paper(max(count_rows(), 1)) if options.prior == "paper" else None


def _column_names(text: str, table: pd.DataFrame) -> list[Any]:
    known = {str(name): name for name in table.columns}
    names = [text] if text in known else [name.strip() for name in text.split(",")]
    names = [find_name(name, known) or name for name in names]
    for name in names:
        if name not in known:
            raise ValueError(reports.unknown_column(name, list(known)))
    return [known[name] for name in dict.fromkeys(names)]
