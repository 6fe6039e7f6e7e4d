"""A screen's significant pairs as a graph: in networkx, and in GraphML for Cytoscape."""

import math
import os
import re
from typing import TYPE_CHECKING, Any

import pandas as pd

from dpm_jax.data.files.writing import open_output
from dpm_jax.inference.screening.returned import check_results, is_significant
from dpm_jax.messages import import_extra

if TYPE_CHECKING:
    import networkx

#: What XML cannot hold, even as an entity.
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def to_networkx(results: pd.DataFrame) -> "networkx.Graph":
    """The significant pairs as an undirected graph. It needs the extra ``networkx``.

    Args:
        results: what ``screen`` returned. Its other columns go on the edges, less missing values.

    Returns:
        A node for each variable that is in a significant pair. If two tables were screened, a
        variable of the second whose name the first also has is called ``"NAME (other)"``.
    """
    check_results(results, ("x", "y", "significant"))
    graph, found = import_extra("networkx", "networkx").Graph(), results[is_significant(results)]
    xs, ys = found["x"].tolist(), found["y"].tolist()
    if results.attrs.get("n_tables") == 2 or any(x == y for x, y in zip(xs, ys, strict=True)):
        taken = set(results["x"].unique())
        ys = [f"{y} (other)" if y in taken else y for y in ys]
    for x, y, row in zip(xs, ys, found.drop(columns=["x", "y"]).to_dict("records"), strict=True):
        graph.add_edges_from([(x, y, {key: v for key, v in row.items() if not pd.isna(v)})])
    return graph


def write_graphml(results: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write ``to_networkx(results)``, with each node's ``name``, which Cytoscape shows."""
    networkx, graph = import_extra("networkx", "networkx"), to_networkx(results)
    graph = networkx.relabel_nodes(graph, {node: _xml_text(node) for node in graph})
    networkx.set_node_attributes(graph, {node: node for node in graph}, "name")
    for *_, fields in graph.edges(data=True):
        for key in [key for key, value in fields.items() if _is_infinite(value)]:
            del fields[key]  # Java, which reads the file, does not know Python's spelling
    with open_output(path) as file:
        networkx.write_graphml_xml(graph, file, named_key_ids=True)


def _xml_text(name: Any) -> str:
    return _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], str(name))


def _is_infinite(value: Any) -> bool:
    return isinstance(value, float) and math.isinf(value)
