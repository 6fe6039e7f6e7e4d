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
    """From 0 to 100, for each tested pair of the ``variables``, of which the first are sets."""
    assert (sets := pairs.variables[0][0].sets) is not None
    second, centiles = pairs.ends()[1], np.full(pairs.size, np.nan)
    if not len(tested := np.flatnonzero(~np.isnan(records["strength"]))):
        return centiles
    y = np.where(variables.sets[second], records["y_size"], ~second)
    nodes, which = np.unique(np.c_[records["x_size"], y][tested], axis=0, return_inverse=True)
    blends = [_neighbours(*one) for one in nodes.tolist()]
    wanted = sorted({node for blend in blends for node in blend})
    quantiles = _reference(wanted, sets[0], columns, variables, prepare, seed, progress)
    order = np.argsort(which.ravel(), kind="stable")
    for blend, alike in zip(
        blends, np.split(tested[order], np.bincount(which.ravel()).cumsum()), strict=False
    ):
        line = np.array(list(blend.values())) @ np.array([quantiles[node] for node in blend])
        values = records["strength"][alike]
        places = line.searchsorted(values, "left") + line.searchsorted(values, "right")
        centiles[alike] = np.nan if np.isnan(line).any() else 50 * places / len(_SHARES)
    return centiles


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
    table: Table,
    screened: Columns,
    variables: Variables,
    prepare: Prepare,
    seed: int,
    progress: bool,
) -> dict[tuple[Node, Node], Float[np.ndarray, " shares"]]:
    """The quantiles of the strength at each node."""
    rng, sizes = np.random.default_rng([_STREAM, seed]), sorted({a for node in nodes for a in node})
    numeric = [j for j, name in enumerate(table.names) if name not in table.classes]
    varying = (j for j in rng.permutation(numeric).tolist() if _varies(table, j))
    pool = [j for j, _ in zip(varying, range(max(_POOL, 2 * sizes[-1])), strict=False)]
    traits = [node for node in sizes if node < 0]
    places = {trait: place for place, trait in enumerate(traits)}
    of_traits: list[int] = []
    members: list[np.ndarray] = []
    for trait in traits:
        members.append(len(pool) + len(of_traits) + np.arange(len(variables.members[~trait])))
        of_traits += variables.members[~trait].tolist()

    def source(j: int) -> Observed:
        return table.column(pool[j]) if j < len(pool) else screened.source(of_traits[j - len(pool)])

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
    sets, classes = np.arange(len(members)) >= len(traits), np.zeros(len(members), bool)
    classes[: len(traits)] = [variables.classes[~trait] for trait in traits]
    columns = Columns(source, range(len(pool) + len(of_traits)), screened.design)
    score = prepare(columns, Variables(members, sets, classes, np.empty(0)))

    def measure(block: list[Any]) -> np.ndarray:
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


def _varies(table: Table, j: int) -> bool:
    values, observed = table.column(j)
    return bool((values[observed][1:] != values[observed][:1]).any())
