"""The variance structures and the null, side by side."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from .._errors import counted
from .._inference.draws import sample_posterior
from .._inference.likelihood import likelihood_of
from .._inference.nuts import Settings
from .._inference.point_estimate import PointFit
from .._inference.search import maximise
from .._prediction.replicates import Replicates
from .._specification.priors import doubts_of_unused_priors
from .._specification.specification import Specification
from .evidence import bridge_sampling
from .likelihood_ratio import likelihood_ratio_test

_COLUMNS = ["parameters", "loglik", "aic", "pvalue", "log_evidence", "log_evidence_se"]
_COLUMNS += ["probability", "elpd_loo", "elpd_loo_se"]


def comparison_table(spec: Specification, settings: Settings) -> tuple[pd.DataFrame, list[str]]:
    spec.refuse_life_test("compare()", "bayes_factor(term=...), or the aic of each model's mle()")
    models = {name: spec.with_family(family) for name, family in spec.family.rivals().items()}
    if spec.design.trials is not None:  # where only a change in the speed of time has a meaning
        models = {x: model for x, model in models.items() if not x.startswith(("free", "equal"))}
    rows, doubts = [], []
    for name, model in models.items():
        row: dict[str, Any] = {"parameters": len(model.layout.names)}
        found = [] if model.is_bayesian_only else _frequentist(model, row, settings.rng)
        found += _bayesian(model, row, settings)
        if not model.family.changes_nothing:
            found += doubts_of_unused_priors(model)
        rows.append(row)
        doubts += [f"{name}: {doubt}" for doubt in found]
    table = pd.DataFrame(rows, pd.Index(list(models), name="model")).reindex(columns=_COLUMNS)
    table["probability"] = softmax(table["log_evidence"].to_numpy())
    if not spec.sees_effect:
        table["probability"] = np.nan
    return table, doubts


def _frequentist(model: Specification, row: dict[str, Any], rng: np.random.Generator) -> list[str]:
    likelihood = likelihood_of(model)
    fit = PointFit(likelihood, maximise(likelihood)[0])
    if fit.converged:
        row |= {"loglik": fit.loglik, "aic": 2 * (model.layout.size - fit.loglik)}
    if not model.family.changes_nothing:
        row["pvalue"] = likelihood_ratio_test(model, None, None, "chi2", Replicates(0, rng)).pvalue
    return fit.doubts(list(model.layout.names))


def _bayesian(model: Specification, row: dict[str, Any], settings: Settings) -> list[str]:
    draws = sample_posterior(model, settings)
    try:
        evidence = bridge_sampling(draws, settings.rng)
        row |= {"log_evidence": evidence.log, "log_evidence_se": evidence.se}
        doubts = evidence.doubts
    except (ValueError, ArithmeticError) as error:
        doubt = "The marginal likelihood could not be computed, and so there is no probability."
        doubts = [*draws.sampling_doubts(), f"{doubt} {error}"]
    if not draws.has_pointwise:
        return [*doubts, "There are too many rows times draws for LOO. Lower draws."]
    try:
        row["elpd_loo"], row["elpd_loo_se"], unreliable = draws.loo()
    except (ValueError, ArithmeticError) as error:
        return [*doubts, f"There is no LOO, because ArviZ says: {error}. Raise draws."]
    if unreliable:
        rows = counted(unreliable, "row")
        doubts.append(f"LOO is unreliable: Pareto k exceeds 0.7 in {rows}. Look for outliers.")
    return doubts
