"""What a verdict's text, JSON and report hold."""

from typing import Any

from .._display import Heading
from .._errors import InputError
from .._prediction.effects import Effect
from .._prediction.life import Life
from .._prediction.response import Response
from .._prediction.stresses import numeric_stresses, schedule_of
from .estimate import Estimate
from .findings import Findings, fields
from .overview import legend, overview


def findings_of(verdict: Any, title: str = "The fit") -> Findings:
    """Everything that the text, the JSON and the report show."""
    spec = verdict.model._spec
    found = Findings(title, [overview(spec), legend(spec)], verdict._summary())
    found.warnings = list(verdict.warnings)
    found.record = fields(verdict, "conclusion", "sentence") | {
        "n": spec.rows.units,
        "model": overview(spec),
    }
    if verdict.model_free_test is not None:
        names = ("statistic", "pvalue", "method", "hazard_ratio")
        found.record["model_free_test"] = fields(verdict.model_free_test, *names)
    for key in ("test", "randomization_test", "bootstrap_test"):
        if (test := getattr(verdict, key)) is not None:
            found.record[key] = fields(test, "statistic", "df", "pvalue", "calibration")
    if verdict.estimate is not None:
        _add_estimate(found, verdict.estimate, verdict.model)
    if verdict.posterior is not None:
        _add_posterior(found, verdict)
    fits = [x for x in (verdict.estimate, verdict.posterior) if x is not None]
    if verdict.response is not None:
        found.record["response"] = _response_record(verdict.response)
        found.figures = {
            "The drift ratio over time.": lambda p: p.response(fits[-1])
        } | found.figures
    if (check := verdict.check) is not None:
        found.details += [Heading("Fit check"), check.table]
        found.record["check"] = fields(check, "passed", "verdict", "table")
        found.figures["Residuals: if the model fits, the curve stays near the band."] = lambda p: (
            p.residuals(check)
        )
    if (richer := verdict.richer) is not None:
        found.details += [Heading("The richer model"), overview(richer.posterior.model._spec)]
        found.details += [richer.posterior._core_blocks()[1], richer.check.table]
        found.record["richer"] = fields(richer, "call", "elpd_gain") | {
            "check": fields(richer.check, "passed", "verdict", "table"),
        }
        found.figures["Survival in the richer model."] = lambda p: p.survival(richer.posterior)
        if richer.effect is not None:
            found.details.insert(-1, richer.effect.table)
            found.record["richer"]["effect"] = _effect_record(richer.effect)
        if richer.response is not None:
            found.record["richer"]["response"] = _response_record(richer.response)
            caption = "The drift ratio over time, in the richer model."
            found.figures = {caption: lambda p: p.response(richer.posterior)} | found.figures
    if getattr(fits[-1], "converged", True):
        found.figures["The estimates, with 95% intervals."] = lambda plots: plots.estimates(*fits)
        if spec.histories is None:
            found.figures["The data over the fitted density."] = lambda p: p.joint(fits[-1])
        else:
            found.figures = {
                "Survival: observed and fitted.": lambda p: p.survival(fits[-1])
            } | found.figures
    return found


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
    found.verdict += life._blocks()[: -len(life.warnings) or None]
    found.warnings += life.warnings[len(fit.warnings) :]
    found.record["life"] = fields(life, "mean", "quantiles", "acceleration")
    if numeric_stresses(verdict.model._spec):
        found.figures = {"Life against stress.": lambda p: p.life(fit, at=at)} | found.figures


def _effect_record(effect: Effect) -> dict[str, Any]:
    return fields(effect, "table", "prob_drift_fell", "horizon")


def _response_record(response: Response) -> dict[str, Any]:
    return fields(response, "latency", "peak", "duration") | {
        "table": response.table.to_dict("records")
    }


def _add_estimate(found: Findings, estimate: Estimate, model: Any) -> None:
    method = estimate._label.lower()
    found.details += estimate._core_blocks()
    found.record[method] = fields(
        estimate, "params", "se", "loglik", "aic", "at_boundary", "converged"
    )
    found.record[method]["interval"] = estimate.summary()[["lower", "upper"]]
    if method == "map":
        found.details += ["Priors:", model.priors]
        found.record["priors"] = model.priors
    elif estimate.converged and "drift_ratio" in estimate._profiled_names():
        found.figures["The profile likelihood of the drift ratio."] = lambda p: p.profile(estimate)


def _add_posterior(found: Findings, verdict: Any) -> None:
    posterior, effect = verdict.posterior, verdict.effect
    found.save = posterior.save
    found.details += posterior._core_blocks()
    found.record |= {
        "posterior": {"summary": posterior.summary(), "divergences": posterior._draws.divergences},
        "priors": posterior.priors,
    }
    if verdict.bayes_factor is not None:
        names = ("log_bf10", "se", "log_evidence", "log_evidence_null")
        found.record["bayes_factor"] = fields(verdict.bayes_factor, *names)
    if effect is None:
        return
    found.details += [Heading("Effect of the intervention"), *effect._notes, effect.table]
    found.record["effect"] = _effect_record(effect)
    first = {"Survival: observed, fitted and counterfactual.": lambda p: p.survival(posterior)}
    if verdict.response is None:
        first = {"The drift ratio: posterior against prior.": lambda p: p.effect(posterior)} | first
    found.figures = first | found.figures
