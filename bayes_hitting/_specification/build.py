"""Turn the arguments of `Model` into a checked specification."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data import columns
from .._data.histories import Histories
from .._data.rows import Rows
from .._designs import Design
from .._errors import InputError, check_positive, shown
from .._families.choice import chosen_family
from .covariates import Covariates
from .specification import Specification
from .users_priors import checked_priors


def build_specification(
    rows: Rows,
    design: Design,
    *,
    family_settings: Mapping[str, Any],
    threshold: float,
    time_scale: float | None,
    covariates: Mapping[str, Covariates],
    groups: pd.Series | None,
    priors: Mapping[str, Any] | None,
    input_doubts: Sequence[str],
    histories: Histories | None = None,
) -> Specification:
    totals = rows.typical.total
    typical = float(np.median(totals) or totals.mean() or rows.resolution)
    family = chosen_family(
        rows,
        threshold=check_positive("threshold", threshold),
        time_scale=check_positive("time_scale", typical if time_scale is None else time_scale),
        **family_settings,
    )
    if family.is_costly and (groups is not None or covariates):
        raise InputError(
            f"A model with {family.describe()[-1]} takes no formulas or groups: its equations are "
            "solved once for all rows, so they must share their parameters. Fit each group on its "
            "own."
        )
    if not 1e-9 < family.time_scale / typical < 1e9:
        raise InputError(
            f"time_scale={time_scale:g} is far from every time. Give it in the data's unit."
        )
    if np.abs(family.log_units).max() > 500:
        raise InputError("The threshold or the times are too extreme for floating point. Rescale.")
    spec = Specification(
        rows,
        design,
        family,
        covariates,
        groups,
        input_doubts=tuple(input_doubts),
        histories=histories,
    )
    count = len(spec.layout.base) + len(spec.layout.coefficients)
    count -= len(family.drift_ratios) - 1 if family.is_curve else 0
    if rows.units <= count:
        raise InputError(f"Too few rows: {rows.units} for {count} parameters. Simplify the model.")
    return replace(spec, priors=checked_priors(priors, spec.layout))


def refuse_outcomes(used: Iterable[Hashable], outcomes: Sequence[str | None]) -> None:
    """A covariate must be known beforehand."""
    for name in used:
        if columns.folded(name) in map(columns.folded, filter(None, outcomes)):
            raise InputError(
                f"Column {shown(name)} is an outcome of the model, so it cannot also explain it. "
                "Take it out of the formulas and groups."
            )
