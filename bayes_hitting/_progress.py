"""Show what long work is doing, in a terminal or a notebook.

Quick work shows nothing, the line is erased afterwards, and nothing goes to a log or a pipe.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_PATIENCE = 2.0  # seconds before any progress is shown
_TICK = 0.25  # seconds between updates
# The names of the nested activities, outermost first.
_ACTIVITIES: ContextVar[list[str] | None] = ContextVar("activities", default=None)


def progress(total: int, unit: str, is_shown: bool) -> Any:
    """Return a progress bar for work that can be counted."""
    from tqdm import tqdm

    if not (is_shown and is_watched()):
        return tqdm(total=total, disable=True)
    return tqdm(total=total, unit=f" {unit}", delay=_PATIENCE, leave=False)  # TQDM_DISABLE applies


@contextmanager
def activity(name: str, is_shown: bool = True) -> Iterator[None]:
    """Show a line that names the work and counts the seconds.

    Within another activity it only adds its name to that one's line, if that is shown.
    """
    if (names := _ACTIVITIES.get()) is not None:
        names.append(name)
        try:
            yield
        finally:
            names.pop()
        return
    names = [name]
    token = _ACTIVITIES.set(names)
    is_done = threading.Event()
    ticker = threading.Thread(target=_tick, args=(names, is_done), daemon=True)
    if is_shown and is_watched():
        ticker.start()
    try:
        yield
    finally:
        _ACTIVITIES.reset(token)
        is_done.set()
        if ticker.ident is not None:
            ticker.join()


def is_watched() -> bool:
    """Return whether output goes to a notebook or a terminal, which can rewrite a line."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _tick(names: list[str], is_done: threading.Event) -> None:
    """Keep the line up to date from another thread, since compiled code reports no progress."""
    if is_done.wait(_PATIENCE):
        return
    from tqdm import tqdm

    waited = _PATIENCE
    with tqdm(bar_format="{desc}", leave=False) as line:
        while not line.disable:
            first, *others = list(names)
            doing = first[0].upper() + first[1:]
            if others:
                doing += f": {others[-1]}"
            line.set_description_str(f"{doing} ({waited + line.format_dict['elapsed']:.0f} s)")
            if is_done.wait(_TICK):
                break
