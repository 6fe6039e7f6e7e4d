"""Designs: what is known of the rows, and the columns as they are under one.

A new design is a subclass of ``base.Design`` in ``DESIGNS``, and its keyword in the public calls.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from dpm_jax.designs.base import Design, Observed
from dpm_jax.designs.covariates import Covariates, Replicates

#: In the order in which they build on each other.
DESIGNS: list[type[Design]] = [Replicates, Covariates]


def split(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """A call's keywords: those that belong to some design, and the others."""
    own = {name for design in DESIGNS for name in design.keywords + design.options}
    others = {name: value for name, value in options.items() if name not in own}
    return {name: value for name, value in options.items() if name in own}, others


def build(n_rows: int, known: Mapping[str, Any], table: Iterable[Observed] = ()) -> Design:
    """The design of ``n_rows`` rows. ``known`` and ``table`` are as in ``Design.extend``."""
    design = Design(n_rows)
    for next_one in DESIGNS:
        design = next_one.extend(design, known, table)
    return design
