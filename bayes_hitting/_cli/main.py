"""The entry point: one message and a non-zero exit for every refusal, and a clean Ctrl-C."""

import io
import os
import signal
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from .._errors import InputError, ResultWarning, printable, wrapped
from .._paths import discard_unfinished
from .arguments import build_parser
from .flags import with_flags

_SHOW_CURSOR = b"\x1b[?25h"


def _stop(*_: Any) -> None:
    # Leave at once: a compiler or a sampler thread may swallow a KeyboardInterrupt.
    discard_unfinished()
    for stream in filter(os.isatty, (1, 2)):
        os.write(stream, _SHOW_CURSOR)  # which a progress bar hides
    os.write(2, b"\nInterrupted.\n")
    os._exit(130)


def main(argv: Sequence[str] | None = None) -> int:
    previous = signal.signal(signal.SIGINT, _stop)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    options = Namespace()
    try:
        # Our warnings belong in the output itself, and other libraries' are hidden.
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", ResultWarning)
            options = build_parser().parse_args(argv)
            from .commands import run

            run(options, caught)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError, MemoryError) as error:
        text = printable(error) or "out of memory"
        if isinstance(error, InputError):
            text = with_flags(text, vars(options))
        message = f"bayes-hitting: error: {text}"
        print(wrapped(message) if sys.stderr.isatty() else message, file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    finally:
        signal.signal(signal.SIGINT, previous)
    return 0
