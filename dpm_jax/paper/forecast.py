"""The warning that a screen with a sampler will take long."""

import jax

from dpm_jax.messages import note
from dpm_jax.paper.sampler import Sampler
from dpm_jax.runtime.limits import n_cores
from dpm_jax.runtime.programs import on_cpu

#: A screen that may take longer than this says so.
SLOW_SECONDS = 600


def note_if_slow(method: Sampler, n_rows: int, n_pairs: int) -> None:
    """Warn of a long screen on CPUs, from a guess. The progress bar shows the true pace."""
    per_core = on_cpu() * n_pairs / (n_cores() * jax.process_count())
    seconds = per_core * method.cpu_seconds(n_rows)
    extra = per_core * method.fallback.cpu_seconds(n_rows) if method.fallback else 0
    if seconds + extra > SLOW_SECONDS:
        most = f", or up to {_duration(seconds + extra)} if every Bayes factor needs the hand-over"
        note(
            f"this screen will take roughly {_duration(seconds)} with the sampler"
            f"{most if extra else ''}; method 'copula' is about a thousand times faster, and "
            "refine reruns its top pairs with the sampler"
        )


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:.0f} hours"
