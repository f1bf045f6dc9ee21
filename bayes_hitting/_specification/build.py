"""Turn the arguments of `Model` into a checked specification."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data import columns
from .._data.histories import Histories
from .._data.rows import Rows
from .._designs import Design
from .._errors import InputError, check_positive, shown
from .._families.choice import chosen_family
from .._families.family import Family
from .._laws.numerics import Array
from .covariates import Covariates, checked_covariates, formula_columns, restored_covariates
from .groups import group_columns
from .specification import Specification
from .users_priors import UsersPrior, checked_priors


class Assumptions(NamedTuple):
    """The arguments of `Model` that mean the same for every kind of data."""

    family: dict[str, Any]
    formulas: dict[str, str | None]
    groups: Any
    priors: Mapping[str, Any] | None
    threshold: float
    time_scale: float | None

    def columns_used(self, table: pd.DataFrame) -> list[Hashable]:
        return [*formula_columns(self.formulas), *group_columns(table, self.groups)]


class Observed(NamedTuple):
    table: pd.DataFrame  # with the covariates
    rows: Rows
    design: Design
    doubts: list[str]
    histories: Histories | None = None
    groups: pd.Series | None = None

    @property
    def members(self) -> Array:
        """Each of the table's rows, as often as it counts."""
        return (self.rows if self.histories is None else self.rows[self.histories.unit]).members


def build_specification(observed: Observed, assumed: Assumptions) -> Specification:
    """For a new model, which is refused if it cannot be fitted."""
    rows = observed.rows
    covariates = checked_covariates(assumed.formulas, observed.table, observed.members)
    totals = rows.typical.total
    typical = float(np.median(totals) or totals.mean() or rows.resolution)
    time_scale = typical if assumed.time_scale is None else assumed.time_scale
    threshold = check_positive("threshold", assumed.threshold)
    time_scale = check_positive("time_scale", time_scale)
    family = chosen_family(rows, threshold=threshold, time_scale=time_scale, **assumed.family)
    if family.is_costly and (observed.groups is not None or covariates):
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
    spec = _assembled(observed, family, covariates)
    count = len(spec.layout.base) + len(spec.layout.coefficients)
    count -= len(family.drift_ratios) - 1 if family.is_curve else 0
    if rows.units <= count:
        raise InputError(f"Too few rows: {rows.units} for {count} parameters. Simplify the model.")
    return replace(spec, priors=checked_priors(assumed.priors, spec.layout))


def restored_specification(observed: Observed, assumed: Assumptions) -> Specification:
    """For a saved fit. A release accepted it, so nothing is checked again."""
    covariates = restored_covariates(assumed.formulas, observed.table, observed.members)
    family = chosen_family(
        observed.rows, threshold=assumed.threshold, time_scale=assumed.time_scale, **assumed.family
    )
    priors = {name: UsersPrior(prior) for name, prior in (assumed.priors or {}).items()}
    return replace(_assembled(observed, family, covariates), priors=priors)


def _assembled(
    observed: Observed, family: Family, covariates: dict[str, Covariates]
) -> Specification:
    return Specification(
        rows=observed.rows,
        design=observed.design,
        family=family,
        covariates=covariates,
        groups=observed.groups,
        histories=observed.histories,
        input_doubts=tuple(observed.doubts),
    )


def refuse_outcomes(used: Iterable[Hashable], outcomes: Sequence[str | None]) -> None:
    """A covariate must be known beforehand."""
    for name in used:
        if columns.has_column(filter(None, outcomes), name):
            raise InputError(
                f"Column {shown(name)} is an outcome of the model, so it cannot also explain it. "
                "Take it out of the formulas and groups."
            )
