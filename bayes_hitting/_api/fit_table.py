"""The table of named fits that `compare` returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .. import _compat
from .._data.rows import Rows
from .._errors import InputError, shown
from .._hypotheses.comparison import competing_models, loo_with_warnings
from .._inference.optimize.point_estimate import find_maximum, refuse_if_bayesian_only
from .._laws.numerics import Array
from .._likelihood.likelihood import likelihood_of
from .._specification.priors import warnings_about_unused_priors
from .._specification.specification import Specification
from .._warnings import prefixed, says_misfit, warn
from .estimate import Estimate
from .internals import Fit, centre_of, draws_of, draws_or_maximum_of, specification_of
from .model import Model
from .posterior import Posterior

_CRITERIA = ["parameters", "loglik", "aic", "bic", "elpd_loo", "elpd_loo_se", "elpd_diff", "dse"]


def point_estimates_of_variants(model: Model, with_prior: bool) -> dict[str, Estimate]:
    refuse_if_bayesian_only(specification_of(model), "A point estimate")
    return {
        name: Estimate(find_maximum(likelihood_of(spec), with_prior, by_pymc=False))
        for name, spec in competing_models(specification_of(model)).items()
    }


def table_of_fits(fits: Mapping[Any, Fit], have_warned: bool) -> pd.DataFrame:
    """Return the table. `have_warned` says that the fits issued their own warnings."""
    _check_comparable(fits)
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
        if have_warned:  # which a fit never does of a misfit
            issued += prefixed(str(name), (x for x in own if not says_misfit([x])))
        if isinstance(fit, Posterior):
            row = _posterior_means(fit)
            loo, of_loo = loo_with_warnings(draws_of(fit))
            own += of_loo
            if loo is not None:
                loos[position] = loo
        else:
            row = _point_estimates(fit)
        if spec.has_drift_ratio and draws_or_maximum_of(fit).density is not None:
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
    table = pd.DataFrame(rows, pd.Index(list(fits), name="model", tupleize_cols=False))
    estimates = [name for name in table if name not in _CRITERIA]
    table = table[estimates + [name for name in _CRITERIA if name in table]]
    warn(*(warning for warning in warnings if warning not in issued))
    table.attrs["warnings"] = of_data + warnings
    return table


def _posterior_means(posterior: Posterior) -> dict[str, float]:
    draws = draws_of(posterior)
    return _values(draws.spec, draws.flat)


def _point_estimates(estimate: Estimate) -> dict[str, float]:
    if not estimate.converged:
        return {}
    spec = specification_of(estimate)
    bic = spec.layout.size * np.log(spec.rows.units) - 2 * estimate.loglik
    criteria = {"loglik": estimate.loglik, "aic": estimate.aic, "bic": bic}
    return _values(spec, centre_of(estimate)[None]) | criteria


def _values(spec: Specification, theta: Array) -> dict[str, float]:
    """Return each parameter's mean over these points, without the many windows of a curve."""
    names = list(spec.layout.listed)
    if spec.family.is_curve:
        names = [name for name in names if name not in spec.family.drift_ratios]
    elif spec.design.has_intervention:
        names += spec.family.drift_ratios
    return {name: float(spec.layout.value(name, theta).mean()) for name in names}


def _check_comparable(fits: Mapping[Any, Fit]) -> None:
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
