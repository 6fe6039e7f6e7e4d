"""The report: one HTML file that holds its data and its script."""

import os
import warnings
from importlib import resources
from pathlib import Path
from typing import Any

import pandas as pd

from dpm_jax import __version__
from dpm_jax.changes.conditions import Conditions
from dpm_jax.data.files.errors import file_error
from dpm_jax.data.files.writing import check_writable
from dpm_jax.groups.returned import Drawn
from dpm_jax.messages import collected_notes, count, import_extra, note
from dpm_jax.reporting.contents import contents
from dpm_jax.reporting.modules import modules_of
from dpm_jax.reporting.names import shortened
from dpm_jax.reporting.overview import adjusted_for, called, listed_notes, overview
from dpm_jax.reporting.packing import size_of
from dpm_jax.screening.returned import check_results
from dpm_jax.screening.screened import Screened
from dpm_jax.storage import atomic_file

#: The page's size, and the part of it that is kept for the script and the fixed text.
_MOST_BYTES, _FOR_TEXT = 15_000_000, 150_000
#: The bytes that a character can take once it is escaped.
_MOST_ESCAPED = 6
#: The files of ``scripts``, each of which uses only those before it. ``page.js`` comes last.
_SCRIPTS = "data words view elements drawing trend scatter heat-map table saving".split()  # noqa: SIM905


def report(
    results: pd.DataFrame,
    table: Any,
    other: Any = None,
    *,
    path: str | os.PathLike[str],
    given: Any = None,
    replicates: Any = None,
    n_factors: int = 0,
    time: Any = None,
    series: Any = None,
    by: Any = None,
    units: Any = None,
    part: str = "both",
    coordinates: Any = None,
    modules: Any = None,
    name: str | None = None,
) -> Path:
    """Write a screen as one web page, which works offline and stays under 15 MB.

    It says what was tested and gives every warning. A reader can look up a variable's partners,
    browse modules, filter and download the pairs, and plot any of them. It holds every significant
    pair if they fit, and else each variable's strongest. It also holds the variables' values, so
    share it as you would the data. It needs the extra ``report``.

    Args:
        results: what ``screen`` returned, or some of its rows. The settings, the notes and the
            histogram come from its ``attrs``, and the page does without them if they are gone.
        table: the table that was screened.
        other: the second table, if there was one.
        path: the file to write, which ends in ``.html``.
        given: as in the screen, like the rest. The results carry these and the adjusted
            values, so they are needed only for results that were stored and read again.
        replicates: one label a row, or a column's name.
        n_factors: the number of principal components that were removed.
        time: one number or date a row, or a column's name.
        series: one label a row, or a column's name.
        by: the same, for the results of ``compare``.
        units: the same, for a screen or a comparison.
        part: the part of the links that was tested, with ``units``.
        coordinates: each row's place, or the names of those columns.
        modules: what ``modules`` returned. By default they are found here, if the results are
            those of one table with effect sizes.
        name: what the page calls the data. By default, the file that ``read_table`` read.

    Returns:
        The file's path.
    """
    path = check_destination(path)
    check_results(results, ("n",))
    if name is not None and not isinstance(name, str):
        raise TypeError(f"name must be text, not {type(name).__name__}")
    settings = results.attrs.get("settings", {})
    screened = getattr(settings, "screened", None)
    passed = {"given": given, "replicates": replicates, "n_factors": n_factors or None}
    passed |= {"time": time, "series": series, "by": by, "units": units, "coordinates": coordinates}
    if "lag" in results and screened is None and time is None:
        raise ValueError("results has lags, so report needs the screen's time, and any series")
    cautions = [
        f"the screen used {key}, but report was not told of it, so its plots and any effect sizes "
        "that it adds are not adjusted for it; pass the same value to both"
        for key, value in passed.items()
        if key in settings and screened is None and value is None
    ]
    for caution in cautions:
        note(caution)

    with collected_notes() as on_modules:
        members = modules_of(results, modules, (screened.other if screened else other) is not None)

    lost = "notes" not in results.attrs
    notes = cautions + list(results.attrs.get("notes", ())) + on_modules
    # The screen gave these notes already, but results that were stored may have lost them.
    with warnings.catch_warnings(action="ignore", category=UserWarning), collected_notes() as again:
        if screened is None:
            classes, layer = Drawn.of(results, other is not None).classes, settings.get("layer")
            labels = {k: v for k, v in passed.items() if k not in ("given", "n_factors")}
            repair = settings.get("repair", not settings)  # releases before 0.3.0 made none
            screened = Screened.of(table, other, layer, classes, given, repair, **labels)
            if by is None:
                most_lag = (
                    int(results["lag"].abs().to_numpy().max(initial=0)) if "lag" in results else 0
                )
                screened = screened.designed(n_factors, most_lag, settings.get("part", part))
            else:
                screened = screened._replace(design=Conditions.of(screened.known).design)
        notes += screened.notes if lost else []
        used = settings or screened.settings | {"categories": None}
        text = overview(results, screened, used, name)
        for_text = _FOR_TEXT + _MOST_ESCAPED * size_of([text, listed_notes(notes + again)])
        data = contents(results, screened, members, _MOST_BYTES - for_text)
    data |= {key: text[key] for key in ("counts", "fdr", "top", "histogram")}
    data["conditions"] = list(text["conditions"])
    data |= _plotted(screened, used, text["has_settings"], bool(cautions))
    page = _render(**text, notes=listed_notes(notes + again if lost else notes), data=data)
    try:
        with atomic_file(path) as file:
            file.write(page.encode(errors="replace"))
    except OSError as error:
        raise file_error(error, f"write {path}") from error
    return path


def check_destination(path: str | os.PathLike[str]) -> Path:
    """Raise now what ``report`` would raise about ``path``, or about a missing library."""
    path = Path(path).expanduser()
    if path.suffix.lower() not in (".html", ".htm") or os.path.isdir(path):
        raise ValueError(f"a report is a file whose name ends in .html, got {path}")
    check_writable(path, "report.html")
    import_extra("jinja2", "report")
    return path


def _plotted(screened: Screened, used: dict[str, Any], known: bool, untold: bool) -> dict[str, Any]:
    """How the plotted values were treated, and whether they are those that were tested."""
    design = screened.design
    parts = [part.design for part in design.parts]
    return {
        "adjustedFor": adjusted_for(used),
        "adjusted": bool(adjusted_for(used)) and any(one.adjustment for one in (design, *parts)),
        "averaged": design.replicates is not None,
        "asTested": False if untold else known or None,
    }


def _render(**values: Any) -> str:
    """The page as text, from its templates and these values of their variables."""
    files = resources.files(__package__)
    parts = [*(files / "scripts" / f"{name}.js" for name in _SCRIPTS), files / "page.js"]
    script = "\n".join(part.read_text("utf-8") for part in parts)
    style, jinja = (files / "page.css").read_text("utf-8"), import_extra("jinja2", "report")
    loader = jinja.FunctionLoader(lambda name: (files / name).read_text("utf-8"))
    environment = jinja.Environment(loader=loader, autoescape=True)
    environment.globals.update(count=count, called=called, shortened=shortened, version=__version__)
    environment.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": (",", ":")}
    return environment.get_template("page.html").render(script=script, style=style, **values)
