"""The progress bar."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

#: Seconds before a bar appears, and between the ticks of a clock.
_DELAY, _TICK = 2.0, 1.0


def progress_bar(
    label: str, total: int, show: bool, *, unit: str, done: int = 0, **options: Any
) -> tqdm:
    """A bar on standard error, with the time left, that appears only if the work is slow."""
    live = (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules
    return tqdm(
        desc=label,
        total=total,
        initial=done,
        unit=unit,
        disable=not show,
        delay=_DELAY,
        mininterval=0.2 if live else 10,  # a log file needs few updates
        maxinterval=30,
        **options,
    )


@contextmanager
def clock(label: str, show: bool) -> Iterator[None]:
    """Show the time so far during one call to a device, which cannot say how far it has got."""
    ended, style = threading.Event(), "{desc}: {elapsed}"
    with progress_bar(label, 1, show, unit="", miniters=0, bar_format=style, leave=False) as bar:

        def tick() -> None:
            while not ended.wait(_TICK):
                bar.update(0)

        threading.Thread(target=tick, daemon=True).start()
        try:
            yield
        finally:
            ended.set()
