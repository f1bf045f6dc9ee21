"""What follows a verdict's summary: the tables, the JSON and the plots of its evidence."""

from ..._api.estimate import Estimate
from ..._api.posterior import Posterior
from ..._display import Block, Heading
from ..._families.lifetime_distributions import IN_WORDS
from ..._io.report import Plot, fields
from ..._prediction.stresses import numeric_stresses
from ..evidence import Evidence
from ..life_test import wording as life_wording
from ..life_test.distributions import Distributions
from ..richer import RicherFit

_TEST_FIELDS = ("statistic", "df", "pvalue", "calibration")
_FIELDS = {  # of each result, in the JSON
    "model_free_test": ("statistic", "pvalue", "method", "hazard_ratio"),
    "model_free_effect": ("method", "table", "horizon", "proportional_hazards"),
    "test": _TEST_FIELDS,
    "randomization_test": _TEST_FIELDS,
    "bootstrap_test": _TEST_FIELDS,
    "bayes_factor": ("log_bf10", "se", "log_evidence", "log_evidence_null"),
    "effect": ("table", "prob_drift_fell", "horizon"),
    "response": ("latency", "peak", "duration"),
    "check": ("passed", "verdict", "table"),
}
_ESTIMATE_FIELDS = ("params", "se", "loglik", "aic", "at_boundary", "converged")


def details_of(found: Evidence, richer: RicherFit | None) -> list[Block]:
    spec = found.model._spec
    blocks: list[Block] = [spec.overview(), spec.legend()]
    if found.estimate is not None:
        blocks += found.estimate._core_blocks()
        if found.estimate._label == "MAP":
            blocks += ["Priors:", found.model.priors]
    if found.posterior is not None:
        blocks += found.posterior._core_blocks()
    if found.effect is not None:
        blocks += [Heading("Effect of the intervention"), *found.effect._notes, found.effect.table]
    if found.model_free_effect is not None:
        blocks += found.model_free_effect._body()
    if found.check is not None:
        blocks += [Heading("Fit check"), found.check.table]
    if found._distributions is not None:
        blocks += life_wording.details(found._distributions)
    if richer is not None:
        blocks += [Heading("The richer model"), richer.posterior.model._spec.overview()]
        blocks.append(richer.posterior._table)
        if richer.effect is not None:
            blocks.append(richer.effect.table)
        blocks.append(richer.check.table)
    return blocks


def record_of(found: Evidence, richer: RicherFit | None) -> dict[str, object]:
    spec = found.model._spec
    record: dict[str, object] = {"n": spec.rows.units, "model": spec.overview()}
    record.update(
        _records(found, "model_free_test", "test", "randomization_test", "bootstrap_test")
    )
    if (estimate := found.estimate) is not None:
        interval = estimate._table[["lower", "upper"]].astype(float)
        record[estimate._label.lower()] = dict(
            fields(estimate, *_ESTIMATE_FIELDS), interval=interval
        )
        if estimate._label == "MAP":
            record["priors"] = found.model.priors
    if (posterior := found.posterior) is not None:
        record["posterior"] = {
            "summary": posterior.summary(),
            "divergences": posterior._draws.divergences,
        }
        record["priors"] = posterior.priors
    record.update(
        _records(found, "bayes_factor", "effect", "model_free_effect", "response", "check")
    )
    if (weighed := found._distributions) is not None:
        record["distributions"] = {
            x.distribution: {"loglik": x.loglik, "ruled_out": x.is_ruled_out, "figures": x.table()}
            for x in weighed.candidates
        }
    if richer is not None:
        results = _records(richer, "check", "effect", "response")
        record["richer"] = {"call": richer.call, "elpd_gain": richer.elpd_gain, **results}
    return record


def _records(owner: Evidence | RicherFit, *names: str) -> dict[str, dict[str, object]]:
    """Of those of the named results that it has."""
    records = {}
    for name in names:
        if (result := getattr(owner, name)) is not None:
            records[name] = fields(result, *_FIELDS[name])
    if "response" in records and owner.response is not None:
        records["response"]["table"] = owner.response.table.to_dict("records")
    return records


def plots_of(found: Evidence, richer: RicherFit | None) -> dict[str, Plot]:
    """By caption, the most telling first."""
    design = found.model._spec.design
    fits = [fit for fit in (found.estimate, found.posterior) if fit is not None]
    fit = fits[-1]
    converged = isinstance(fit, Posterior) or fit.converged
    plots: dict[str, Plot] = {}
    if found.model_free_effect is not None and found.model_free_effect._arms is not None:
        caption = "Survival with and without the intervention, with the model's curves dashed."
        plots[caption] = Plot("survival", found)
    if found._distributions is not None:
        plots |= _plots_of_lives(found._distributions)
    if richer is not None and richer.response is not None:
        plots["The drift ratio over time, in the richer model."] = Plot(
            "response", richer.posterior
        )
    if found.response is not None:
        plots["The drift ratio over time."] = Plot("response", fit)
    if found.effect is not None:
        plots["Survival: observed, fitted and counterfactual."] = Plot("survival", fit)
    if found.effect is not None and found.response is None:
        plots["The effect: posterior against prior."] = Plot("effect", fit)
    if _has_profile_of_drift_ratio(found.estimate):
        plots["The profile likelihood of the drift ratio."] = Plot("profile", found.estimate)
    if found.check is not None:
        caption = "Residuals: if the model fits, the curve stays near the band."
        plots[caption] = Plot("residuals", found.check)
    if richer is not None:
        plots["Survival in the richer model."] = Plot("survival", richer.posterior)
    if converged:
        plots["The estimates, with 95% intervals."] = Plot("estimates", *fits)
    if converged and design.offers("plots.joint"):
        plots["The data over the fitted density."] = Plot("joint", fit)
    return plots


def _plots_of_lives(weighed: Distributions) -> dict[str, Plot]:
    fit = weighed.fit_to_show
    if isinstance(fit, Estimate) and not fit.converged:
        return {}
    spec = fit._source.spec
    name = IN_WORDS[spec.family.arguments.distribution]
    at = None if weighed.use is None else weighed.use.at
    plots = {f"The probability plot of the {name} distribution.": Plot("probability", fit, at)}
    if at is not None and numeric_stresses(spec):
        plots[f"Life against stress, if {name}."] = Plot("life", fit, at)
    plots["Survival: observed and fitted."] = Plot("survival", fit)
    return plots


def _has_profile_of_drift_ratio(estimate: Estimate | None) -> bool:
    if estimate is None or not estimate.converged or estimate._label != "MLE":
        return False
    return "drift_ratio" in estimate._profiled_names()
