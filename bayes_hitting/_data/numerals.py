"""Numbers as people write them: decimal commas, thousands marks and full-width digits."""

import re
import unicodedata

import pandas as pd

from .._errors import shown, warn
from . import columns


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+|\d+"
    digits = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[+-]?(?:(?:{digits})(?:e[+-]?\d+)?|inf|infinity)", re.IGNORECASE)


_STYLES = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _plain(text: str) -> str:
    if text.isascii():
        return text
    # Not NFKC throughout, which would make 10² into 102.
    narrow = (
        c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text
    )
    return "".join(narrow).replace("−", "-").replace("’", "'")


def _styles(text: str) -> str:
    """The decimal marks under which the text is a number."""
    text = _plain(text)
    if text.isdigit() and len(text) > 18:  # an identifier, whose digits no number would keep
        return ""

    return "".join(mark for mark, pattern in _STYLES.items() if pattern.fullmatch(text))


def looks_numeric(text: str) -> bool:
    return bool(_styles(text))


def _number(text: str, decimal: str) -> int | float:
    bare = _plain(text).replace("," if decimal == "." else ".", "")
    bare = bare.replace(" ", "").replace("'", "").replace(",", ".")
    return int(bare) if bare.lstrip("+-").isdigit() and len(bare) < 19 else float(bare)


def with_numbers(table: pd.DataFrame, decimal: str | None, separator: str | None) -> pd.DataFrame:
    """Convert each column that is mostly numbers. A stray word stays, for the model to name."""
    found = {}
    for i in range(table.shape[1]):
        cells = table.iloc[:, i].dropna().unique()
        styles = {cell: _styles(cell) for cell in cells if isinstance(cell, str)}
        if 2 * list(styles.values()).count("") <= len(cells):
            found[i] = styles
    proofs = {style for styles in found.values() for style in styles.values()} & {".", ","}

    table = table.copy()
    for i, styles in found.items():
        values = table.iloc[:, i]
        mark = decimal or _decimal_mark(values, styles, proofs, separator)
        numbers = {text: _number(text, mark) for text, style in styles.items() if mark in style}
        _warn_of_merged_labels(values, numbers)
        table.isetitem(i, pd.Series([numbers.get(x, x) for x in values], table.index, dtype=object))
    for i in range(table.shape[1]):
        table.isetitem(i, pd.Series(table.iloc[:, i].tolist(), table.index))
    return table


def _warn_of_merged_labels(values: pd.Series, numbers: dict[str, int | float]) -> None:
    """In a column of repeated values, 1.1 and 1.10 may be two labels."""
    if values.name in ("s", "r", "event") or 2 * len(numbers) > len(values):
        return
    spelling = {number: text for text, number in numbers.items()}
    if merged := [(text, spelling[x]) for text, x in numbers.items() if spelling[x] != text]:
        first, second = map(shown, merged[0])
        warn(
            [
                f"Column {shown(values.name)} holds both {first} and {second}, which were read as "
                "one number. If they are different labels, put a letter in front of each."
            ]
        )


def _decimal_mark(
    values: pd.Series, styles: dict[str, str], proofs: set[str], separator: str | None
) -> str:
    """The column's own numbers decide; then the file's other numbers; then its separator."""
    own = [style for style in styles.values() if style in (".", ",")]
    if own:
        # Where both occur, the rarer ones stay text and are refused by row if the column is used.
        return max(".,", key=own.count)
    doubtful = [text for text, style in styles.items() if style and re.search("[.,]", text)]
    if not doubtful:
        return "."
    if len(proofs) == 1:
        return next(iter(proofs))
    marks = set(re.findall("[.,]", "".join(doubtful)))
    if marks == {"," if separator == ";" else "."}:
        return marks.pop()
    columns.refuse(
        values,
        (values == doubtful[0]).to_numpy(),
        "is ambiguous: its mark may be a decimal or a thousands mark",
        "Give the decimal mark with decimal='.' or decimal=',' (--decimal on the command line).",
    )
