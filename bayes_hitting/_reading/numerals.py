"""Numbers as people write them: decimal commas, thousands marks and full-width digits."""

import re
from collections import Counter
from dataclasses import dataclass
from unicodedata import category, normalize

import pandas as pd

from .._data import columns, tables
from .._data.times import split_censoring_mark
from .._errors import shown
from .._warning_kinds import Kind
from .._warnings import WarningRecord


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+|\d+"
    digits = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[+-]?(?:(?:{digits})(?:e[+-]?\d+)?|inf|infinity)", re.IGNORECASE)


_STYLES = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_OTHER_MARK = {".": ",", ",": "."}
# A locale that writes decimal commas separates its columns with semicolons.
_USUAL_MARK: dict[str | None, str] = {";": ",", ",": "."}
_LONGEST_INTEGER = 18  # digits; a longer run is an identifier, whose digits a number would lose
_ASK = "decimal='.' or decimal=','"


def _plain(text: str) -> str:
    if text.isascii():
        return text
    # Not NFKC throughout, which would make 10² into 102.
    narrow = (c if category(c) == "No" else normalize("NFKC", c) for c in text)
    return "".join(narrow).replace("−", "-").replace("’", "'")


def _styles(text: str) -> str:
    """Return the decimal marks under which the text is a number, censored or not."""
    text = split_censoring_mark(_plain(text))[0]
    if text.isdigit() and len(text) > _LONGEST_INTEGER:
        return ""
    return "".join(mark for mark, pattern in _STYLES.items() if pattern.fullmatch(text))


def looks_numeric(text: str) -> bool:
    return bool(_styles(text))


def _number(text: str, decimal: str) -> int | float | str:
    """Parse a number. A censored time stays text, with its mark, in the form that a model reads."""
    bare = _plain(text).replace(_OTHER_MARK[decimal], "")
    bare = bare.replace(" ", "").replace("'", "").replace(",", ".")
    if split_censoring_mark(bare)[1]:
        return bare
    is_whole = bare.lstrip("+-").isdigit() and len(bare) <= _LONGEST_INTEGER
    return int(bare) if is_whole else float(bare)


@dataclass
class _Evidence:
    """The evidence that a set of cells gives about the decimal mark."""

    proofs: Counter[str]  # cells such as 1.5, which are numbers under one mark only
    certain: set[str]  # marks shown by a cell such as 1,234.5, which is no label and no typo
    uncertain: list[str]  # cells such as 1.250, which are numbers under both
    has_hundreds: bool  # a cell such as 850, beside which 1.250 is likely to be 1250

    @classmethod
    def of(cls, styles: dict[str, str]) -> "_Evidence":
        proving = {text: style for text, style in styles.items() if len(style) == 1}
        return cls(
            Counter(proving.values()),
            {style for text, style in proving.items() if _OTHER_MARK[style] in text},
            [text for text, style in styles.items() if len(style) == 2 and re.search("[.,]", text)],
            any(len(text) == 3 and text.isdigit() for text in styles),
        )


def with_numbers(table: pd.DataFrame, decimal: str | None, separator: str | None) -> pd.DataFrame:
    """Convert each column that is mostly numbers. A stray word stays, for the model to report."""
    found = {}
    for i in range(table.shape[1]):
        cells = table.iloc[:, i].dropna().unique()
        styles = {cell: _styles(cell) for cell in cells if isinstance(cell, str)}
        if 2 * list(styles.values()).count("") <= len(cells):
            found[i] = styles
    in_file = _Evidence.of({text: x for styles in found.values() for text, x in styles.items()})

    table = table.copy()
    warnings = []
    for i, styles in found.items():
        values = table.iloc[:, i]
        mark = decimal
        if mark is None:
            own = _Evidence.of(styles)
            mark = _decimal_mark(values, own, in_file, separator)
            warnings += _warnings_about_mark(values, mark, own, in_file, separator)
        numbers = {text: _number(text, mark) for text, style in styles.items() if mark in style}
        warnings += _warnings_about_merged_labels(values, numbers)
        table.isetitem(i, pd.Series([numbers.get(x, x) for x in values], table.index, dtype=object))
    for i in range(table.shape[1]):
        table.isetitem(i, pd.Series(table.iloc[:, i].tolist(), table.index))
    return tables.with_warnings(table, warnings)


def _decimal_mark(
    values: pd.Series, own: _Evidence, in_file: _Evidence, separator: str | None
) -> str:
    """Return a column's decimal mark, or refuse the column if the mark is ambiguous.

    One label or one typo must not be enough to make 12,345 a thousand times larger.
    """
    # Where cells prove both marks, the rarer ones stay text and are refused if the column is used.
    proven = max(".,", key=lambda mark: own.proofs[mark])
    if not own.uncertain:
        return proven
    written = max(".,", key="".join(own.uncertain).count)
    if own.proofs and (proven == written or own.certain or own.proofs[proven] > len(own.uncertain)):
        return proven
    if len(in_file.certain) == 1:
        return next(iter(in_file.certain))
    if written == _USUAL_MARK.get(separator):
        return written
    if own.proofs:
        return proven
    if len(in_file.proofs) == 1:
        return next(iter(in_file.proofs))
    if written == "." and separator != ";":
        return written
    problem = "is ambiguous: its mark may be a decimal or a thousands mark"
    remedy = f"Give the decimal mark with {_ASK}."
    raise columns.refusal(values, values == own.uncertain[0], problem, remedy)


def _warnings_about_mark(
    values: pd.Series, mark: str, own: _Evidence, in_file: _Evidence, separator: str | None
) -> list[WarningRecord]:
    as_thousands = [text for text in own.uncertain if mark not in text]
    if not own.uncertain or in_file.certain == {mark}:
        return []
    if as_thousands:
        is_usual = mark == _USUAL_MARK.get(separator) and set(in_file.proofs) == {mark}
        sure = is_usual and (own.has_hundreds or not own.proofs)
    elif own.proofs[mark]:
        sure = True
    else:
        unproven = not in_file.proofs and separator != "," and in_file.has_hundreds
        sure = not (own.has_hundreds or unproven or in_file.proofs[_OTHER_MARK[mark]])
    if sure:
        return []
    text = (as_thousands or own.uncertain)[0]
    read, other = (_number(text, x) for x in (mark, _OTHER_MARK[mark]))
    return [
        WarningRecord(
            Kind.DECIMAL_MARK,
            f"In column {shown(values.name)}, {shown(text)} was read as {read}, but it could be "
            f"{other}.",
            f"Give the decimal mark with {_ASK}.",
        )
    ]


def _warnings_about_merged_labels(
    values: pd.Series, numbers: dict[str, int | float | str]
) -> list[WarningRecord]:
    """Warn if two spellings such as 1.1 and 1.10, which may be two labels, became one number."""
    if values.name in ("s", "r", "event") or 2 * len(numbers) > len(values):
        return []
    spelling = {number: text for text, number in numbers.items()}
    merged = [(text, spelling[x]) for text, x in numbers.items() if spelling[x] != text]
    return [
        WarningRecord(
            Kind.AMBIGUOUS_LABELS,
            f"Column {shown(values.name)} holds both {shown(first)} and {shown(second)}, which "
            "were read as one number.",
            "If they are different labels, put a letter in front of each.",
        )
        for first, second in merged[:1]
    ]
