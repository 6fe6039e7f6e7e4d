"""The warning that a screen with a sampler will take long."""

import time
from typing import Any

import jax

from dpm_jax.messages import note
from dpm_jax.paper.sampler import Sampler
from dpm_jax.runtime.limits import n_cores
from dpm_jax.runtime.programs import on_cpu

#: A screen that may take longer than this says so.
SLOW_SECONDS = 600
#: The pace is measured over this long.
_SAMPLE_SECONDS = 10


class Forecast:
    """Warns once for a whole screen: from a guess as a stage starts, or else from its pace."""

    def __init__(self) -> None:
        self._warned, self._stage = False, None
        self._first: tuple[float, int] | None = None

    def hear(self, stage: Any, method: Sampler, n_rows: int, left: int) -> None:
        """A ``stage`` has ``left`` pairs to score, any of which may then be handed over."""
        now, each, seconds = time.monotonic(), method.cpu_seconds(n_rows), 0.0
        if stage is not self._stage:
            self._stage, self._first = stage, None
            seconds = on_cpu() * left * each / (n_cores() * jax.process_count())
        else:  # the pace is timed from the first batch, which includes compiling
            since, then = self._first = self._first or (now, left)
            if now - since > _SAMPLE_SECONDS:
                seconds = left * (now - since) / (then - left)
        most = seconds * (1 + method.fallback.cpu_seconds(n_rows) / each if method.fallback else 1)
        if self._warned or most <= SLOW_SECONDS:
            return
        self._warned, more = True, ""
        if most > seconds:
            more = f", or up to {_duration(most)} if every Bayes factor needs the hand-over"
        note(
            f"this screen will take roughly {_duration(seconds)} with the sampler{more}; method "
            "'copula' is about a thousand times faster, and refine reruns its top pairs with "
            "the sampler"
        )


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:.0f} hours"
