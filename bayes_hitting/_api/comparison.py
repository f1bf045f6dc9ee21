"""Models side by side, in one table."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy.special import softmax

from .. import _compat
from .._data.rows import Rows
from .._diagnostics.fit_check import DEFAULT_REPLICATES, with_outcome_of
from .._errors import InputError, check_choice, counted, shown
from .._hypotheses.likelihood_ratio import likelihood_ratio_test
from .._inference.mcmc.draws import Draws
from .._inference.mcmc.marginal_likelihood import bridge_sampling
from .._inference.mcmc.nuts import Settings
from .._inference.mcmc.options import SamplingOptions, quietly
from .._inference.optimize.point_estimate import refuse_if_bayesian_only
from .._laws.numerics import Array, Seed, generator
from .._prediction.replicates import Replicates
from .._progress import activity
from .._specification.priors import warnings_about_unused_priors
from .._specification.specification import Specification
from .._warnings import Kind, WarningRecord, marked, prefixed, says_misfit, warn
from .estimate import BaseEstimate
from .fit import Fit
from .model import Model
from .posterior import BasePosterior

_METHODS = ("nuts", "map", "mle")
_OF_LOO = ["elpd_loo", "elpd_loo_se"]
_REPLICATES = 999  # in each test
_CRITERIA = ["parameters", "loglik", "aic", "bic", "pvalue", "log_evidence", "log_evidence_se"]
_CRITERIA += ["probability", *_OF_LOO, "elpd_diff", "dse"]


def compare(
    model: Model | Mapping[Any, Fit],
    *,
    method: str = "nuts",
    random_seed: Seed = None,
    **sampling: Unpack[SamplingOptions],
) -> pd.DataFrame:
    """Set fits of the same data side by side, in one table.

    Parameters
    ----------
    model : dict or Model
        Results of `map`, `mle` or `sample`, by the names that you give them. Or a model, which is
        then fitted with each of the three variance structures and with no effect; for segments,
        and for Weibull or lognormal pairs, with each lifetime distribution. A prior of yours
        applies in each of those that has a free parameter of that name.
    method : {"nuts", "map", "mle"}
        How to fit the variants of a model. "map" and "mle" need no sampling.
    random_seed : int or numpy.random.Generator, optional
        Seed for all the fits.
    **sampling
        Settings of `Model.sample`, such as `draws`.

    Returns
    -------
    DataFrame
        A row for each fit. `attrs["warnings"]` lists the warnings.

        The columns are the estimates (for a posterior, the means), the number of free
        `parameters`, and the criteria. A point estimate has `loglik` there, and `aic` and `bic`
        from the maximum likelihood; lower is better for those two. A MAP fit has `log_evidence`,
        the log marginal likelihood. A posterior has `elpd_loo` and `elpd_loo_se`; and `elpd_diff`,
        by how much it falls short of the best, with its standard error `dse`.

        A model by "nuts" also gets the maximum's `loglik` and `aic`, the `pvalue` of
        `likelihood_ratio_test`, `log_evidence` by bridge sampling with its error, and the posterior
        `probability` from equal prior probabilities. A row that misfits has no p-value, and there
        are no probabilities if the most probable fails its fit check. With groups or a curve the
        frequentist columns are NaN.

        A model with a response adds the row "response", and one with a background adds rows such
        as "free + background". With `cure=True` the rows are "cure", "proportional" (positive
        drifts) and "no_effect".

    Raises
    ------
    InputError
        If the fits are of different data.

    Examples
    --------
    >>> bulbs = bh.datasets.light_bulbs()
    >>> model = bh.Model(bulbs, design="scheduled", variance="proportional")
    >>> list(bh.compare(model, method="map").index)
    ['free', 'equal', 'proportional', 'no_effect']
    >>> bh.compare({"MAP": model.map(), "MLE": model.mle()})["drift_ratio"].round(1).tolist()
    [2.5, 3.0]
    """
    check_choice("method", method, _METHODS)
    if isinstance(model, Mapping):
        if sampling or method != "nuts":
            raise InputError("These fits are made already. Leave out method= and the settings.")
        return _table_of_fits(model, have_warned=True)
    if not isinstance(model, Model):
        raise InputError(
            f"compare takes a Model, or fits in a dict such as {{'free': a.map(), 'equal': "
            f"b.map()}}; not {type(model).__name__}."
        )
    with activity("Comparing the models", sampling.get("progressbar", True)):
        settings = model._settings(generator(random_seed), quietly(sampling))
        if method == "nuts":
            return _table_of_posteriors(model, settings)
        return _table_of_maxima(model, with_prior=method == "map")


def _variants(model: Model) -> dict[str, Model]:
    spec = model._spec
    return {name: model._of(spec.with_family(x)) for name, x in spec.variants().items()}


def _table_of_maxima(model: Model, with_prior: bool) -> pd.DataFrame:
    refuse_if_bayesian_only(model._spec, "A point estimate")
    fits = {name: x._quick_estimate(with_prior) for name, x in _variants(model).items()}
    return _table_of_fits(fits, have_warned=False)


def _table_of_posteriors(model: Model, settings: Settings) -> pd.DataFrame:
    fits = {}
    rows = {}
    for name, variant in _variants(model).items():
        posterior = variant._posterior(settings)
        by_likelihood, of_maximum = _frequentist(posterior, settings.rng)
        by_evidence, of_evidence = _evidence(posterior, settings.rng)
        rows[name] = by_likelihood | by_evidence
        others = [x for x in dict.fromkeys(of_maximum + of_evidence) if x not in posterior.warnings]
        fits[name] = marked(posterior, *others)
    columns = ["loglik", "aic", "pvalue", "log_evidence", "log_evidence_se", "probability"]
    added = pd.DataFrame(list(rows.values()), list(rows), columns, dtype=float)

    if model._spec.identifies_effect and added["log_evidence"].notna().all():
        # The probabilities assume that one of the models is right.
        best = str(added["log_evidence"].idxmax())
        checked = fits[best]._checked(Replicates(DEFAULT_REPLICATES, settings.rng))
        checked = fits[best]._settled(checked, settings.rng)
        fits[best] = with_outcome_of(checked, fits[best])
        if checked.passed:
            added["probability"] = softmax(added["log_evidence"].to_numpy())
    added.loc[[name for name, fit in fits.items() if says_misfit(fit.warnings)], "pvalue"] = np.nan

    table = _table_of_fits(fits, have_warned=False)
    table[columns] = added
    table[_OF_LOO] = table.reindex(columns=_OF_LOO)  # NaN if it failed
    if any(fit._spec.is_null for fit in fits.values()):
        return _in_order(table)
    return _in_order(table).sort_values("aic", kind="stable")


def _frequentist(
    posterior: BasePosterior, rng: np.random.Generator
) -> tuple[dict[str, float], list[WarningRecord]]:
    spec = posterior._spec
    if spec.is_bayesian_only:
        return {}, []
    maximum = posterior.model._quick_estimate()
    row = {"loglik": maximum.loglik, "aic": maximum.aic}
    if spec.has_null and not spec.is_null:
        test = likelihood_ratio_test(spec, None, None, None, Replicates(_REPLICATES, rng))
        row["pvalue"] = test.pvalue
    return row, maximum._own_warnings


def _evidence(
    posterior: BasePosterior, rng: np.random.Generator
) -> tuple[dict[str, float], list[WarningRecord]]:
    try:
        evidence = bridge_sampling(posterior._draws, rng)
    except (ValueError, ArithmeticError) as error:
        fact = "The marginal likelihood could not be computed, and so there is no probability."
        return {}, [WarningRecord(Kind.IMPRECISE_EVIDENCE, fact, str(error))]
    return {"log_evidence": evidence.log, "log_evidence_se": evidence.se}, evidence.warnings


def _table_of_fits(fits: Mapping[Any, Fit], have_warned: bool) -> pd.DataFrame:
    """Return the table. `have_warned` says that the fits issued their own warnings."""
    check_comparable(fits)
    first = next(iter(fits.values()))._spec
    of_data = first.warnings()
    has_several_thresholds = len({x._spec.family.threshold for x in fits.values()}) > 1
    rows = []
    loos = {}
    warnings = []
    issued = []
    for position, (name, fit) in enumerate(fits.items()):
        spec = fit._spec
        own = [warning for warning in fit.warnings if warning not in of_data]
        if have_warned:
            issued += prefixed(str(name), own)
        if isinstance(fit, BasePosterior):
            row = _posterior_means(fit)
            loo, of_loo = _loo_with_warnings(fit._draws)
            own += of_loo
            if loo is not None:
                loos[position] = loo
        else:
            assert isinstance(fit, BaseEstimate)
            row = _point_estimates(fit)
        if not spec.is_null and fit._source.density is not None:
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
    table = _in_order(pd.DataFrame(rows, pd.Index(list(fits), name="model", tupleize_cols=False)))
    warn(*(warning for warning in warnings if warning not in issued))
    table.attrs["warnings"] = of_data + warnings
    return table


def _in_order(table: pd.DataFrame) -> pd.DataFrame:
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


def _posterior_means(posterior: BasePosterior) -> dict[str, float]:
    draws = posterior._draws
    return _values(draws.spec, draws.flat)


def _point_estimates(estimate: BaseEstimate) -> dict[str, float]:
    if not estimate.converged:
        return {}
    criteria = {"loglik": estimate.loglik, "aic": estimate.aic, "bic": estimate.bic}
    if not np.isnan(estimate.log_evidence):
        criteria["log_evidence"] = estimate.log_evidence
    return _values(estimate._spec, estimate._theta[None]) | criteria


def _values(spec: Specification, theta: Array) -> dict[str, float]:
    """Return each parameter's mean over these points, without the many windows of a curve."""
    names = list(spec.layout.listed)
    if spec.family.is_curve:
        names = [name for name in names if name not in spec.family.drift_ratios]
    else:
        names += spec.drift_ratios
    return {name: float(spec.layout.value(name, theta).mean()) for name in names}


def check_comparable(fits: Mapping[Any, Fit]) -> None:
    if not fits:
        raise InputError("There are no fits to compare. Give a dict of them, by name.")
    for name, fit in fits.items():
        if not isinstance(fit, Fit):
            raise InputError(
                f"{shown(name)} is a {type(fit).__name__}, but compare takes the results of map(), "
                "mle() or sample()."
            )
        if isinstance(fit, BaseEstimate):
            fit._require_whole_fit()
    (first_name, first), *others = ((name, fit._spec) for name, fit in fits.items())
    # Posteriors are compared row by row, so only they need the rows in one order.
    by_row = any(isinstance(fit, BasePosterior) for fit in fits.values())
    for name, other in others:
        if difference := _difference(first, other, by_row):
            raise InputError(
                f"{shown(first_name)} and {shown(name)} were fitted to different data: "
                f"{difference}. Their likelihoods cannot be compared. Fit both to the same table."
            )


def _difference(first: Specification, other: Specification, by_row: bool) -> str:
    """Return how the data of two fits differ, or "" if they do not."""
    if first.design.name != other.design.name:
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
