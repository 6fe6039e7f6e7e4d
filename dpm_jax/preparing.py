"""``prepare``, which does a screen's work on each column once, for the pure functions."""

from typing import Any

from dpm_jax.copula.columns import PreparedColumns
from dpm_jax.messages import collected_notes
from dpm_jax.screening.pairs import read_columns
from dpm_jax.screening.screened import Screened


def prepare(
    table: Any,
    *,
    given: Any = None,
    replicates: Any = None,
    n_factors: int = 0,
    repair: bool = True,
    layer: str | None = None,
) -> PreparedColumns:
    """A table's columns, adjusted as in a screen, as a pytree for ``jit`` and ``vmap``.

    ``evidence(key, columns[i], columns[j])`` then gives what ``screen`` gives that pair, by the
    copula engine. A pair that cannot be tested gets NaN and a status there. To test two tables
    against each other, join them first, so that their rows are matched.

    Args:
        table: samples in rows and variables in columns, as in ``screen``, like the other arguments.
        given: covariates, or names of columns, which are then not among the result's ``names``.
        replicates: one label a row, or a column's name. Rows with one label count as one.
        n_factors: also remove up to so many broad principal components.
        repair: allow for filled values, spread-out zeros and copied rows.
        layer: for an AnnData, the layer to take in place of ``X``.

    Example:
        >>> import jax
        >>> from dpm_jax import evidence, load_example, load_example_samples
        >>> columns = prepare(load_example(), given=load_example_samples()["project"])
        >>> bool(evidence(jax.random.key(0), columns["b0014"], columns["b0015"]).pvalue < 1e-6)
        True
    """
    with collected_notes():
        data = Screened.of(table, None, layer, None, given, repair, replicates=replicates)
        places = [(data.table, j) for j in range(len(data.table.names))]
        columns = read_columns(places, data.designed(n_factors).design).adjusted()
        columns.give_notes()
        return PreparedColumns.of(columns)
