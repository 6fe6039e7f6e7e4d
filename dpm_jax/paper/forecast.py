"""The warning that a screen with a sampler will take long."""

import time

import jax

from dpm_jax.messages import note
from dpm_jax.methods import FAST
from dpm_jax.methods.base import Method
from dpm_jax.runtime.threads import n_cores

#: A screen that may take longer than this says so.
SLOW_SECONDS = 600
#: The pace is measured over this long.
_SAMPLE_SECONDS = 10


class Forecast:
    """Warns once for a whole screen: from a guess as a stage starts, or else from its pace."""

    def __init__(self) -> None:
        self._warned = False
        self._first: tuple[float, int] | None = None

    def start(self, method: Method, n_rows: int, left: int) -> None:
        """A stage begins, with ``left`` pairs to score. Any of them may then be handed over."""
        self._method, self._first = method, None
        fallback, own = method.fallback(), method.cpu_seconds(n_rows)
        self._with_hand_over = 1 + fallback.cpu_seconds(n_rows) / own if fallback else 1
        if method.sampled and jax.default_backend() == "cpu":
            self._warn_if_slow(left * own / (n_cores() * jax.process_count()))

    def update(self, left: int) -> None:
        """A batch is done."""
        now = time.monotonic()
        since, then = self._first = self._first or (now, left)
        if self._method.sampled and now - since > _SAMPLE_SECONDS:
            self._warn_if_slow(left * (now - since) / (then - left))

    def _warn_if_slow(self, seconds: float) -> None:
        most = seconds * self._with_hand_over
        if self._warned or most <= SLOW_SECONDS:
            return
        self._warned, more = True, ""
        if most > seconds:
            more = f", or up to {_duration(most)} if every Bayes factor needs the hand-over"
        note(
            f"this screen will take roughly {_duration(seconds)} with the sampler{more}; method "
            f"{FAST!r} is about a thousand times faster, and refine reruns its top pairs with "
            "the sampler"
        )


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:.0f} hours"
