"""The entry point: one message and a non-zero exit for every refusal, and a clean Ctrl-C."""

import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .._errors import InputError, ResultWarning, printable
from .._files import discard_unfinished
from .arguments import build_parser


def _stop(*_: Any) -> None:
    # Leave at once: a compiler or a sampler thread may swallow a KeyboardInterrupt.
    discard_unfinished()
    os.write(2, b"\nInterrupted.\n")
    os._exit(130)


def main(argv: Sequence[str] | None = None) -> int:
    previous = signal.signal(signal.SIGINT, _stop)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        options = build_parser().parse_args(argv)
        from .commands import run

        # Doubts belong in the output itself, and other libraries' notes nowhere.
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", ResultWarning)
            run(options, caught)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError, MemoryError) as error:
        print(f"bayes-hitting: error: {printable(error) or 'out of memory'}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    finally:
        signal.signal(signal.SIGINT, previous)
    return 0
