"""Turn the arguments of `Model` into a checked specification."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._data import tables
from .._data.observed import Observed
from .._data.rows import Rows
from .._errors import InputError, check_positive, suggest
from .._families.choice import Scales
from .._warnings import warn
from .covariates import checked_covariates
from .formula import formula_columns
from .groups import build_groups, group_columns
from .layout import DRIFT_RATIO, Layout
from .specification import Specification
from .users_priors import checked_priors

_MOST_SCALE_RATIO = 1e9  # between `time_scale` and the typical time, either way
_MOST_LOG_UNIT = 500


@dataclass(frozen=True)
class Assumptions:
    """The arguments of `Model` that mean the same for every kind of data."""

    formulas: Mapping[str, str | None]  # by block
    groups: str | Sequence[str] | None
    priors: Mapping[str, object] | None
    threshold: float
    time_scale: float | None

    def covariates_in(self, table: pd.DataFrame) -> list[Hashable]:
        return [*formula_columns(self.formulas), *group_columns(table, self.groups)]

    def scales(self, typical: float) -> Scales:
        """Return the units of the inner scale, for data with this typical time."""
        time_scale = typical if self.time_scale is None else self.time_scale
        time_scale = check_positive("time_scale", time_scale)
        if not 1 / _MOST_SCALE_RATIO < time_scale / typical < _MOST_SCALE_RATIO:
            raise InputError(
                f"time_scale={time_scale:g} is far from the times in the data. Give it in their "
                "unit."
            )
        return Scales(check_positive("threshold", self.threshold), time_scale)


def median_time(rows: Rows) -> float:
    totals = rows.typical.total
    return float(np.median(totals) or totals.mean() or rows.resolution)


def build_specification(
    plain: Specification, observed: Observed, assumed: Assumptions
) -> Specification:
    """Add the covariates and priors, check that it can be fitted, and issue its warnings."""
    table = observed.table
    already_issued = tables.warnings_of(table)
    warnings = already_issued + observed.warnings
    groups = None
    if names := group_columns(table, assumed.groups):
        groups = build_groups(table, names, plain.rows.units)
    covariates = checked_covariates(assumed.formulas, table, plain.table_rows.members)
    for terms in covariates.values():
        warnings += terms.warnings_about_outliers(observed.places)
    kept = tuple(dict.fromkeys(warnings))
    spec = replace(plain, groups=groups, input_warnings=kept, time_unit=observed.time_unit)
    spec = spec.with_covariates(covariates)
    _check_family(spec)
    _check_size(spec)
    _refuse_arm_as_covariate(spec)
    spec = replace(spec, priors=checked_priors(assumed.priors, _layout_for(spec, assumed.priors)))
    warn(*(warning for warning in spec.warnings() if warning not in already_issued))
    return spec


def _check_family(spec: Specification) -> None:
    family = spec.family
    if family.is_costly and (spec.groups is not None or spec.covariates):
        raise InputError(
            f"A model with {family.describe()[-1]} takes no formulas or groups: its equations are "
            "solved once for all rows, so they must share their parameters. Fit each group on its "
            "own."
        )
    if family.can_cure and "noise" in spec.covariates:
        raise InputError(
            "noise= does not work with cure=True, where a formula multiplies the drift and the "
            "variance together. Put those covariates in drift=."
        )
    if np.abs(family.log_units).max() > _MOST_LOG_UNIT:
        raise InputError(
            "The threshold or the times are too extreme for floating point. Rescale them."
        )


def _check_size(spec: Specification) -> None:
    count = len(spec.layout.base) + len(spec.layout.coefficients)
    if spec.family.is_curve:  # its prior makes the windows count as about one parameter
        count -= len(spec.family.drift_ratios) - 1
    if spec.rows.units <= count:
        raise InputError(
            f"Too few rows: {spec.rows.units} for {count} parameters. Simplify the model."
        )


def _refuse_arm_as_covariate(spec: Specification) -> None:
    rows = spec.rows
    if not (rows.has_arms and "drift" in spec.covariates):
        return
    drift = spec.covariates["drift"]
    terms = np.column_stack([np.ones(rows.n), drift.matrix])
    fitted = terms @ np.linalg.lstsq(terms, rows.treated.astype(float), rcond=None)[0]
    if np.allclose(fitted, rows.treated, atol=1e-6):
        raise InputError(
            f"drift={drift.formula!r} already says which arm was treated, so its terms cannot be "
            "told from the intervention's effect. Leave the arm out of the formula."
        )


def _layout_for(spec: Specification, priors: object) -> Layout:
    """Return the layout whose coordinates these priors are for."""
    if not (isinstance(priors, Mapping) and DRIFT_RATIO in priors):
        return spec.layout
    if not spec.has_drift_ratio:
        raise InputError(
            "A prior was given for 'drift_ratio', but this model has no single drift ratio, as it "
            f"has a response, a cure or segments. {suggest(DRIFT_RATIO, spec.layout.names)}"
        )
    after = spec.family.drift_after
    if after.name in priors:
        raise InputError(
            f"Priors were given for both 'drift_ratio' and {after.name!r}. But those of "
            f"drift_ratio and {after.replaces} already set that of {after.name}. Leave one out."
        )
    return replace(spec, priors=priors).layout
