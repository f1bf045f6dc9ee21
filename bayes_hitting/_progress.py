"""Show what long work is doing, in a terminal or a notebook. Nothing goes to a log or a pipe."""

import sys
from typing import Any

_PATIENCE = 2.0  # seconds before a bar is shown


def progress(total: int, unit: str, is_shown: bool) -> Any:
    """Return a progress bar for work that can be counted."""
    return _bar(is_shown, total=total, unit=f" {unit}", delay=_PATIENCE)


def activity(name: str, is_shown: bool = True) -> Any:
    """Return a context manager that shows a line with this name while it is open."""
    return _bar(is_shown, desc=name, bar_format="{desc} ...")


def _bar(is_shown: bool, **options: Any) -> Any:
    from tqdm import tqdm

    if not (is_shown and is_watched()):
        options["disable"] = True  # and otherwise TQDM_DISABLE applies
    return tqdm(leave=False, **options)


def is_watched() -> bool:
    """Return whether output goes to a notebook or a terminal, which can rewrite a line."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
