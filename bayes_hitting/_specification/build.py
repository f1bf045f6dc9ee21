"""Turn the arguments of `Model` into a checked specification."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._data import tables
from .._data.observed import Observed
from .._data.rows import Rows
from .._designs.design import Design
from .._errors import InputError, check_positive, suggest
from .._families.choice import Scales, chosen_family
from .._families.family import Family, FamilyArguments
from .._life_tests.stress_priors import stress_priors
from .._warnings import warn
from .covariates import checked_covariates, formula_columns
from .groups import build_groups, group_columns
from .layout import DRIFT_RATIO, Layout
from .specification import Specification
from .users_priors import checked_priors

_MOST_SCALE_RATIO = 1e9  # between `time_scale` and the typical time, either way
_MOST_LOG_UNIT = 500


@dataclass(frozen=True)
class Assumptions:
    """The arguments of `Model` that mean the same for every kind of data."""

    family: FamilyArguments
    formulas: Mapping[str, str | None]  # by block
    groups: str | Sequence[str] | None
    priors: Mapping[str, object] | None
    threshold: float
    time_scale: float | None

    def covariates_in(self, table: pd.DataFrame) -> list[Hashable]:
        return [*formula_columns(self.formulas), *group_columns(table, self.groups)]


def build_specification(observed: Observed, design: Design, assumed: Assumptions) -> Specification:
    """Check that a new model can be fitted, issue its warnings, and return its specification."""
    table = observed.table
    rows = observed.rows
    already_issued = tables.warnings_of(table)
    warnings = already_issued + observed.warnings
    groups = None
    if names := group_columns(table, assumed.groups):
        groups = build_groups(table, names, rows.units)
    members = design.structure.rows_by_covariates(rows).members
    covariates = checked_covariates(assumed.formulas, table, members)
    for terms in covariates.values():
        warnings += terms.warnings_about_outliers(observed.places)
    family = _checked_family(
        rows, design, assumed, has_terms=groups is not None or bool(covariates)
    )
    kept = tuple(dict.fromkeys(warnings))
    spec = Specification(
        rows, design, family, covariates, groups, kept, time_unit=observed.time_unit
    )
    _check_size(spec)
    _refuse_arm_as_covariate(spec)
    if design.restrictions.offers("life()"):
        for_stresses = stress_priors(rows, design, covariates.get("drift"))
        spec = replace(spec, stress_priors=for_stresses, covariates=for_stresses.scaled(covariates))
    spec = replace(spec, priors=checked_priors(assumed.priors, _layout_for(spec, assumed.priors)))
    warn(*(warning for warning in spec.warnings() if warning not in already_issued))
    return spec


def _checked_family(rows: Rows, design: Design, assumed: Assumptions, has_terms: bool) -> Family:
    totals = rows.typical.total
    typical = float(np.median(totals) or totals.mean() or rows.resolution)
    if design.structure.maintenance is not None:  # frequent services would make it too short
        typical = float(totals.sum() / rows.typical.event_observed.sum())
    if assumed.time_scale is None:
        time_scale = typical
    else:
        time_scale = assumed.time_scale
    scales = Scales(
        check_positive("threshold", assumed.threshold), check_positive("time_scale", time_scale)
    )
    family = chosen_family(assumed.family, scales, design, rows)
    if family.is_costly and has_terms:
        raise InputError(
            f"A model with {family.describe()[-1]} takes no formulas or groups: its equations are "
            "solved once for all rows, so they must share their parameters. Fit each group on its "
            "own."
        )
    if family.can_cure and assumed.formulas.get("noise") is not None:
        raise InputError(
            "noise= does not work with cure=True, where a formula multiplies the drift and the "
            "variance together. Put those covariates in drift=."
        )
    if not 1 / _MOST_SCALE_RATIO < family.time_scale / typical < _MOST_SCALE_RATIO:
        raise InputError(
            f"time_scale={time_scale:g} is far from the times in the data. Give it in their unit."
        )
    if np.abs(family.log_units).max() > _MOST_LOG_UNIT:
        raise InputError(
            "The threshold or the times are too extreme for floating point. Rescale them."
        )
    return family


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
    if not (spec.design.has_intervention and rows.has_arms and "drift" in spec.covariates):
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
