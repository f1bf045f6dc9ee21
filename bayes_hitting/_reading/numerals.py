"""Numbers as people write them. Arrow parses them, once the decimal mark is settled."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from .._data import columns
from .formats import TEXT

_SPACES = " '\u00a0\u202f’"  # between thousands
_OTHER_MARK = {".": ",", ",": "."}
# A locale that writes decimal commas separates its columns with semicolons.
_USUAL_MARK: dict[str | None, str] = {";": ",", ",": "."}
_EITHER = r"[-+>≥ ]*[1-9]\d{0,2}[.,]\d{3}[ +]*"  # as 1.250, which is a number under both marks
_NUMBERING = r"\d+(?:\.(?:0|[1-9]\d{0,2}))?"  # as 1.9 and 1.10, and unlike 1.05
_LONGEST_INTEGER = 18  # digits; a longer run is an identifier, whose digits a number would lose
_NARROW = str.maketrans("０１２３４５６７８９．−", "0123456789.-")
_SAMPLE = 1000  # cells


def _pattern(mark: str) -> str:
    whole = rf"[1-9]\d{{0,2}}(?:[{_OTHER_MARK[mark]}{_SPACES}]\d{{3}})+|\d+"
    return rf"[-+]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"


NUMBER = rf"(?:{_pattern('.')}|{_pattern(',')}|[-+]?[iI]nf(?:inity)?)"


def with_numbers(table: pd.DataFrame, decimal: str | None, separator: str | None) -> pd.DataFrame:
    """Convert each column of text that is mostly numbers. A stray word stays, to be reported."""
    texts = {i: values for i, (_, values) in enumerate(table.items()) if values.dtype == TEXT}
    samples = {i: values.dropna().head(_SAMPLE) for i, values in texts.items()}
    numeric = [i for i, sample in samples.items() if _is_mostly_numbers(sample)]
    in_file = {mark for i in numeric for mark in marks_shown(samples[i])}
    for i, values in texts.items():
        if i in numeric and not _would_merge_names(values):
            mark = decimal or _mark_of(values, samples[i], in_file, _USUAL_MARK.get(separator))
            table.isetitem(i, _numbers(values, mark))
        else:
            table.isetitem(i, _in_pandas(pa.array(values), values.index))
    return table


def _is_mostly_numbers(cells: pd.Series) -> bool:
    numbers = [x for x in cells.tolist() if re.fullmatch(_censored(NUMBER), x.translate(_NARROW))]
    return 2 * len(numbers) >= len(cells)


def may_be_names(name: object, cells: pd.Series) -> bool:
    """Return whether a column could number its units within groups, as 1.9, 1.10, 2.1."""
    if columns.folded(name) in ("s", "r"):
        return False
    return bool(cells.head(_SAMPLE).dropna().str.fullmatch(_NUMBERING).all())


def _would_merge_names(values: pd.Series) -> bool:
    if not may_be_names(values.name, values):
        return False
    padded = values[values.str.contains(r"\.[1-9]\d?0$", na=False)]
    return not padded.empty and bool(values.isin(padded.str.rstrip("0").unique()).any())


def _censored(number: str) -> str:
    return rf"(?:(?:>=?|≥) *)?(?:{number})(?: *\+)?"


def marks_shown(cells: pd.Series) -> set[str]:
    """Return the decimal marks that some cell proves, as 1.5 and 1,234.5 prove the point."""
    texts = cells.dropna().head(_SAMPLE).tolist()
    fits = {
        mark: set(filter(re.compile(_censored(_pattern(mark))).fullmatch, texts)) for mark in ".,"
    }
    return {mark for mark, other in _OTHER_MARK.items() if fits[mark] - fits[other]}


def _mark_of(values: pd.Series, sample: pd.Series, in_file: set[str], usual: str | None) -> str:
    """Return the decimal mark for cells such as 1.250, or refuse if nothing shows it."""
    if len(own := marks_shown(sample)) == 1 and usual in (*own, None):
        return own.pop()
    marked = values[values.str.contains("[.,]", na=False)]
    if not (is_either := marked.str.fullmatch(_EITHER)).any():
        return "."
    first = marked[is_either].iloc[0]
    written = "." if "." in first else ","
    other = _OTHER_MARK[written]
    if written in marks_shown(marked[~is_either]):
        return written
    has_hundreds = values.str.fullmatch(r"\d{3}").any()  # beside 850, 1.250 is likely to be 1250
    if in_file == {other} and usual != written:
        return other
    if not in_file and usual == other and has_hundreds:
        return other
    if (in_file or {usual or "."}) == {written} and not has_hundreds:
        return written
    problem = "is ambiguous: its mark may be a decimal or a thousands mark"
    remedy = "Give the decimal mark with decimal='.' or decimal=','."
    raise columns.refusal(values, values.eq(first).fillna(False), problem, remedy)


def _numbers(values: pd.Series, mark: str) -> pd.Series:
    cells = pa.array(values)
    if values.head(_SAMPLE).str.fullmatch(rf"\d{{{_LONGEST_INTEGER + 1},}}").any():
        return _in_pandas(cells, values.index)
    if mark == ".":
        with suppress(pa.ArrowInvalid):
            return _in_pandas(_cast(cells), values.index)

    # Each cell is read by the column's mark if it can be, and else by the only one that fits it.
    plain = values = values.str.translate(_NARROW)
    for each in (_OTHER_MARK[mark], mark):
        bare = values.str.replace(f"[{_OTHER_MARK[each]}{_SPACES}]", "", regex=True)
        bare = bare.str.replace(",", ".")
        plain = plain.mask(values.str.fullmatch(_censored(_pattern(each)), na=False), bare)
    with suppress(pa.ArrowInvalid):
        return _in_pandas(_cast(pa.array(plain)), values.index)
    cells = _in_pandas(pa.array(plain), values.index).astype(object)
    numbers = cells.map(columns.to_number)
    if numbers.count() == cells.count():
        return numbers
    return cells.mask(numbers.notna(), numbers)


def _cast(cells: pa.Array) -> pa.Array:
    if compute.all(compute.ascii_is_decimal(compute.ascii_ltrim(cells[:_SAMPLE], "-"))).as_py():
        with suppress(pa.ArrowInvalid):
            return cells.cast(pa.int64())
    return cells.cast(pa.float64())


def _in_pandas(cells: pa.Array, index: pd.Index) -> pd.Series:
    values = cells.to_pandas().set_axis(index)
    return values.where(values.notna(), np.nan) if values.dtype == object else values
