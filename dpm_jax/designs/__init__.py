"""Designs: what is known of the rows, and the columns as they are under one.

A new design is a subclass of ``base.Design`` in ``DESIGNS``, and its keyword in the public calls.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from dpm_jax.changes.conditions import Conditions
from dpm_jax.columns.timeline import Series
from dpm_jax.designs.base import Design, Observed
from dpm_jax.designs.covariates import Covariates, Replicates

#: In the order in which they build on each other.
DESIGNS: list[type[Design]] = [Replicates, Covariates, Series, Conditions]


def split(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """A call's keywords: those that belong to some design, and the others."""
    own = {name for design in DESIGNS for name in design.keywords + design.options}
    others = {name: value for name, value in options.items() if name not in own}
    return {name: value for name, value in options.items() if name in own}, others


def arranged(rows: np.ndarray, known: Mapping[str, Any]) -> tuple[np.ndarray, dict[str, Any]]:
    """``rows``, and what is ``known`` of them, in the order that the designs need."""
    by_row = {name for design in DESIGNS for name in design.keywords}
    for design in DESIGNS:
        order, known = design.arrange(known)
        rows, known = rows[order], dict(known)
        for name in by_row & known.keys():
            known[name] = [one.take(order) for one in known[name]]
    return rows, dict(known)


def build(n_rows: int, known: Mapping[str, Any], table: Iterable[Observed] = ()) -> Design:
    """The design of ``n_rows`` rows. ``known`` and ``table`` are as in ``Design.extend``."""
    design = Design(n_rows)
    for next_one in DESIGNS:
        design = next_one.extend(design, known, table)
    return design
