"""Where each pair of sets' strength lies among random sets of like size from the same table.

Random sets are drawn at sizes that are powers of two, and the quantiles of their strengths are
linear in the log size between those. A trait is set against random sets itself.
"""

from collections import defaultdict
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from jaxtyping import Float

from dpm_jax.data.table import Table
from dpm_jax.designs.variables import Variables
from dpm_jax.engine.binding import Engine
from dpm_jax.engine.grouping import GroupEngine
from dpm_jax.runtime.progress import progress_bar
from dpm_jax.runtime.threads import in_threads
from dpm_jax.screening.pairs import Pairs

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
    engine: Engine,
    pairs: Pairs,
    records: np.ndarray,
    table: Table,
    bind: Callable[[Pairs], Engine],
    progress: bool,
) -> Float[np.ndarray, " P"]:
    """From 0 to 100, for each of the ``pairs`` of ``table``'s sets that was tested."""
    assert pairs.variables is not None
    second, found = pairs.at(np.arange(pairs.size))[1], np.full(pairs.size, np.nan)
    if not len(tested := np.flatnonzero(~np.isnan(records["strength"]))):
        return found
    y = np.where(pairs.variables.sets[second], records["y_size"], ~second)
    nodes, which = np.unique(np.c_[records["x_size"], y][tested], axis=0, return_inverse=True)
    blends = [_neighbours(*one) for one in nodes.tolist()]
    wanted = sorted({node for blend in blends for node in blend})
    quantiles = _reference(wanted, pairs, table, bind, engine.columns.seed, progress)
    order = np.argsort(which.ravel(), kind="stable")
    for blend, own in zip(
        blends, np.split(tested[order], np.bincount(which.ravel()).cumsum()), strict=False
    ):
        line = np.array(list(blend.values())) @ np.array([quantiles[node] for node in blend])
        values = records["strength"][own]
        places = line.searchsorted(values, "left") + line.searchsorted(values, "right")
        found[own] = np.nan if np.isnan(line).any() else 50 * places / len(_SHARES)
    return found


def _neighbours(x: Node, y: Node) -> dict[tuple[Node, Node], float]:
    """The drawn sizes around two sizes, with their weights."""

    def around(node: Node) -> list[tuple[Node, float]]:
        power, part = divmod(np.log2(node), 1) if node > 0 else (0, 0)
        return [(2 ** int(power), 1 - part), (2 ** int(power + 1), part)] if part else [(node, 1)]

    blend: dict[tuple[Node, Node], float] = defaultdict(float)
    for (a, first), (b, second) in product(around(x), around(y)):
        blend[max(a, b), min(a, b)] += first * second
    return blend


def _reference(
    nodes: list[tuple[Node, Node]],
    pairs: Pairs,
    table: Table,
    bind: Callable[[Pairs], Engine],
    seed: int,
    progress: bool,
) -> dict[tuple[Node, Node], Float[np.ndarray, " shares"]]:
    """The quantiles of the strength at each node."""
    assert (screened := pairs.variables) is not None
    rng, sizes = np.random.default_rng([_STREAM, seed]), sorted({a for node in nodes for a in node})
    numeric = [j for j, name in enumerate(table.names) if name not in table.classes]
    varying = (j for j in rng.permutation(numeric).tolist() if _varies(table, j))
    pool = [j for j, _ in zip(varying, range(max(_POOL, 2 * sizes[-1])), strict=False)]
    columns, places = [(table, j) for j in pool], {}
    members: list[np.ndarray] = []
    for trait in (node for node in sizes if node < 0):
        places[trait], own = len(members), screened.members[~trait]
        members.append(len(columns) + np.arange(len(own)))
        columns += [pairs.columns[j] for j in own]
    classes = [screened.classes[~trait] for trait in places]
    blocks: list[list[Any]] = []
    for _ in range(_HALVINGS):
        halves, starts = np.array_split(rng.permutation(len(pool)), 2), {}
        for (side, half), size in product(enumerate(halves), (one for one in sizes if one > 0)):
            starts[side, size] = len(members)
            members += [np.sort(rng.permutation(half)[:size]) for _ in range(_SETS)]
        blocks.append([])
        for place, (a, b) in enumerate(nodes):
            if b < 0:
                ends = [(starts[side, a] + k, places[b]) for side in (0, 1) for k in range(_SETS)]
            else:
                shifts = range(int(np.clip(_MEMBER_PAIRS // (_SETS * a * b), 1, _SETS)))
                each = product(range(_SETS), shifts)
                ends = [(starts[0, a] + k, starts[1, b] + (k + d) % _SETS) for k, d in each]
            blocks[-1] += [(place, *one) for one in ends]
    sets = np.arange(len(members)) >= len(places)
    flags, none = np.r_[classes, np.zeros(sets.sum())].astype(bool), np.empty(0)
    engine = bind(
        pairs._replace(columns=columns, variables=Variables(none, members, sets, flags, none))
    )

    assert isinstance(engine, GroupEngine)

    def measure(block: list[Any]) -> np.ndarray:
        place, first, second = np.transpose(block)
        whole, strengths = np.bincount(place)[place] == _SETS**2, np.empty(len(place))
        for dense in (True, False):
            some = whole == dense
            strengths[some] = engine.score(first[some], second[some], dense).records["strength"]
        return np.c_[place, strengths]

    parts = []
    with progress_bar("random sets", len(blocks), progress, unit=" halvings") as bar:
        for part in in_threads(measure, blocks, engine.scorer.n_threads):
            parts.append(part)
            bar.update(1)
    place, strength = np.concatenate(parts).T
    samples = (strength[(place == k) & ~np.isnan(strength)] for k in range(len(nodes)))
    return {
        node: np.quantile(sample, _SHARES) if len(sample) else _SHARES * np.nan
        for node, sample in zip(nodes, samples, strict=True)
    }


def _varies(table: Table, j: int) -> bool:
    values, observed = table.column(j)
    return bool((values[observed][1:] != values[observed][:1]).any())
