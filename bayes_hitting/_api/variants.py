"""Fit the variants of one model, and add to their table what only nested models allow."""

import numpy as np
import pandas as pd
from scipy.special import softmax

from .._diagnostics.fit_check import DEFAULT_REPLICATES, with_outcome_of
from .._hypotheses.likelihood_ratio import likelihood_ratio_test
from .._inference.mcmc.marginal_likelihood import bridge_sampling
from .._inference.mcmc.settings import Settings
from .._inference.optimize.point_estimate import find_maximum, refuse_if_bayesian_only
from .._likelihood.likelihood import likelihood_of
from .._prediction.replicates import Replicates
from .._warning_kinds import Kind
from .._warnings import WarningRecord, marked, says_misfit
from .estimate import Estimate
from .fit_table import in_order, table_of_fits
from .internals import draws_of, fit_check_of, quick_mle, specification_of
from .model import Model
from .posterior import Posterior

_OF_LOO = ["elpd_loo", "elpd_loo_se"]
_REPLICATES = 999  # in each test


def _variants(model: Model) -> dict[str, Model]:
    spec = specification_of(model)
    return {
        name: Model._from_specification(spec.with_family(family))
        for name, family in spec.family.rivals().items()
        if family.changes_nothing
        or family.arguments.variance in (None, *spec.design.restrictions.variances)
    }


def table_of_maxima(model: Model, with_prior: bool) -> pd.DataFrame:
    refuse_if_bayesian_only(specification_of(model), "A point estimate")
    fits = {
        name: Estimate(find_maximum(likelihood_of(specification_of(x)), with_prior, by_pymc=False))
        for name, x in _variants(model).items()
    }
    return table_of_fits(fits, have_warned=False)


def table_of_posteriors(model: Model, settings: Settings) -> pd.DataFrame:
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

    spec = specification_of(model)
    has_question = spec.identifies_effect or not spec.design.has_intervention
    if has_question and added["log_evidence"].notna().all():
        # The probabilities assume that one of the models is right.
        best = str(added["log_evidence"].idxmax())
        checked = fit_check_of(fits[best], DEFAULT_REPLICATES, settings.rng)
        fits[best] = with_outcome_of(checked, fits[best])
        if checked.passed:
            added["probability"] = softmax(added["log_evidence"].to_numpy())
    added.loc[[name for name, fit in fits.items() if says_misfit(fit.warnings)], "pvalue"] = np.nan

    table = table_of_fits(fits, have_warned=False)
    table[columns] = added
    table[_OF_LOO] = table.reindex(columns=_OF_LOO)  # NaN if it failed
    if spec.design.has_intervention:
        return in_order(table)
    return in_order(table).sort_values("aic", kind="stable")


def _frequentist(
    posterior: Posterior, rng: np.random.Generator
) -> tuple[dict[str, float], list[WarningRecord]]:
    spec = specification_of(posterior)
    if spec.is_bayesian_only:
        return {}, []
    maximum = quick_mle(posterior.model)
    row = {"loglik": maximum.loglik, "aic": maximum.aic}
    is_null = spec.design.has_intervention and spec.family.changes_nothing
    if spec.has_null and not is_null:
        test = likelihood_ratio_test(spec, None, None, None, Replicates(_REPLICATES, rng))
        row["pvalue"] = test.pvalue
    return row, maximum._own_warnings


def _evidence(
    posterior: Posterior, rng: np.random.Generator
) -> tuple[dict[str, float], list[WarningRecord]]:
    try:
        evidence = bridge_sampling(draws_of(posterior), rng)
    except (ValueError, ArithmeticError) as error:
        fact = "The marginal likelihood could not be computed, and so there is no probability."
        return {}, [WarningRecord(Kind.IMPRECISE_EVIDENCE, fact, str(error))]
    return {"log_evidence": evidence.log, "log_evidence_se": evidence.se}, evidence.warnings
