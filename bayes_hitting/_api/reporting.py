"""What a verdict's text, JSON and report hold."""

from collections.abc import Callable
from typing import Any

from .._display import Heading, without_warnings
from .._errors import InputError
from .._prediction.life import Life
from .._prediction.stresses import numeric_stresses, schedule_of
from .estimate import Estimate
from .findings import Findings, fields
from .overview import legend, overview

_TESTS = ("test", "randomization_test", "bootstrap_test")
_FIELDS = {  # of each result, in the JSON
    **dict.fromkeys(_TESTS, ("statistic", "df", "pvalue", "calibration")),
    "model_free_test": ("statistic", "pvalue", "method", "hazard_ratio"),
    "estimate": ("params", "se", "loglik", "aic", "at_boundary", "converged"),
    "bayes_factor": ("log_bf10", "se", "log_evidence", "log_evidence_null"),
    "effect": ("table", "prob_drift_fell", "horizon"),
    "response": ("latency", "peak", "duration"),
    "check": ("passed", "verdict", "table"),
}


def findings_of(verdict: Any, title: str = "The fit") -> Findings:
    """Everything that the text, the JSON and the report show."""
    spec = verdict.model._spec
    found = Findings(title, [overview(spec), legend(spec)], verdict._summary())
    found.warnings, found.figures = list(verdict.warnings), _figures(verdict)
    found.record = fields(verdict, "conclusion", "sentence")
    found.record |= {"n": spec.rows.units, "model": overview(spec)}
    found.record |= _records(verdict, "model_free_test", *_TESTS)
    if verdict.estimate is not None:
        _add_estimate(found, verdict.estimate, verdict.model)
    if (posterior := verdict.posterior) is not None:
        found.save = posterior.save
        found.details += posterior._core_blocks()
        sampled = {"summary": posterior.summary(), "divergences": posterior._draws.divergences}
        found.record |= {"posterior": sampled, "priors": posterior.priors}
    if (effect := verdict.effect) is not None:
        found.details += [Heading("Effect of the intervention"), *effect._notes, effect.table]
    if verdict.check is not None:
        found.details += [Heading("Fit check"), verdict.check.table]
    found.record |= _records(verdict, "bayes_factor", "effect", "response", "check")
    if (richer := verdict.richer) is not None:
        found.details += [Heading("The richer model"), overview(richer.posterior.model._spec)]
        found.details.append(richer.posterior._core_blocks()[1])
        found.details += [part.table for part in (richer.effect, richer.check) if part]
        found.record["richer"] = fields(richer, "call", "elpd_gain")
        found.record["richer"] |= _records(richer, "check", "effect", "response")
    return found


def _records(owner: Any, *names: str) -> dict[str, Any]:
    """Of those of its results that it has."""
    found = {x: fields(result, *_FIELDS[x]) for x in names if (result := getattr(owner, x))}
    if "response" in found:
        found["response"]["table"] = owner.response.table.to_dict("records")
    return found


def _figures(verdict: Any) -> dict[str, Callable[[Any], Any]]:
    fits = [x for x in (verdict.estimate, verdict.posterior) if x is not None]
    fit, mle, richer, figures = fits[-1], verdict.estimate, verdict.richer, {}
    converged = getattr(fit, "converged", True)
    is_life_test = verdict.model._spec.histories is not None
    if converged and is_life_test:
        figures["Survival: observed and fitted."] = lambda plots: plots.survival(fit)
    if richer and richer.response:
        caption = "The drift ratio over time, in the richer model."
        figures[caption] = lambda plots: plots.response(richer.posterior)
    if verdict.response:
        figures["The drift ratio over time."] = lambda plots: plots.response(fit)
    elif verdict.effect:
        figures["The drift ratio: posterior against prior."] = lambda plots: plots.effect(fit)
    if verdict.effect:
        figures["Survival: observed, fitted and counterfactual."] = lambda p: p.survival(fit)
    if mle and mle.converged and mle._label == "MLE" and "drift_ratio" in mle._profiled_names():
        figures["The profile likelihood of the drift ratio."] = lambda plots: plots.profile(mle)
    if verdict.check:
        caption = "Residuals: if the model fits, the curve stays near the band."
        figures[caption] = lambda plots: plots.residuals(verdict.check)
    if richer:
        figures["Survival in the richer model."] = lambda plots: plots.survival(richer.posterior)
    if converged:
        figures["The estimates, with 95% intervals."] = lambda plots: plots.estimates(*fits)
    if converged and not is_life_test:
        figures["The data over the fitted density."] = lambda plots: plots.joint(fit)
    return figures


def checked_stresses(model: Any, at: dict[str, Any]) -> dict[str, Any] | None:
    """Where to report a life, if anywhere. A mistake is refused before the fit, not after it."""
    spec = model._spec
    if spec.histories is None and at:
        raise InputError("--at is for a life test in segments. Add --segments.")
    if spec.histories is None or (spec.covariates and not at):
        return None
    schedule_of(spec, at)
    return at


def add_life(found: Findings, verdict: Any, at: dict[str, Any]) -> None:
    fit = verdict.posterior or verdict.estimate
    life: Life = fit.life(at)
    found.verdict += without_warnings(life)
    found.warnings += life.warnings[len(fit.warnings) :]
    found.record["life"] = fields(life, "mean", "quantiles", "acceleration")
    if numeric_stresses(verdict.model._spec):
        found.figures = {"Life against stress.": lambda p: p.life(fit, at=at)} | found.figures


def _add_estimate(found: Findings, estimate: Estimate, model: Any) -> None:
    method = estimate._label.lower()
    found.details += estimate._core_blocks()
    found.record[method] = fields(estimate, *_FIELDS["estimate"])
    found.record[method]["interval"] = estimate.summary()[["lower", "upper"]]
    if method == "map":
        found.details += ["Priors:", model.priors]
        found.record["priors"] = model.priors
