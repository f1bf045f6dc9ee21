"""The table of named fits that `compare` returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .. import _compat
from .._data.rows import Rows
from .._errors import InputError, counted, shown
from .._inference.mcmc.draws import Draws
from .._laws.numerics import Array
from .._specification.priors import warnings_about_unused_priors
from .._specification.specification import Specification
from .._warning_kinds import Kind
from .._warnings import WarningRecord, prefixed, warn
from .estimate import Estimate
from .internals import Fit, centre_of, draws_of, draws_or_maximum_of, specification_of
from .posterior import Posterior

_CRITERIA = ["parameters", "loglik", "aic", "bic", "pvalue", "log_evidence", "log_evidence_se"]
_CRITERIA += ["probability", "elpd_loo", "elpd_loo_se", "elpd_diff", "dse"]


def table_of_fits(fits: Mapping[Any, Fit], have_warned: bool) -> pd.DataFrame:
    """Return the table. `have_warned` says that the fits issued their own warnings."""
    check_comparable(fits)
    first = specification_of(next(iter(fits.values())))
    of_data = first.warnings()
    has_several_thresholds = len({specification_of(x).family.threshold for x in fits.values()}) > 1
    rows = []
    loos = {}
    warnings = []
    issued = []
    for position, (name, fit) in enumerate(fits.items()):
        spec = specification_of(fit)
        own = [warning for warning in fit.warnings if warning not in of_data]
        if have_warned:
            issued += prefixed(str(name), own)
        if isinstance(fit, Posterior):
            row = _posterior_means(fit)
            loo, of_loo = _loo_with_warnings(draws_of(fit))
            own += of_loo
            if loo is not None:
                loos[position] = loo
        else:
            row = _point_estimates(fit)
        is_null = spec.design.has_intervention and spec.family.changes_nothing
        if not is_null and draws_or_maximum_of(fit).density is not None:
            own += warnings_about_unused_priors(spec)
        if has_several_thresholds:  # which set the unit of the drifts and variances
            row["threshold"] = spec.family.threshold
        rows.append(row | {"parameters": len(spec.layout.names)})
        warnings += prefixed(str(name), own)

    for position, loo in loos.items():
        best = max(loos.values(), key=lambda other: other.elpd)
        rows[position] |= {
            "elpd_loo": loo.elpd,
            "elpd_loo_se": loo.se,
            "elpd_diff": best.elpd - loo.elpd,
            "dse": _compat.error_of_sum(best.by_row - loo.by_row, first.rows.counts),
        }
    table = in_order(pd.DataFrame(rows, pd.Index(list(fits), name="model", tupleize_cols=False)))
    warn(*(warning for warning in warnings if warning not in issued))
    table.attrs["warnings"] = of_data + warnings
    return table


def in_order(table: pd.DataFrame) -> pd.DataFrame:
    estimates = [name for name in table if name not in _CRITERIA]
    estimates.sort(key=lambda name: not name.startswith("drift_ratio"))  # which rivals share
    return table[estimates + [name for name in _CRITERIA if name in table]]


def _loo_with_warnings(draws: Draws) -> tuple[_compat.Loo | None, list[WarningRecord]]:
    """Return leave-one-out cross-validation, or None with the reason."""
    if not draws.has_pointwise:
        fact = "The number of rows times the number of draws is too large for LOO."
        return None, [WarningRecord(Kind.UNRELIABLE_LOO, fact, "Use fewer draws.")]
    try:
        loo = draws.loo()
    except (ValueError, ArithmeticError) as error:
        fact = f"There is no LOO, because ArviZ failed: {error}."
        return None, [WarningRecord(Kind.UNRELIABLE_LOO, fact, "Use more draws.")]
    if not loo.unreliable:
        return loo, []
    fact = f"LOO is unreliable: Pareto k exceeds 0.7 in {counted(loo.unreliable, 'row')}."
    return loo, [WarningRecord(Kind.UNRELIABLE_LOO, fact, "Look for outliers.")]


def _posterior_means(posterior: Posterior) -> dict[str, float]:
    draws = draws_of(posterior)
    return _values(draws.spec, draws.flat)


def _point_estimates(estimate: Estimate) -> dict[str, float]:
    if not estimate.converged:
        return {}
    criteria = {"loglik": estimate.loglik, "aic": estimate.aic, "bic": estimate.bic}
    if not np.isnan(estimate.log_evidence):
        criteria["log_evidence"] = estimate.log_evidence
    return _values(specification_of(estimate), centre_of(estimate)[None]) | criteria


def _values(spec: Specification, theta: Array) -> dict[str, float]:
    """Return each parameter's mean over these points, without the many windows of a curve."""
    names = list(spec.layout.listed)
    if spec.family.is_curve:
        names = [name for name in names if name not in spec.family.drift_ratios]
    elif spec.design.has_intervention:
        names += spec.family.drift_ratios
    return {name: float(spec.layout.value(name, theta).mean()) for name in names}


def check_comparable(fits: Mapping[Any, Fit]) -> None:
    if not fits:
        raise InputError("There are no fits to compare. Give a dict of them, by name.")
    for name, fit in fits.items():
        if not isinstance(fit, Estimate | Posterior):
            raise InputError(
                f"{shown(name)} is a {type(fit).__name__}, but compare takes the results of map(), "
                "mle() or sample()."
            )
        centre_of(fit)  # which refuses a fit from S alone
    (first_name, first), *others = ((name, specification_of(fit)) for name, fit in fits.items())
    # Posteriors are compared row by row, so only they need the rows in one order.
    by_row = any(isinstance(fit, Posterior) for fit in fits.values())
    for name, other in others:
        if difference := _difference(first, other, by_row):
            raise InputError(
                f"{shown(first_name)} and {shown(name)} were fitted to different data: "
                f"{difference}. Their likelihoods cannot be compared. Fit both to the same table."
            )


def _difference(first: Specification, other: Specification, by_row: bool) -> str:
    """Return how the data of two fits differ, or "" if they do not."""
    if len({first.design.name, other.design.name}) > 1:
        return f"the designs are {first.design.name} and {other.design.name}"
    if first.rows.n != other.rows.n:
        return f"they have {first.rows.n:,} and {other.rows.n:,} rows"
    if first.rows.resolution != other.rows.resolution:
        return "they differ in resolution="
    ours, theirs = _observations(first.rows), _observations(other.rows)
    differs = np.any(ours != theirs, axis=0)
    if not differs.any():
        return ""
    if np.array_equal(ours[:, np.lexsort(ours)], theirs[:, np.lexsort(theirs)]):
        return "their rows are in different orders" if by_row else ""
    return f"row {differs.argmax()} differs in its times, its event or its count"


def _observations(rows: Rows) -> Array:
    entry = np.zeros(rows.n) if rows.entry_time is None else rows.entry_time
    return np.array([rows.s, *rows.bounds, rows.outcome, rows.counts, rows.r_start, entry])
