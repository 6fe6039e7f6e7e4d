"""The ``dpm-jax`` command: arguments and messages only."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from dpm_jax.cli.arguments import build_parser
from dpm_jax.runtime.limits import cpu_quota, n_cores


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Notes and errors are one line each."""
    options = build_parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name must not fail an ASCII locale
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: _say(f"note: {message}")
            _respect_quota()
            from dpm_jax.cli import commands, compare  # slow, and --help has no need of them

            (compare if options.command == "compare" else commands).run(options)
    except KeyboardInterrupt:
        resumable = getattr(options, "checkpoint", None)
        _say("dpm-jax: interrupted" + ("; the same command will resume" if resumable else ""))
        return 130
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except MemoryError:
        advice = "use --top, or screen fewer variables" if hasattr(options, "top") else "read less"
        _say(f"dpm-jax: error: out of memory; {advice} at a time")
        return 1
    except (ValueError, TypeError, OSError, ImportError) as error:
        _say(f"dpm-jax: error: {_cause(error)}")
        return 1
    return 0


def _respect_quota() -> None:
    """XLA would start a thread for each of the machine's cores, whatever a container may use."""
    if cpu_quota() < (os.cpu_count() or 1):
        os.environ.setdefault("PJRT_NPROC", str(n_cores()))


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)


def _say(message: str) -> None:
    print(" ".join(message.splitlines()), file=sys.stderr)
