"""The `fit` command: estimates, tests and checks, and the verdict that they add up to."""

from argparse import Namespace
from typing import Any

import numpy as np

from .._comparison.likelihood_ratio import randomization_obstacle
from .._display import Caution, Heading
from .._errors import InputError, warn
from .._front.model import Model
from .._front.overview import legend, overview
from .._laws.numerics import generator
from .._specification.nulls import restricted
from .inputs import model_from, sampling_from, source_name
from .output import Findings


def fields(result: Any, *names: str) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names}


def fit(options: Namespace) -> Findings:
    samples = options.method in ("both", "nuts")
    if options.save and not samples:
        raise InputError(f"--save writes a posterior, and --method {options.method} draws none.")
    model, rng = model_from(options), generator(options.seed)
    spec = model._spec
    found = Findings(f"Fit of {source_name(options)}", [overview(spec), legend(spec)])
    found.record = {"n": spec.rows.n, "model": overview(spec)}
    found.verdict = [Heading("Verdict: did the intervention change the process?")]

    fits: list[Any] = []
    closing: list[Any] = []
    if options.method != "nuts" and not (samples and spec.groups is not None):
        fits.append(_point_estimate(model, "map" if options.method == "map" else "mle", found))
    if samples:
        posterior, closing = _posterior(model, sampling_from(options), rng, found)
        fits.append(posterior)
    elif fits[0].converged:
        ratio = fits[0].params["mu2"] / fits[0].params["mu1"]
        if not spec.sees_effect:
            found.verdict.append("Effect: it cannot be estimated, as s is 0 in every row.")
        elif {"mu1", "mu2"} & set(fits[0].at_boundary):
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
    from .._comparison.evidence import bayes_factor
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
    if spec.rows.n <= 5000 and not spec.leak and not randomization_obstacle(spec):
        calibrations["randomization_test"] = "randomization"
    sentences = []
    for key, calibration in calibrations.items():
        test = model.likelihood_ratio_test(calibration=calibration, random_seed=rng)
        found.record[key] = fields(test, "statistic", "df", "pvalue", "calibration")
        sentences += [] if np.isnan(test.pvalue) else [test._sentence()]
    outcome = "; ".join(sentences) or "none; the warnings say why"
    found.verdict.append(f"Test of no effect: {outcome}.")
