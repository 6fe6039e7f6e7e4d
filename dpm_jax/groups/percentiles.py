"""Where each pair of sets' strength lies among random sets of like size from the same table.

Random sets are drawn at sizes that are powers of two, and the quantiles of their strengths are
linear in the log size between those. A trait is set against random sets itself.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import islice, product

import numpy as np
import pandas as pd
from jaxtyping import Float

from dpm_jax.columns.columns import Columns, Indices
from dpm_jax.columns.known import Observed
from dpm_jax.data.table import Table
from dpm_jax.groups.variables import Variables
from dpm_jax.runtime.programs import calls_at_once
from dpm_jax.runtime.progress import progress_bar
from dpm_jax.runtime.threads import in_threads
from dpm_jax.screening.pairs import Pairs

#: From some columns and variables to ``score(first, second, in_tiles)``, which gives records.
Prepare = Callable[[Columns, Variables], Callable[[Indices, Indices, bool], np.ndarray]]
#: A set's size, or the complement of a trait's position.
Node = int

_STREAM = 0x73657473
#: The table is halved so many times, and each half gives so many sets of each size. Sets of one
#: half meet those of the other, so that they share no member.
_HALVINGS, _SETS = 4, 8
#: In one halving, sets of two sizes meet in about so many pairs of members, and in at least
#: ``_SETS`` pairs of sets.
_MEMBER_PAIRS = 2**16
#: Random sets come from so many of the table's columns, or from twice the largest size.
_POOL = 1_000
_SHARES = np.linspace(0, 1, 201)


def percentiles(
    pairs: Pairs,
    records: np.ndarray,
    columns: Columns,
    variables: Variables,
    prepare: Prepare,
    seed: int,
    progress: bool,
) -> Float[np.ndarray, " P"]:
    """The percentile of each pair's strength, from 0 to 100, or NaN if it was not tested.

    The first variable of each pair is a set. ``prepare`` makes the test of the random sets.
    """
    assert (sets := pairs.variables[0][0].sets) is not None
    second, centiles = pairs.ends()[1], np.full(pairs.size, np.nan)
    if not len(tested := np.flatnonzero(~np.isnan(records["strength"]))):
        return centiles
    y = np.where(variables.sets[second], records["y_size"], ~second)
    sizes = pd.DataFrame({"x": records["x_size"][tested], "y": y[tested]})
    by_sizes = sizes.groupby(["x", "y"]).indices
    blends = [_neighbours(int(x), int(y)) for x, y in by_sizes]
    wanted = sorted({node for blend in blends for node in blend})
    quantiles = _reference(wanted, sets[0], columns, variables, prepare, seed, progress)
    for blend, alike in zip(blends, map(tested.take, by_sizes.values()), strict=True):
        line = np.array(list(blend.values())) @ np.array([quantiles[node] for node in blend])
        values = records["strength"][alike]
        places = line.searchsorted(values, "left") + line.searchsorted(values, "right")
        centiles[alike] = np.nan if np.isnan(line).any() else 50 * places / len(_SHARES)
    return centiles


def _neighbours(x: Node, y: Node) -> dict[tuple[Node, Node], float]:
    """The pairs of drawn sizes that lie around a pair of sizes, and the weight of each."""

    def around(node: Node) -> list[tuple[Node, float]]:
        power, part = divmod(np.log2(node), 1) if node > 0 else (0, 0)
        return [(2 ** int(power), 1 - part), (2 ** int(power + 1), part)] if part else [(node, 1)]

    blend: dict[tuple[Node, Node], float] = defaultdict(float)
    for (a, first), (b, second) in product(around(x), around(y)):
        blend[max(a, b), min(a, b)] += first * second
    return blend


def _reference(
    nodes: list[tuple[Node, Node]],
    table: Table,
    screened: Columns,
    variables: Variables,
    prepare: Prepare,
    seed: int,
    progress: bool,
) -> dict[tuple[Node, Node], Float[np.ndarray, " shares"]]:
    """The quantiles of the strength of random sets from ``table``, for each pair of nodes."""
    rng, sizes = np.random.default_rng([_STREAM, seed]), sorted({a for node in nodes for a in node})
    numeric = [j for j, name in enumerate(table.names) if name not in table.classes]
    varying = (j for j in rng.permutation(numeric).tolist() if _varies(table, j))
    pool = list(islice(varying, max(_POOL, 2 * sizes[-1])))

    # The variables are the traits and then the random sets. The columns are the pool's, and then
    # the traits'.
    traits = {node: place for place, node in enumerate(node for node in sizes if node < 0)}
    sources: list[Callable[[], Observed]] = [partial(table.column, j) for j in pool]
    members: list[np.ndarray] = []
    for trait in traits:
        members.append(len(sources) + np.arange(len(variables.members[~trait])))
        sources += [partial(screened.source, j) for j in variables.members[~trait].tolist()]
    blocks = []
    for _ in range(_HALVINGS):
        halves, starts = np.array_split(rng.permutation(len(pool)), 2), {}
        for (side, half), size in product(enumerate(halves), sizes[len(traits) :]):
            starts[side, size] = len(members)
            members += [np.sort(rng.permutation(half)[:size]) for _ in range(_SETS)]
        each = (_pairs_at(a, b, starts, traits) for a, b in nodes)
        blocks.append([(place, *ends) for place, pairs in enumerate(each) for ends in pairs])
    sets, classes = np.arange(len(members)) >= len(traits), np.zeros(len(members), bool)
    classes[: len(traits)] = [variables.classes[~trait] for trait in traits]
    columns = Columns(lambda j: sources[j](), range(len(sources)), screened.design)
    score = prepare(columns, Variables(members, sets, classes, np.empty(0)))

    def measure(block: list[tuple[int, int, int]]) -> np.ndarray:
        place, first, second = np.transpose(block)
        whole, strengths = np.bincount(place)[place] == _SETS**2, np.empty(len(place))
        for dense in (True, False):
            some = whole == dense
            strengths[some] = score(first[some], second[some], dense)["strength"]
        return np.c_[place, strengths]

    parts = []
    with progress_bar("random sets", len(blocks), progress, unit=" halvings") as bar:
        for part in in_threads(measure, blocks, calls_at_once()):
            parts.append(part)
            bar.update(1)
    place, strength = np.concatenate(parts).T
    samples = (strength[(place == k) & ~np.isnan(strength)] for k in range(len(nodes)))
    return {
        node: np.quantile(sample, _SHARES) if len(sample) else _SHARES * np.nan
        for node, sample in zip(nodes, samples, strict=True)
    }


def _pairs_at(
    a: Node, b: Node, starts: dict[tuple[int, Node], int], traits: dict[Node, int]
) -> list[tuple[int, int]]:
    """One halving's pairs of variables for a node, given each half's first set of each size."""
    if b < 0:
        return [(starts[side, a] + k, traits[b]) for side in (0, 1) for k in range(_SETS)]
    shifts = range(int(np.clip(_MEMBER_PAIRS // (_SETS * a * b), 1, _SETS)))
    each = product(range(_SETS), shifts)
    return [(starts[0, a] + k, starts[1, b] + (k + shift) % _SETS) for k, shift in each]


def _varies(table: Table, j: int) -> bool:
    values, observed = table.column(j)
    return bool((values[observed][1:] != values[observed][:1]).any())
