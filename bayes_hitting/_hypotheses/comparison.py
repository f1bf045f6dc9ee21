"""Compare the variance structures and the null, or the lifetime distributions, in one table."""

import numpy as np
import pandas as pd
from scipy.special import softmax

from .._compat import Loo
from .._errors import counted
from .._inference.mcmc.draws import Draws, sample_posterior
from .._inference.mcmc.marginal_likelihood import bridge_sampling
from .._inference.mcmc.settings import Settings
from .._inference.optimize.point_estimate import PointFit
from .._inference.optimize.search import maximize
from .._likelihood.likelihood import likelihood_of
from .._prediction.replicates import Replicates
from .._specification.priors import warnings_about_unused_priors
from .._specification.specification import Specification
from .._warning_kinds import Kind
from .._warnings import WarningRecord, prefixed
from .likelihood_ratio import likelihood_ratio_test

_COLUMNS = ["parameters", "loglik", "aic", "pvalue", "log_evidence", "log_evidence_se"]
_COLUMNS += ["probability", "elpd_loo", "elpd_loo_se"]


def competing_models(spec: Specification) -> dict[str, Specification]:
    """Return the variants of a model that `compare` sets side by side, by name."""
    return {
        name: spec.with_family(family)
        for name, family in spec.family.rivals().items()
        if family.changes_nothing
        or family.arguments.variance in (None, *spec.design.restrictions.variances)
    }


def comparison_table(
    spec: Specification, settings: Settings
) -> tuple[pd.DataFrame, list[WarningRecord]]:
    models = competing_models(spec)
    rows = []
    warnings = []
    for name, model in models.items():
        row: dict[str, float] = {"parameters": len(model.layout.names)}
        if model.is_bayesian_only:
            found = []
        else:
            found = _frequentist(model, row, settings.rng)
        found += _bayesian(model, row, settings)
        if not _is_null(model):
            found += warnings_about_unused_priors(model)
        rows.append(row)
        warnings += prefixed(name, found)
    table = pd.DataFrame(rows, pd.Index(list(models), name="model")).reindex(columns=_COLUMNS)
    table["probability"] = softmax(table["log_evidence"].to_numpy())
    if not spec.design.has_intervention:
        return table.sort_values("aic", kind="stable"), warnings
    if not spec.identifies_effect:
        table["probability"] = np.nan
    return table, warnings


def _is_null(model: Specification) -> bool:
    return model.design.has_intervention and model.family.changes_nothing


def _frequentist(
    model: Specification, row: dict[str, float], rng: np.random.Generator
) -> list[WarningRecord]:
    likelihood = likelihood_of(model)
    fit = PointFit(likelihood, maximize(likelihood)[0])
    if fit.converged:
        row |= {"loglik": fit.loglik, "aic": 2 * (model.layout.size - fit.loglik)}
    if model.has_null and not _is_null(model):
        row["pvalue"] = likelihood_ratio_test(model, None, None, "chi2", Replicates(0, rng)).pvalue
    return fit.warnings(list(model.layout.names))


def _bayesian(
    model: Specification, row: dict[str, float], settings: Settings
) -> list[WarningRecord]:
    draws = sample_posterior(model, settings)
    try:
        evidence = bridge_sampling(draws, settings.rng)
        row |= {"log_evidence": evidence.log, "log_evidence_se": evidence.se}
        warnings = evidence.warnings
    except (ValueError, ArithmeticError) as error:
        fact = "The marginal likelihood could not be computed, and so there is no probability."
        warnings = [
            *draws.sampling_warnings(),
            WarningRecord(Kind.IMPRECISE_EVIDENCE, fact, str(error)),
        ]
    loo, of_loo = loo_with_warnings(draws)
    if loo is not None:
        row |= {"elpd_loo": loo.elpd, "elpd_loo_se": loo.se}
    return warnings + of_loo


def loo_with_warnings(draws: Draws) -> tuple[Loo | None, list[WarningRecord]]:
    """Return leave-one-out cross-validation, or None with the reason."""
    if not draws.has_pointwise:
        return None, [
            WarningRecord(
                Kind.UNRELIABLE_LOO,
                "The number of rows times the number of draws is too large for LOO.",
                "Use fewer draws.",
            )
        ]
    try:
        loo = draws.loo()
    except (ValueError, ArithmeticError) as error:
        return None, [
            WarningRecord(
                Kind.UNRELIABLE_LOO,
                f"There is no LOO, because ArviZ failed: {error}.",
                "Use more draws.",
            )
        ]
    if not loo.unreliable:
        return loo, []
    rows = counted(loo.unreliable, "row")
    return loo, [
        WarningRecord(
            Kind.UNRELIABLE_LOO,
            f"LOO is unreliable: Pareto k exceeds 0.7 in {rows}.",
            "Look for outliers.",
        )
    ]
