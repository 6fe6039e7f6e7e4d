"""Notes on the time series that are too short, or that do not behave alike throughout."""

import numpy as np
from jaxtyping import Float

from dpm_jax.columns.alike.timeline import Timeline
from dpm_jax.columns.columns import Columns
from dpm_jax.columns.ranks import mid_scores
from dpm_jax.messages import note, show_some

#: Box and Jenkins's least number of rows for estimating autocorrelations.
_LEAST_ROWS = 50
#: A series that is worth fewer independent rows than this repeats itself, like a sine with a third
#: of noise. AR(1) series of 250 rows with a coefficient of 0.9 are worth about 20.
_LEAST_WORTH = 6
#: A slope of so many standard errors is a trend. Chance gives it to a few series in 10,000.
_TREND = 4.5
#: For a random walk of T steps, T (1 - autocorrelation) has a mean of about 5, and exceeds that by
#: 9 one time in twenty (Dickey and Fuller). The excess falls with the root of the number of series.
_WALK_MEAN, _WALK_EXCESS = 5, 9


def note_stationarity(
    columns: Columns, timeline: Timeline, memory: Float[np.ndarray, "p K"]
) -> None:
    """Name the doubtful columns, given the ``memory`` of their first features."""
    scores, earlier = mid_scores(columns.levels), timeline.previous()
    before = np.where(earlier >= 0, scores[:, earlier], np.nan)
    autocorrelation = _correlation(scores, before)
    n, varies, names = columns.n_observed, columns.varies, columns.names
    short, count = n < _LEAST_ROWS, timeline.n_series
    slope = _correlation(scores, np.broadcast_to(timeline.position, scores.shape))
    left = ((autocorrelation - slope**2) / (1 - slope**2)).clip(0, 1)  # about the line
    effective = n * (1 - left) / (1 + left)
    trend = ~short & (slope**2 * effective > _TREND**2 * (1 - slope**2))
    # Smooth series have like differences, for which Dickey and Fuller's test is augmented.
    changes = scores - before
    alike = _correlation(changes, changes[:, earlier]).clip(0)
    returning = n / count * (1 - autocorrelation) * (1 + alike) / (1 - alike)
    walk = (returning < _WALK_MEAN + _WALK_EXCESS / count**0.5) & (
        n * autocorrelation**2 > np.log(n.clip(2))
    )
    cycle = n < _LEAST_WORTH * (memory**2).sum(axis=1)
    differences = "test the differences between successive rows"
    for marked, message in (
        (
            short,
            f"too short a series in {{}}: under {_LEAST_ROWS} rows say little of the "
            "autocorrelation, so p-values may be too small; use longer or more series",
        ),
        (
            trend,
            "a trend in {}: series that drift look dependent, so p-values may be too small; "
            f"pass the time, as numbers, in given too, or {differences}",
        ),
        (
            walk & ~trend & ~short,
            "a random walk in {}, or too short a series for so long a memory: p-values may be "
            f"too small; {differences}",
        ),
        (
            cycle & ~walk & ~trend & ~short,
            "a regular cycle in {}: series with one period look dependent, so p-values may be "
            "too small; pass the phase, such as the month or the hour, in given",
        ),
    ):
        if named := list(names[marked & varies]):
            note(message.format(show_some(named)))


def _correlation(
    a: Float[np.ndarray, "p n"], b: Float[np.ndarray, "p n"]
) -> Float[np.ndarray, " p"]:
    """Over the entries that both have, and kept just inside -1 and 1."""
    both = np.isfinite(a + b)
    a, b = (np.where(both, one, 0) for one in (a, b))
    a, b = (one - both * (one.sum(axis=1) / both.sum(axis=1).clip(1))[:, None] for one in (a, b))
    return (a * b).sum(axis=1) / np.sqrt((a**2).sum(axis=1) * (b**2).sum(axis=1) + 1e-6)
