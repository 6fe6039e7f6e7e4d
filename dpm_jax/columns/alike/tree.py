"""All the pairs of rows within groups, in classes by distance and direction, in near linear time.

The rows' places are halved again and again into a tree of cells. Two cells that are far apart for
their size stand for all the pairs between them, so every pair is counted once in about twenty
pairs of cells a row (Callahan and Kosaraju's well-separated pair decomposition).
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

Cells = Int[np.ndarray, " _"]

#: Two cells are far apart if their centres are, by this many times the sum of their radii.
_APART = 1.3
#: The classes of distance in each halving of it, and the most such classes.
_PER_OCTAVE, _MOST_DISTANCES = 2, 40


class _Tree(NamedTuple):
    """Cell c holds the rows ``order[start[c]:stop[c]]``. ``half[c]`` is its first half."""

    order: Int[np.ndarray, " n"]
    start: Cells
    stop: Cells
    half: Cells
    centre: Float[np.ndarray, "cells d"]
    radius: Float[np.ndarray, " cells"]


class CellPairs:
    """The classes of the pairs of rows that share a group. Rows of different ``kinds`` of group
    are never in one class."""

    def __init__(
        self,
        groups: Int[np.ndarray, " n"],
        places: Float[np.ndarray, "n d"],
        kinds: Int[np.ndarray, " n"],
    ) -> None:
        self._tree = tree = _grown(groups, places)
        first, second = _far_apart(tree)
        steps = tree.centre[second] - tree.centre[first]
        lengths = np.linalg.norm(steps, axis=1)
        octaves = np.log2(lengths.max(initial=1e-300)) - np.log2(lengths.clip(1e-300))
        distance = (_PER_OCTAVE * octaves + 0.25).clip(max=_MOST_DISTANCES).astype(int)
        # The axes and their diagonals, as signed numbers in base three.
        rounded = (1.2 * steps / abs(steps).max(axis=1, keepdims=True).clip(1e-300)).round()
        direction = abs(rounded @ 3 ** np.arange(places.shape[1])).astype(int)
        keys = (kinds[tree.order[tree.start[first]]] * (_MOST_DISTANCES + 1) + distance) * 14
        order = np.lexsort((first, keys := keys + direction))
        ends = np.split(np.stack([first, second])[:, order], _changes(keys[order]), axis=1)
        self._classes = [pairs for pairs in ends if pairs.size]

    def sums(self, values: Float[np.ndarray, "n F"]) -> Float[np.ndarray, "K F"]:
        """The sum of squares, and then the sum of the products over each class of pairs."""
        order, start, stop, *_ = self._tree
        running = np.zeros((len(values) + 1, values.shape[1]), values.dtype)
        np.cumsum(values[order], axis=0, out=running[1:])
        cells = running[stop] - running[start]
        each = (np.einsum("if,if->f", *cells.take(pairs, axis=0)) for pairs in self._classes)
        return np.array([np.einsum("if,if->f", values, values), *each])


def _changes(keys: Cells) -> Cells:
    return np.flatnonzero(np.diff(keys)) + 1


def _grown(groups: Int[np.ndarray, " n"], places: Float[np.ndarray, "n d"]) -> _Tree:
    """A cell is cut across the middle of its longest side, or by its count if it is a point."""
    order, levels, count = np.lexsort([*places.T, groups]), [], 0
    start, stop = np.r_[0, (cuts := _changes(groups[order]))], np.r_[cuts, len(order)]
    while len(sizes := stop - start):
        owner, firsts = np.arange(len(sizes)).repeat(sizes), sizes.cumsum() - sizes
        inside = np.arange(len(owner)) - firsts[owner]
        points = places[order[held := start[owner] + inside]]
        low, high = np.minimum.reduceat(points, firsts), np.maximum.reduceat(points, firsts)
        radius, axis = np.linalg.norm(high - low, axis=1) / 2, (high - low).argmax(axis=1)
        beyond = (points - low[owner] > (high - low)[owner] / 2)[np.arange(len(owner)), axis[owner]]
        upper = np.where(radius[owner] > 0, beyond, 2 * inside >= sizes[owner])
        order[held] = order[held][np.lexsort((upper, owner))]
        count, split = count + len(sizes), sizes > 1
        half = np.where(split, count + 2 * (split.cumsum() - 1), -1)
        centre = low + np.add.reduceat(points - low[owner], firsts) / sizes[:, None]
        levels.append((start, stop, half, centre, radius))
        middle = stop - np.bincount(owner, upper).astype(int)
        start, stop = np.c_[start, middle][split].ravel(), np.c_[middle, stop][split].ravel()
    return _Tree(order, *map(np.concatenate, zip(*levels, strict=True)))


def _far_apart(tree: _Tree) -> tuple[Cells, Cells]:
    """From the two halves of each cell, the larger is halved until they are far apart."""
    first = tree.half[tree.half >= 0]
    pairs, done = np.stack([first, first + 1]), []
    while True:
        radii = tree.radius[pairs]
        distance = np.linalg.norm(np.subtract(*tree.centre[pairs]), axis=1)
        done.append(pairs[:, (far := distance >= _APART * radii.sum(axis=0))])
        if far.all():
            return tuple(np.concatenate(done, axis=1))
        larger, other = np.where(radii[0] >= radii[1], pairs, pairs[::-1])[:, ~far]
        pairs = np.stack([np.r_[tree.half[larger], tree.half[larger] + 1], np.tile(other, 2)])
