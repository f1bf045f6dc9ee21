"""Refuse the rows of totals and means that a spreadsheet holds among its data."""

import numpy as np
import pandas as pd

from .._errors import InputError
from . import columns

_LABEL = (
    r"(?i)\s*(?:(?:grand |sub-?|group |overall )?(?:totals?|sum|mean|average|median)"
    r"|summe|gesamt|mittelwert|moyenne|somme|std\.? ?(?:dev)?)[\s:.=]*"
)
_LAST_ROWS = 10
_FEWEST_SUMMED = 5
_ROUNDING = 0.005  # the relative error of a sum with three significant digits


def refuse_summary_rows(table: pd.DataFrame) -> None:
    """Refuse a row near the end that is labelled as a summary, or that sums the rows above it."""
    remedy = "Remove the row; if it is a unit, give it another label."
    texts = [values for _, values in table.items() if values.dtype.kind in "OU"]
    if table.index.dtype.kind == "O":
        texts.append(table.index.to_series(name="index"))
    for values in texts:
        last = values.tail(_LAST_ROWS)
        for label in last[last.astype(str).str.fullmatch(_LABEL, na=False)]:
            is_labelled = values.astype(str).eq(label).to_numpy()
            # A level of a factor, such as a "total" hip replacement, is in several rows.
            if is_labelled.sum() == 1 or "sub" in label.casefold():
                raise columns.refusal(values, is_labelled, "labels a summary of other rows", remedy)

    sums = 0
    for column in (x for _, x in table.items() if x.dtype.kind in "iuf"):
        values = column.to_numpy(dtype=float, na_value=np.nan)
        is_largest = len(values) and not (values > values[-1]).any()
        if is_largest and np.count_nonzero(values[:-1] > 0) >= _FEWEST_SUMMED:
            sums += np.isclose(values[-1], np.nansum(values[:-1]), _ROUNDING, 0)
    # One column may match by chance, but then the rest of the row is filled.
    if sums > 1 or (sums and table.iloc[-1].isna().any()):
        last_row = columns.row_name(table.index, len(table) - 1)
        raise InputError(f"The last row ({last_row}) holds the totals of the others. Remove it.")
