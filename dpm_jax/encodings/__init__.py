"""Encodings: a table's columns as a statistic sees them, and the one rule that chooses.

A new encoding is a subclass of ``base.Encoding`` in ``ENCODINGS``.
"""

from dpm_jax.columns.columns import Columns
from dpm_jax.encodings.base import Encoding
from dpm_jax.encodings.ranks import Ranks
from dpm_jax.encodings.tied import Given, Levels

#: Those that give features, the most specific first. ``Ranks`` serve where none of them suits.
ENCODINGS: list[type[Encoding]] = [Given, Levels]


def tie_rules() -> list[str]:
    """The values that the keyword ``ties`` may take."""
    return list(dict.fromkeys([*(encoding.ties for encoding in ENCODINGS), Ranks.ties]))


def encode(columns: Columns, ties: str = "keep") -> Encoding:
    """The first encoding for this rule for ties that suits the columns."""
    suitable = (one for one in ENCODINGS if one.ties == ties and one.suits(columns))
    return next(suitable, Ranks).of(columns)
