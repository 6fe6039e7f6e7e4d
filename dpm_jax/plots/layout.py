"""Where a network's modules, variables and names go. Places are complex numbers, x + iy."""

import numpy as np
from jaxtyping import Complex, Float, Int
from scipy.optimize import linear_sum_assignment

from dpm_jax.messages import import_extra

_TURNS = np.exp(2j * np.pi * np.arange(48) / 48)
#: Beyond so many variables, springs and seating are slow, and single links cannot be seen.
_MOST_ON_SPRINGS = 499


def in_disc(size: int, ends: Int[np.ndarray, "links 2"]) -> Complex[np.ndarray, " size"]:
    """Places in the unit disc, linked variables near each other and none on top of another.

    Springs arrange the variables, which then take the nearest seats of a sunflower's spiral. The
    first variables of a module that is too large for springs take the middle.
    """
    seat = np.arange(size)
    seats = np.sqrt((seat + 0.5) / size) * np.exp(1j * np.pi * (3 - 5**0.5) * seat)
    if size > _MOST_ON_SPRINGS:
        return seats
    networkx = import_extra("networkx", "plot")
    graph = networkx.empty_graph(size)
    graph.add_edges_from(ends.tolist())
    wanted = np.array([complex(*at) for at in networkx.spring_layout(graph, seed=0).values()])
    wanted /= np.sqrt(2 * np.mean(abs(wanted) ** 2))
    return seats[linear_sum_assignment(abs(wanted[:, None] - seats) ** 2)[1]]


def detour(
    start: complex,
    end: complex,
    centres: Complex[np.ndarray, " discs"],
    radii: Float[np.ndarray, " discs"],
    frame: complex,
) -> Complex[np.ndarray, " points"]:
    """The straightest arc that these discs hide least, in the box from 0 to ``frame``."""
    along = np.linspace(0, 1, 60)
    bends = np.array([0, *(sign * k / 4 for k in range(1, 7) for sign in (1, -1))])
    arcs = start + (end - start) * (along + 1j * bends[:, None] * along * (1 - along))
    hidden = (abs(arcs[..., None] - centres) < radii).sum(axis=(1, 2))
    inside = (arcs.real > 0) & (arcs.imag > 0) & (arcs.real < frame.real) & (arcs.imag < frame.imag)
    return arcs[np.where(inside.all(axis=1), hidden, np.inf).argmin()]


def packed(
    radii: Float[np.ndarray, " discs"], ties: Float[np.ndarray, "discs discs"]
) -> Complex[np.ndarray, " discs"]:
    """Centres of discs that touch and do not overlap, each near those to which it has ``ties``."""
    centres = np.zeros(len(radii), complex)
    for k in range(1, len(radii)):
        reach = radii[:k] + radii[k]
        spots = (centres[:k, None] + reach[:, None] * _TURNS).ravel()
        apart = abs(spots[:, None] - centres[:k])
        outward = spots - np.average(centres[:k], weights=radii[:k] ** 2)
        # The figure is wider than it is high.
        cost = np.hypot(outward.real, 1.3 * outward.imag)
        cost += 0.5 * apart @ ties[k, :k] / (1 + ties[k, :k].sum())
        centres[k] = spots[np.where((apart >= reach - 1e-9).all(axis=1), cost, np.inf).argmin()]
    return centres
