"""Turn the arguments of `Model` into a checked specification."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data import columns
from .._data.rows import DESIGNS, Rows
from .._errors import InputError, check_choice, check_positive, shown
from .covariates import Covariates
from .layout import VARIANCES
from .priors import checked_priors
from .specification import Specification, default_time_scale


def build_specification(
    rows: Rows,
    *,
    variance: str,
    design: str,
    threshold: float,
    time_scale: float | None,
    covariates: Mapping[str, Covariates],
    groups: pd.Series | None,
    priors: Mapping[str, Any] | None,
    leak: float | None,
    input_doubts: Sequence[str],
) -> Specification:
    check_choice("variance", variance, VARIANCES)
    check_choice("design", design, DESIGNS)
    if leak is not None:
        leak = check_positive("leak", leak, or_zero=True) or None
    if leak and (groups is not None or covariates):
        raise InputError(
            "leak= does not work with formulas or groups: the leaky law is solved once for all "
            "rows, so they must share their parameters. Fit each group on its own."
        )
    scale = default_time_scale(rows) if time_scale is None else time_scale
    spec = Specification(
        rows=rows,
        design=design,
        structure=variance,
        threshold=check_positive("threshold", threshold),
        time_scale=check_positive("time_scale", scale),
        covariates=covariates,
        groups=groups,
        leak=leak,
        input_doubts=tuple(input_doubts),
    )
    if not 1e-9 < spec.time_scale / default_time_scale(rows) < 1e9:
        raise InputError(
            f"time_scale={scale:g} is far from every time. Give it in the data's unit."
        )
    if np.abs(spec.layout.log_units).max() > 500:
        raise InputError("The threshold or the times are too extreme for floating point. Rescale.")
    count = len(spec.layout.base) + len(spec.layout.coefficients)
    if rows.n <= count:
        raise InputError(f"Too few rows: {rows.n} for {count} parameters. Shorten the formulas.")
    return replace(spec, priors=checked_priors(priors, spec.layout))


def refuse_outcomes(
    used: Iterable[Hashable], s: str, r: str, event: str | None, design: str
) -> None:
    """A covariate must be known beforehand. Only the conditional design takes s as given."""
    outcomes = [r, event or "event", *([] if design == "conditional" else [s])]
    for name in used:
        if columns.folded(name) in map(columns.folded, outcomes):
            raise InputError(
                f"Column {shown(name)} is an outcome of the model, so it cannot also explain it. "
                "Take it out of the formulas and groups."
            )
