"""Tell a file's format from its first bytes, whatever its name, and hand it to its reader."""

import gzip
import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, TypeAlias, TypeVar

import pandas as pd

from .._errors import InputError
from . import limits, typed, workbooks
from .sheet import Sheet
from .text import read_text

Contents: TypeAlias = dict[str, Sheet] | Sheet | pd.DataFrame

_T = TypeVar("_T")

_GZIP = b"\x1f\x8b"
# Before version 13, a Stata file opens with its version, its byte order and a 1.
_READERS: list[tuple[bytes, str, Callable[[bytes], Contents]]] = [
    (rb"PK\x03\x04", "xlsx or ods workbook", workbooks.read_zipped),
    (rb"\xd0\xcf\x11\xe0", "xls workbook, or it is encrypted", workbooks.read_xls),
    (rb"PAR1[\x00-\x08\x10-\x1f]", "Parquet file", typed.read_parquet),
    (rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00", "Stata file", typed.read_stata),
    (rb"\$FL[23]", "SPSS file", typed.read_spss),
]
_NOT_READ = {
    rb"\x89HDF|CDF[\x01\x02]": "HDF5 or netCDF, such as a saved fit",
    rb"%PDF": "a PDF",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc|\x1f\x8b": "compressed, and not by gzip alone",
    rb"RD[XA]\d\n|X\n\x00": "an R data file",
    rb"ARROW1\x00": "a Feather file",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file",
    rb"\x93NUMPY|\x80[\x02-\x05]": "a NumPy array or a pickle",
}


def bytes_of_file(path: Path) -> bytes:
    if not path.exists() or path.is_dir():
        raise InputError(f"There is no file {str(path)!r}. Check the path.")
    limits.check_bytes(path.stat().st_size)
    with path.open("rb") as file:
        return bytes_of_stream(file)


def bytes_of_stream(stream: BinaryIO) -> bytes:
    content = stream.read(limits.MOST_BYTES + 1)
    limits.check_bytes(len(content))
    return content


def contents(content: bytes, encoding: str | None) -> Contents:
    if content.startswith(_GZIP):
        content = _read_or_refuse(_unpacked, content, "gzip file")
    for signature, kind, reader in _READERS:
        if re.match(signature, content):
            return _read_or_refuse(reader, content, kind)
    for signature, kind in _NOT_READ.items():
        if re.match(signature, content):
            raise InputError(
                f"The file is {kind}. Save the table as CSV, xlsx, ods, Parquet, Stata or SPSS."
            )
    return read_text(content, encoding)


def _unpacked(content: bytes) -> bytes:
    with gzip.open(io.BytesIO(content)) as file:
        unpacked = file.read(limits.MOST_UNPACKED_BYTES + 1)
    limits.check_unpacked_bytes(len(unpacked))
    return unpacked


def _read_or_refuse(reader: Callable[[bytes], _T], content: bytes, kind: str) -> _T:
    try:
        return reader(content)
    except (InputError, MemoryError, Warning):  # none of which says that the file is damaged
        raise
    except Exception as error:  # the libraries fail in many ways, and all mean the same
        raise InputError(f"The file is not a whole {kind}. Save it again, or as CSV.") from error
