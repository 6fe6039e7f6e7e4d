"""The report: one HTML file that holds its data and its script."""

import os
import warnings
from importlib import resources
from pathlib import Path
from typing import Any

import pandas as pd

from dpm_jax import __version__
from dpm_jax.data.files.errors import file_error
from dpm_jax.data.files.writing import check_writable
from dpm_jax.messages import collected_notes, count, import_extra, note
from dpm_jax.plots.tested import Tested, called
from dpm_jax.reporting.contents import contents
from dpm_jax.reporting.modules import modules_of
from dpm_jax.reporting.overview import listed_notes, overview
from dpm_jax.reporting.packing import shortened, size_of
from dpm_jax.screening.returned import check_results
from dpm_jax.storage import atomic_file

#: The page's size, and the part of it that is kept for the script and the fixed text.
_MOST_BYTES, _FOR_TEXT = 15_000_000, 200_000
#: The bytes that a character can take once it is escaped.
_MOST_ESCAPED = 6
#: The files of ``scripts``, in the order in which they run.
_SCRIPTS = """data values numbers elements shapes sentences counts names view filters sheet axes
trend scatter classes survival pair-plot samples heat-map table columns saving search
panel findings explorer page""".split()  # noqa: SIM905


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
    events: Any = None,
    modules: Any = None,
    name: str | None = None,
) -> Path:
    """Write a screen as one web page, which works offline and stays under 15 MB.

    It leads with the key figures and the strongest findings. A reader can look up a variable's
    partners, browse modules, filter and download the pairs, and plot any of them. It holds every
    significant pair if they fit, and else each variable's strongest. It also holds the variables'
    values and the samples' names, so share it as you would the data. It needs the extra ``report``.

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
        events: the column of events for each column of censored times. Results that keep their
            ``attrs`` remember the columns' names.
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
    told = {"given": given, "replicates": replicates, "time": time, "series": series, "by": by}
    told |= {"units": units, "part": part, "coordinates": coordinates, "events": events}
    # The screen gave these notes already, but results that were stored may have lost them.
    with collected_notes() as again:
        tested = Tested.of(results, table, other, told | {"n_factors": n_factors or None})
    screened, lost = tested.screened, "notes" not in results.attrs
    if "lag" in results and not screened.design.timeline:
        raise ValueError("results has lags, so report needs the screen's time, and any series")
    with collected_notes() as notes:
        for key in tested.untold:
            note(
                f"the screen used {key}, but report was not told of it, so its plots and any "
                "effect sizes that it adds are not adjusted for it; pass the same value to both"
            )
        members = modules_of(results, modules, screened.other is not None)
    notes += screened.notes + again if lost else results.attrs["notes"]

    text = overview(results, tested, name)
    for_text = _FOR_TEXT + _MOST_ESCAPED * size_of([text, listed_notes(notes)])
    with warnings.catch_warnings(action="ignore", category=UserWarning), collected_notes() as traps:
        data = contents(results, screened, members, _MOST_BYTES - for_text)
    data |= {key: text[key] for key in ("name", "counts", "fdr", "top", "histogram", "used")}
    data |= {"conditions": list(text["conditions"]), "averaged": bool(screened.design.replicates)}
    data["adjustedFor"], data["adjusted"] = shortened(tested.adjusted_for), tested.is_adjusted
    data["asTested"] = False if tested.untold else text["has_settings"] or None
    page = _render(**text, notes=listed_notes(notes + traps * lost), data=data)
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


def _render(**values: Any) -> str:
    """The page as text, from its templates and these values of their variables."""
    files = resources.files(__package__)
    script = "\n".join((files / "scripts" / f"{name}.js").read_text("utf-8") for name in _SCRIPTS)
    style, jinja = (files / "page.css").read_text("utf-8"), import_extra("jinja2", "report")
    loader = jinja.FunctionLoader(lambda name: (files / name).read_text("utf-8"))
    environment = jinja.Environment(loader=loader, autoescape=True)
    environment.globals.update(count=count, called=called, shortened=shortened, version=__version__)
    environment.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": (",", ":")}
    return environment.get_template("page.html").render(script=script, style=style, **values)
