"""The files that the commands write. Each is checked first, so as not to fail after hours."""

import importlib
import os
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from dpm_jax.data.files.writing import (
    check_output,
    check_writable,
    is_graphml,
    open_output,
    write_frames,
)
from dpm_jax.integrations.graphs import write_graphml
from dpm_jax.messages import import_extra
from dpm_jax.reporting.page import check_destination, report
from dpm_jax.screening.fdr import Correction
from dpm_jax.screening.modules.result import Modules
from dpm_jax.screening.results import Results
from dpm_jax.screening.running import Job

_INPUTS = ("file", "other", "pairs", "samples", "sets")
_POWER_FILES = ("power.csv", "scenarios.png")
_GENE_FILES = ("significant.csv", "agreement.csv", "disagreements.png")


def job(options: Namespace, dependent_share: float | None = None) -> Job:
    """How a screen or a comparison is to run. Its table is held whole only for a figure."""
    correction = Correction(options.correction, options.fdr, dependent_share)
    work = options.top, options.checkpoint, options.chunk_size, options.seed, options.progress
    return Job(correction, *work, streamed=not (options.plot or options.report))


def check(options: Namespace) -> None:
    """Check whichever outputs the command has."""
    checks: dict[str, Callable[[str], Any]] = {"output": check_output, "modules": _check_modules}
    checks |= {"report": check_destination, "plot": _check_plot, "network": _check_network}
    given = {name: value for name, value in vars(options).items() if value is not None}
    inputs = [_place(given[name]) for name in _INPUTS if name in given]
    checkpoint = _place(given["checkpoint"]) if given.get("checkpoint") else None
    taken: list[Path] = []
    for name, check_one in checks.items():
        path = given.get(name)
        if path is None or (not path and name in ("report", "plot")):
            continue
        check_one(path)
        place = _place(path)
        if place in inputs:
            raise ValueError(f"the output {path} is one of the inputs; name another file")
        if place in taken or (checkpoint and checkpoint.is_relative_to(place)):
            raise ValueError(f"{path} is named for two outputs; give each its own name")
        taken.append(place)


def study_folder(options: Namespace) -> Path:
    """The study's folder, made if need be."""
    folder = Path(options.output).expanduser()
    if os.path.isfile(folder):
        raise NotADirectoryError(f"{folder} is a file; name a folder for the study's results")
    folder.mkdir(parents=True, exist_ok=True)
    for name in _POWER_FILES if options.genes is None else _GENE_FILES:
        check_writable(folder / name, name)
        if options.genes and _place(options.genes) == _place(folder / name):
            raise ValueError(f"the output {folder / name} is the input; name another folder")
    return folder


def write_table(results: Results, path: str | None, modules: Modules | None = None) -> None:
    """The pairs, or the network of those that were found. With no path, to standard output."""
    if path is not None and is_graphml(path):
        write_graphml(results.significant_frame(), path, modules, "direct" in results.columns)
    else:
        write_frames(results.frames(), path)


def write_figures(
    results: Results,
    options: Namespace,
    table: Any,
    other: Any,
    not_drawn: Sequence[str] = (),
    modules: Modules | None = None,
) -> None:
    """The report and the plot, if they were asked for. The plot is spared some named columns."""
    if options.report:
        report(results.frame(), table, other, path=options.report, modules=modules)
    if options.plot:
        plots = importlib.import_module("dpm_jax.plots")
        tables = (one for one in (table, other) if one is not None)
        shown = (one.drop(columns=list(not_drawn), errors="ignore") for one in tables)
        save(plots.screen(results.frame(), *shown, modules=modules), options.plot)


def save(figure: Any, path: str | os.PathLike[str], dpi: int = 130) -> None:
    """Write a figure in the format that the extension names."""
    with open_output(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=dpi)


def _check_modules(path: str) -> None:
    if is_graphml(path):
        raise ValueError(
            f"--modules writes a table, such as modules.csv; for a network whose nodes carry their "
            f"modules, add -o {path}"
        )
    check_output(path)


def _check_network(path: str) -> None:
    import_extra("networkx", "plot")
    _check_plot(path, "--network")


def _check_plot(path: str, option: str = "--plot") -> None:
    import_extra("matplotlib", "plot")
    plot = Path(path).expanduser()
    check_writable(plot, "plot.png")
    if plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"{option} takes a .png, .pdf or .svg file, got {plot}")


def _place(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))
