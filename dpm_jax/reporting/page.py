"""The report: one HTML file that holds its data, its script and its plotting library."""

import os
import warnings
from importlib import resources
from pathlib import Path
from typing import Any

import pandas as pd

from dpm_jax import __version__
from dpm_jax.data.files.errors import file_error
from dpm_jax.data.files.writing import check_writable
from dpm_jax.data.inputs import as_tables_given
from dpm_jax.inference.screening.returned import Drawn, check_results
from dpm_jax.inference.screening.screened import Screened
from dpm_jax.messages import import_extra, note
from dpm_jax.reporting.overview import overview
from dpm_jax.reporting.pairs import listed_pairs
from dpm_jax.storage import atomic_file

#: The bytes for the plotting library and the variables. The rest of 15 MB is for the text.
_MOST_BYTES = 12_000_000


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
) -> Path:
    """Write a screen as one web page, which works offline and stays under 15 MB.

    It shows the settings, the notes, the histogram of p-values, the strongest pairs with their
    scatter plots, a clustered heat map, and the links that correlation misses. It holds the values
    of the variables that it lists, so share it as you would the data. It needs the extra
    ``report``.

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
        units: the same.

    Returns:
        The file's path.
    """
    path = check_destination(path)
    check_results(results, ("n",))
    settings = results.attrs.get("settings", {})
    screened = getattr(settings, "screened", None)
    passed = {"given": given, "replicates": replicates, "n_factors": n_factors or None}
    passed |= {"time": time, "series": series, "by": by, "units": units}
    if "lag" in results and screened is None and time is None:
        raise ValueError("results has lags, so report needs the screen's time, and any series")
    cautions = [
        f"the screen used {name}, but report was not told of it, so its plots and any effect sizes "
        "that it adds are not adjusted for it; pass the same value to both"
        for name, value in passed.items()
        if name in settings and screened is None and value is None
    ]
    for caution in cautions:
        note(caution)

    library = import_extra("plotly.offline", "report").get_plotlyjs()
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the screen gave them
        if screened is None:
            keywords = passed | {"n_factors": n_factors}
            classes = Drawn.of(results, other is not None).classes
            tables = as_tables_given(table, other, settings.get("layer"), classes, **keywords)
            screened = Screened(*tables, settings.get("seed", 0))
        pairs = listed_pairs(results, screened, _MOST_BYTES - len(library.encode()))
    data = overview(results, cautions) | pairs
    page = _render(library=library, data=data, version=__version__)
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
    for module in ("jinja2", "plotly"):
        import_extra(module, "report")
    return path


def _render(**values: Any) -> str:
    files = resources.files(__package__)
    page, script, style = (
        files.joinpath(f"page.{kind}").read_text("utf-8") for kind in ("html", "js", "css")
    )
    environment = import_extra("jinja2", "report").Environment(autoescape=True)
    environment.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": (",", ":")}
    return environment.from_string(page).render(script=script, style=style, **values)
