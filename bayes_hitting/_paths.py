"""Check paths, and write a file whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from ._errors import InputError, shown

PathLike: TypeAlias = str | os.PathLike[str]
_unfinished: set[Path] = set()


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not {shown(path)}.")
    return Path(path).expanduser()


def writable_target(path: PathLike) -> Path:
    target = as_path(path).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {str(path)!r}: it is not a regular file. Give a file name.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {str(path)!r}: its folder does not exist. Create it first.")
    # Permission bits do not reveal a read-only disk, so create a file. Avoid `tempfile`: on Windows
    # it mistakes a refusal for a name in use, and tries other names almost endlessly.
    probe = _scratch_beside(target)
    try:
        probe.touch(exist_ok=False)
    except OSError as error:
        raise type(error)(
            f"Cannot write {str(path)!r}: its folder takes no new file ({error.strerror}). Choose "
            "another."
        ) from None
    probe.unlink()
    return target


def _scratch_beside(target: Path) -> Path:
    return target.with_name(f".{uuid.uuid4().hex}.part")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only if the block completes."""
    target = writable_target(path)
    scratch = _scratch_beside(target)
    _unfinished.add(scratch)
    try:
        yield scratch
        with scratch.open("r+b") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)
        _unfinished.discard(scratch)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def discard_unfinished() -> None:
    """Remove the scratch files, for an exit that skips `finally` blocks."""
    for scratch in list(_unfinished):
        scratch.unlink(missing_ok=True)
