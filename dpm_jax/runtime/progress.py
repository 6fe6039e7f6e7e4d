"""The progress bar."""

import sys

from tqdm import tqdm


def progress_bar(label: str, total: int, show: bool, *, unit: str, done: int = 0) -> tqdm:
    """A bar on standard error, with the time left, that appears only if the work is slow."""
    live = (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules
    return tqdm(
        desc=label,
        total=total,
        initial=done,
        unit=unit,
        disable=not show,
        delay=2,
        mininterval=0.2 if live else 10,  # a log file needs few updates
        maxinterval=30,
    )
