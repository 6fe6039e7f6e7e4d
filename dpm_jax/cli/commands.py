"""What each command does with its options."""

import importlib
import inspect
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import pandas as pd

from dpm_jax import methods, storage
from dpm_jax.cli import cluster, covariates, modules, outputs, reports, tables
from dpm_jax.data.example import load_example, load_example_samples
from dpm_jax.data.files.pair_list import read_pairs
from dpm_jax.data.files.reading import UNREAD
from dpm_jax.data.files.sets import read_sets
from dpm_jax.data.files.writing import write_frames
from dpm_jax.data.inputs import as_tables_given
from dpm_jax.data.labels import find_name
from dpm_jax.data.sides import as_pair_given
from dpm_jax.kernels.prior import Prior
from dpm_jax.pair import dependence_test
from dpm_jax.runtime import hosts
from dpm_jax.screens import run_screen, screen

_PAPER_GENES = 94


def run(options: Namespace) -> None:
    """Carry out the parsed command."""
    with storage.finishing_all():
        {"demo": _demo, "test": _test, "screen": _screen, "study": _study}[options.command](options)


def _demo(options: Namespace) -> None:
    table = load_example()
    if not 2 <= options.n_genes <= table.shape[1]:
        raise ValueError(f"--n-genes must be from 2 to {table.shape[1]}, got {options.n_genes}")
    table, samples = table.iloc[:, : options.n_genes], load_example_samples()
    print(reports.demo_opening(table, samples), flush=True)
    design = {"given": samples["project"], "replicates": samples["condition"]}
    chosen = {"effect_sizes": True, "seed": options.seed, "progress": options.progress}
    print(reports.demo(screen(table, method=methods.FAST, **design, **chosen)))


def _test(options: Namespace) -> None:
    by_views = options.method in methods.names("has_views")
    if options.categories and not by_views:
        raise ValueError(f"--categories needs --method {methods.FAST}")
    read = tables.read(options.file, options, **({"all_classes": True} if by_views else {}))
    (table,), named = covariates.find(options, [read])
    try:
        x, y = (table[_column_names(text, table)] for text in (options.x, options.y))
    except ValueError as error:
        skipped = set(read.attrs.get(UNREAD, "").splitlines()) & {options.x, options.y}
        if by_views or not skipped:
            raise
        raise ValueError(f"{error}; text is tested by --method {methods.FAST}") from None
    if shared := [name for name in x if name in y]:
        raise ValueError(f"column {shared[0]!r} is on both sides of the test")
    if shared := [name for name in _own_columns(named) if name in x or name in y]:
        raise ValueError(f"column {shared[0]!r} is both tested and a covariate")

    def values(column: Any) -> Any:
        return table[column] if isinstance(column, str) else column

    own = {name: values(named[name]) for name in covariates.SINGLE}
    own["given"] = [*map(values, named["given"] or [])]
    own["prior"] = _prior(options, lambda: as_pair_given(x, y, **own)[0].n_rows)
    chosen = {k: v for k, v in _keywords(dependence_test, options).items() if v is not None}
    print(dependence_test(x, y, **chosen | own))


def _screen(options: Namespace) -> None:
    def read() -> tuple[Any, ...]:
        found = [one for one in tables.read_both(options) if one is not None]
        found, named = covariates.find(options, found)
        known = [name for table in found for name in table.columns]
        if isinstance(options.categories, str):
            named["categories"] = _column_names(options.categories, pd.DataFrame(columns=known))
        if options.sets and options.pairs:
            with warnings.catch_warnings(action="ignore"):  # the screen gives its notes
                known += read_sets(options.sets)
        pairs = (
            None if options.pairs is None else read_pairs(options.pairs, options.encoding, known)
        )
        return found[0], found[1] if found[1:] else None, pairs, named

    modules.prepare(options)
    with cluster.joined(options):
        hosts.from_first(lambda: outputs.check(options))
        table, other, pairs, named = hosts.on_each(read)
        plain = all(value is None for value in named.values())
        prior = _prior(
            options,
            lambda: len(table) if plain else as_tables_given(table, other, **named)[2].n_rows,
        )
        writes = hosts.is_first()
        # A layer is chosen as the file is read.
        chosen = (
            _keywords(screen, options) | named | {"pairs": pairs, "prior": prior, "layer": None}
        )
        results = run_screen(table, other, streamed=not (options.plot or options.report), **chosen)
    if writes:
        found = modules.find(results, options)
        outputs.write_table(results, options.output, found)
        print(reports.screen_summary(results, options.correction), file=sys.stderr)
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


def _keywords(function: Callable[..., Any], options: Namespace) -> dict[str, Any]:
    """The options that are named after the function's keywords."""
    every = inspect.signature(function).parameters.values()
    return {p.name: getattr(options, p.name) for p in every if p.kind is p.KEYWORD_ONLY}


def _given(options: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def _own_columns(named: dict[str, Any]) -> list[str]:
    every = *(named["given"] or ()), *(named[name] for name in covariates.SINGLE)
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
