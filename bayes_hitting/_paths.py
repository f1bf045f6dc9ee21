"""Check paths, and write a file whole or not at all."""

import os
import shutil
import stat
import uuid
from pathlib import Path
from typing import TypeAlias

from ._errors import InputError, shown

PathLike: TypeAlias = str | os.PathLike[str]
_WRITABLE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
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
    # A rename would replace a read-only file, and root may write to any.
    if target.exists() and not (os.access(target, os.W_OK) and target.stat().st_mode & _WRITABLE):
        raise PermissionError(f"Cannot write {str(path)!r}: it is read-only. Choose another name.")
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


def write_bytes(path: PathLike, content: bytes | memoryview) -> None:
    """Write a scratch file, which takes the place of `path` only once it is whole."""
    target = writable_target(path)
    scratch = _scratch_beside(target)
    _unfinished.add(scratch)
    try:
        with scratch.open("wb") as file:
            if target.exists():
                shutil.copymode(target, scratch)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None  # by the user's own name
    finally:
        scratch.unlink(missing_ok=True)
        _unfinished.discard(scratch)


def write_text(path: PathLike, text: str) -> None:
    write_bytes(path, text.encode())


def discard_unfinished() -> None:
    """Remove the scratch files, for an exit that skips `finally` blocks."""
    for scratch in list(_unfinished):
        scratch.unlink(missing_ok=True)
