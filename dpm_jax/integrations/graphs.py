"""A screen's significant pairs as a graph: in networkx, and in GraphML for Cytoscape."""

import math
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import pandas as pd

from dpm_jax.data.files.writing import open_output, spelled_out
from dpm_jax.messages import import_extra
from dpm_jax.screening.modules.result import Modules, of_variables
from dpm_jax.screening.returned import check_results, direct_alone, is_significant

if TYPE_CHECKING:
    import networkx


def to_networkx(
    results: pd.DataFrame, *, modules: Modules | None = None, direct: bool = False
) -> "networkx.Graph":
    """The significant pairs as an undirected graph. It needs the extra ``networkx``.

    Args:
        results: what ``screen`` returned. Its other columns go on the edges, less missing values.
        modules: what ``modules`` returned. Each node gains its ``module`` and ``hub``.
        direct: keep only the direct links, of a screen with ``direct=True``.

    Returns:
        A node for each variable that is in a significant pair. If two tables were screened, a
        variable of the second whose name the first also has is called ``"NAME (other)"``.
    """
    check_results(results, ("x", "y", "significant"))
    results = direct_alone(results) if direct else results
    graph, found = import_extra("networkx", "networkx").Graph(), results[is_significant(results)]
    xs, ys = found["x"].tolist(), found["y"].tolist()
    if results.attrs.get("n_tables") == 2 or any(x == y for x, y in zip(xs, ys, strict=True)):
        first = set(results["x"].unique())
        shared = {y: f"{y} (other)" for y in ys if y in first}
        renamed = _apart(shared, [*first, *results["y"].unique()])
        ys = [renamed.get(y, y) for y in ys]
    for x, y, row in zip(xs, ys, found.drop(columns=["x", "y"]).to_dict("records"), strict=True):
        graph.add_edges_from([(x, y, {key: v for key, v in row.items() if not pd.isna(v)})])
    if modules is not None:
        known = of_variables(modules, list(graph)).to_dict("records")
        graph.add_nodes_from(zip(list(graph), known, strict=True))
    return graph


def write_graphml(
    results: pd.DataFrame,
    path: str | os.PathLike[str],
    modules: Modules | None = None,
    direct: bool = False,
) -> None:
    """Write ``to_networkx(results)``, with each node's ``name``, which Cytoscape shows."""
    networkx = import_extra("networkx", "networkx")
    graph = to_networkx(results, modules=modules, direct=direct)
    changed = {node: text for node in graph if (text := spelled_out(node)) != node}
    graph = networkx.relabel_nodes(graph, _apart(changed, graph))
    networkx.set_node_attributes(graph, {node: node for node in graph}, "name")
    for *_, fields in graph.edges(data=True):
        written = {
            spelled_out(key): spelled_out(value) if isinstance(value, str) else value
            for key, value in fields.items()
            if not _is_infinite(value)  # Java, which reads the file, spells it otherwise
        }
        fields.clear()
        fields.update(written)
    with open_output(path) as file:
        networkx.write_graphml_xml(graph, file, named_key_ids=True)


def _apart(wanted: dict[Any, str], in_use: Iterable[Any]) -> dict[Any, str]:
    """New names, numbered where they would make two variables one node."""
    taken, names = set(in_use), {}
    for old, new in wanted.items():
        name, number = new, 1
        while name in taken:
            number += 1
            name = f"{new} ({number})"
        taken.add(name)
        names[old] = name
    return names


def _is_infinite(value: Any) -> bool:
    return isinstance(value, float) and math.isinf(value)
