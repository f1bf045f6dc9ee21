"""Find the rows of totals, means and other summaries that a spreadsheet holds among its data."""

import re

import numpy as np
import pandas as pd

from .._errors import counted, shown
from .._laws.numerics import Array
from .._warning_kinds import Kind
from .._warnings import WarningRecord
from . import columns, tables

# A plain word nearly always labels a summary. The others may also be a name, a state or an initial.
_PLAIN_WORDS = "(?:grand |sub-?)?totals?|sum|means?|average|median|summe|gesamt|mittelwert|moyenne"
_OTHER_WORDS = r"avg|s\.?d|std(?:\.? ?dev)?|stdev|standard (?:deviation|error)|se|sem|variance|var"
_OTHER_WORDS += r"|min(?:imum)?|max(?:imum)?|count|n|all|overall|totale|somme|suma|\d\d%|st\.? ?dev"
_OTHER_WORDS += rf"|.*\b(?:{_PLAIN_WORDS})\b.*"
_LABEL = re.compile(rf"\s*(?:({_PLAIN_WORDS})|{_OTHER_WORDS})[\s:.=]*(?:\(.*\))?", re.IGNORECASE)
_MOST_CANDIDATES = 100  # a column with more such labels is a factor
_LABEL_COLUMNS = 3  # only the first few columns of text are searched
_ROWS_AT_EACH_END = 10_000  # only this many rows are searched, at the top and the bottom
_FEWEST_SUMMED = 3
_MOST_LISTED = 5
_NEAR = 0.005  # how close an unlabelled row must be to the mean, in standard deviations
_ROUNDING = 0.006  # relative error of a summary with three significant digits


def _labels(table: pd.DataFrame) -> dict[int, str]:
    """Return the label of each row that is named like a summary, by the row's position."""
    texts = [table.iloc[:, i] for i, dtype in enumerate(table.dtypes) if dtype.kind in "OU"]
    if table.index.nlevels == 1 and table.index.dtype.kind == "O":
        texts.insert(0, table.index.to_series())
    found: dict[int, str] = {}
    positions = np.arange(len(table))
    searched = np.union1d(positions[:_ROWS_AT_EACH_END], positions[-_ROWS_AT_EACH_END:])
    for values in texts[:_LABEL_COLUMNS]:
        cells = zip(searched.tolist(), values.iloc[searched].tolist(), strict=True)
        hits = {i: cell for i, cell in cells if isinstance(cell, str) and _LABEL.fullmatch(cell)}
        if len(hits) <= min(_MOST_CANDIDATES, len(table) / 2):
            found = hits | found
    return dict(sorted(found.items()))


def _statistics(values: Array) -> Array:
    """Return the statistics that a summary row may hold, with the sum and the mean first."""
    spread = values.std(ddof=1)
    common = [values.sum(), values.mean(), spread, values.std(), spread**2, len(values)]
    others = [spread / np.sqrt(len(values)), *np.quantile(values, [0, 0.25, 0.5, 0.75, 1])]
    return np.array(common + others)


def _summarises(table: pd.DataFrame, position: int, others: Array, unlabelled: bool) -> bool:
    """Return whether one statistic of the other rows matches this row in most columns."""
    matches = []
    for column in (x for _, x in table.items() if x.dtype.kind in "iuf"):
        values = column.to_numpy(dtype=float, na_value=np.nan)
        rest = values[others & np.isfinite(values)]
        if np.isfinite(values[position]) and len(rest) >= _FEWEST_SUMMED and np.ptp(rest) > 0:
            if unlabelled:
                statistics = np.array([rest.sum(), rest.mean()])
            else:
                statistics = _statistics(rest)
            # If the values hardly vary, an ordinary row also matches the mean to three digits.
            near = _NEAR * rest.std() if unlabelled else np.inf
            allowed = np.minimum(_ROUNDING * np.abs(statistics), near)
            allowed[0] = _ROUNDING * abs(statistics[0])
            matches.append(np.abs(values[position] - statistics) <= allowed)
    if matches:
        agreeing = np.sum(matches, axis=0).max()
    else:
        agreeing = 0
    return bool(agreeing >= max(2, len(matches) / 2))


def _find(table: pd.DataFrame, also_unlabelled: bool) -> tuple[dict[int, str], dict[int, str]]:
    """Return the rows whose numbers prove them to be summaries, and those only suspected."""
    labels = _labels(table)
    positions = np.arange(len(table))
    units = np.ones(len(table), dtype=bool)
    units[list(labels)] = False
    proven = {}
    suspected = {}
    previous = -1
    for position, label in labels.items():
        block = units & (positions > previous) & (positions < position)
        is_plain = _LABEL.fullmatch(label)[1] is not None  # type: ignore[index]
        at_end = not units[position:].any()
        is_total = "total" in label.casefold()
        if (is_plain or is_total or at_end) and any(
            _summarises(table, position, rows, unlabelled=False) for rows in (units, block)
        ):
            proven[position] = label
        elif (is_plain and list(labels.values()).count(label) == 1) or (at_end and proven):
            suspected[position] = label
        previous = position
    last = len(table) - 1
    is_candidate = also_unlabelled and last > 0 and units[last]
    if is_candidate and _summarises(table, last, units & (positions < last), True):
        suspected[last] = "the sum or the mean of the rows above"
    return proven, suspected


def _listed(table: pd.DataFrame, rows: dict[int, str]) -> str:
    named = [f"{columns.row_name(table.index, i)} ({shown(label)})" for i, label in rows.items()]
    if len(named) <= _MOST_LISTED:
        return ", ".join(named)
    return f"{', '.join(named[:_MOST_LISTED])} and {len(named) - _MOST_LISTED} more"


def without_summaries(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the rows of a file that are proven to be summaries, and attach a warning."""
    if not (proven := _find(table, also_unlabelled=False)[0]):
        return table
    notice = f"Left out {counted(len(proven), 'row')} of summary statistics: "
    kept = table[~np.isin(np.arange(len(table)), list(proven))].copy()
    for i, dtype in enumerate(kept.dtypes):
        if dtype.kind == "O" and not isinstance(dtype, pd.CategoricalDtype):
            # The label may have been the only text in a column of numbers.
            kept.isetitem(i, kept.iloc[:, i].infer_objects())
    return tables.with_warnings(
        kept, [WarningRecord(Kind.SUMMARY_ROWS, f"{notice}{_listed(table, proven)}.")]
    )


def warnings_about_summaries(table: pd.DataFrame) -> list[WarningRecord]:
    """Warn of rows that look like summaries in a table that will be used whole."""
    proven, suspected = _find(table, also_unlabelled=True)
    if not (rows := proven | suspected):
        return []
    return [
        WarningRecord(
            Kind.SUMMARY_ROWS,
            f"Every row is taken as a unit, but these look like summaries: {_listed(table, rows)}.",
            "If they are, remove them: one such row can change every result.",
        )
    ]
