"""What the command line reports of a model: estimates, tests and checks, and their verdict."""

from typing import Any

import numpy as np
import pandas as pd

from .._display import Caution, Heading, probability
from .._errors import warn
from .._laws.numerics import Seed, generator
from .._paths import write_text
from .._specification.nulls import restricted
from .findings import Findings
from .model import Model, compare
from .overview import legend, overview


def fields(result: Any, *names: str) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names}


def fit_report(
    model: Model, title: str, method: str, seed: Seed, sampling: dict[str, Any]
) -> Findings:
    samples, rng = method in ("both", "nuts"), generator(seed)
    spec = model._spec
    found = Findings(title, [overview(spec), legend(spec)])
    found.record = {"n": spec.rows.n, "model": overview(spec)}
    found.verdict = [Heading("Verdict: did the intervention change the process?")]

    fits: list[Any] = []
    closing: list[Any] = []
    if method != "nuts" and not (samples and spec.groups is not None):
        fits.append(_point_estimate(model, "map" if method == "map" else "mle", found))
    if samples:
        posterior, closing = _posterior(model, sampling, rng, found)
        fits.append(posterior)
    elif fits[0].converged:
        ratio = spec.layout.value("drift_ratio", fits[0]._fit.theta)
        if not spec.sees_effect:
            found.verdict.append("Effect: it cannot be estimated, as s is 0 in every row.")
        elif fits[0]._fit.at_boundary(["drift_ratio"]):
            found.verdict.append("Effect: no single estimate; see the interval of drift_ratio.")
        else:
            found.verdict.append(f"Effect: the drift is multiplied by {ratio:.3g}.")
        warn(map(str, fits[0].warnings))  # as plain text, a remark on misfit is issued too
    if spec.groups is None:
        _test(model, rng, found)
    found.verdict += closing
    if samples or fits[0].converged:
        found.figures["The estimates, with 95% intervals."] = lambda plots: plots.estimates(*fits)
        found.figures["The data over the fitted density."] = lambda plots: plots.joint(fits[-1])
    return found


def _point_estimate(model: Model, method: str, found: Findings) -> Any:
    estimate = getattr(model, method)()
    found.details += estimate._core_blocks()
    found.record[method] = fields(
        estimate, "params", "se", "loglik", "aic", "at_boundary", "converged"
    )
    found.record[method]["interval"] = estimate.summary()[["lower", "upper"]]
    if method == "map":
        found.details += ["Priors:", model.priors]
        found.record["priors"] = model.priors
    elif estimate.converged:
        found.figures["The profile likelihood of the drift ratio."] = lambda p: p.profile(estimate)
    return estimate


def _posterior(
    model: Model, sampling: dict[str, Any], rng: np.random.Generator, found: Findings
) -> tuple[Any, list[Any]]:
    from .._hypotheses.evidence import bayes_factor
    from .._inference.nuts import Settings

    posterior = model.sample(random_seed=rng, **sampling)
    null = restricted(model._spec, "no_effect", None)
    factor = bayes_factor(posterior._draws, *null, Settings.of(model._spec, **sampling), rng)
    effect, check = posterior.effect(), posterior.check(random_seed=rng)
    warn(factor.warnings + check.warnings)

    found.save = posterior.save
    found.details += posterior._core_blocks()
    found.details += [Heading("Effect of the intervention"), *effect._notes, effect.table]
    found.details += [Heading("Fit check"), check.table]
    found.verdict += [f"Effect: {effect._sentence()}", f"Bayes factor: {factor._sentence()}."]
    found.record |= {
        "posterior": {"summary": posterior.summary(), "divergences": posterior._draws.divergences},
        "priors": posterior.priors,
        "effect": fields(effect, "table", "prob_drift_fell"),
        "bayes_factor": fields(factor, "log_bf10", "se", "log_evidence", "log_evidence_null"),
        "check": fields(check, "passed", "verdict", "table"),
    }
    found.figures = {
        "The drift ratio: posterior against prior.": lambda plots: plots.effect(posterior),
        "Survival: observed, fitted and counterfactual.": lambda plots: plots.survival(posterior),
        "Residuals: a fitting model stays near the band.": lambda plots: plots.residuals(check),
    } | found.figures
    line = f"Fit check: {check.verdict}" if check.passed else Caution(check.verdict)
    return posterior, [line]


def _test(model: Model, rng: np.random.Generator, found: Findings) -> None:
    calibrations = {"test": "chi2"}
    spec = model._spec
    if spec.rows.n <= 5000 and not (
        spec.family.is_costly or spec.design.obstacle_to_resplitting(spec.rows)
    ):
        calibrations["randomization_test"] = "randomization"
    sentences = []
    for key, calibration in calibrations.items():
        test = model.likelihood_ratio_test(calibration=calibration, random_seed=rng)
        found.record[key] = fields(test, "statistic", "df", "pvalue", "calibration")
        sentences += [] if np.isnan(test.pvalue) else [test._sentence()]
    outcome = "; ".join(sentences) or "none; the warnings say why"
    found.verdict.append(f"Test of no effect: {outcome}.")


def comparison_report(model: Model, title: str, seed: Seed, sampling: dict[str, Any]) -> Findings:
    table = compare(model, random_seed=seed, **sampling)
    return Findings(
        title,
        details=[
            overview(model._spec),
            table.drop(columns=["log_evidence_se", "elpd_loo_se"]),
            "Lower aic and higher log_evidence and elpd_loo are better; pvalue tests no effect. "
            f"log_evidence has a Monte Carlo error of up to {table['log_evidence_se'].max():.1g}.",
            "Priors of the model as given:",
            model.priors,
        ],
        verdict=[Heading("Verdict"), _ranking(table)],
        record={"n": model._spec.rows.n, "models": table},
        save=lambda path: write_text(path, table.to_csv()),
    )


def _ranking(table: pd.DataFrame) -> str:
    if table["probability"].isna().any():
        return "The models cannot be ranked by their evidence; the warnings say why."
    best, evidence = table["probability"].idxmax(), table["log_evidence"]
    chance = probability(table["probability"].max())
    gain = evidence.drop("no_effect").max() - evidence["no_effect"]
    return (
        f"The most probable model is '{best}' (probability {chance}). "
        f"The log Bayes factor of the best model with an effect over no effect is {gain:.2f}. This "
        "ranks the models; 'bayes-hitting fit' checks whether one fits."
    )
