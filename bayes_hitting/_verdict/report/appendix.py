"""What follows a verdict's summary: the tables, the JSON and the plots of its evidence."""

from ..._api.internals import draws_of, printed_table
from ..._api.posterior import Posterior
from ..._display import Block, Heading, tables_of
from ..._io.report import Plot, fields
from ..evidence import Evidence
from .account import Account

_TEST_FIELDS = ("statistic", "df", "pvalue", "calibration")
_FIELDS = {  # of each result, in the JSON
    "model_free_test": ("statistic", "pvalue", "method", "hazard_ratio"),
    "model_free_effect": ("method", "table", "horizon", "proportional_hazards", "phases"),
    "test": _TEST_FIELDS,
    "randomization_test": _TEST_FIELDS,
    "bootstrap_test": _TEST_FIELDS,
    "bayes_factor": ("log_bf10", "se", "log_evidence", "log_evidence_null"),
    "effect": ("table", "prob_drift_fell", "horizon"),
    "response": ("latency", "peak", "duration"),
    "check": ("passed", "verdict", "table"),
}
_ESTIMATE_FIELDS = ("params", "se", "loglik", "aic", "at_boundary", "converged")


def details_of(found: Evidence, account: Account) -> list[Block]:
    spec = found.spec
    blocks: list[Block] = [spec.overview(), spec.legend()]
    if found.estimate is not None:
        blocks += tables_of(found.estimate)
        if found.question.method == "map":
            blocks += ["Priors:", found.model.priors]
    if found.posterior is not None:
        blocks += tables_of(found.posterior)
    if found.effect is not None:
        blocks += tables_of(found.effect)
    if found.model_free_effect is not None:
        blocks += tables_of(found.model_free_effect)
    if found.check is not None:
        blocks += [Heading("Fit check"), found.check.table]
    blocks += account.tables
    return blocks


def record_of(found: Evidence, account: Account) -> dict[str, object]:
    spec = found.spec
    record: dict[str, object] = {"n": spec.rows.units, "model": spec.overview()}
    record.update(
        _records(found, "model_free_test", "test", "randomization_test", "bootstrap_test")
    )
    if (estimate := found.estimate) is not None:
        method = "map" if found.question.method == "map" else "mle"
        interval = printed_table(estimate)[["lower", "upper"]].astype(float)
        record[method] = dict(fields(estimate, *_ESTIMATE_FIELDS), interval=interval)
        if method == "map":
            record["priors"] = found.model.priors
    if (posterior := found.posterior) is not None:
        record["posterior"] = {
            "summary": posterior.summary(),
            "divergences": draws_of(posterior).divergences,
        }
        record["priors"] = posterior.priors
    record.update(
        _records(found, "bayes_factor", "effect", "model_free_effect", "response", "check")
    )
    record.update(account.record)
    return record


def _records(owner: Evidence, *names: str) -> dict[str, dict[str, object]]:
    """Return a record of each of the named results that the owner has."""
    records = {}
    for name in names:
        if (result := getattr(owner, name)) is not None:
            records[name] = fields(result, *_FIELDS[name])
    if "response" in records and owner.response is not None:
        records["response"]["table"] = owner.response.table.to_dict("records")
    return records


def plots_of(found: Evidence, account: Account) -> dict[str, Plot]:
    """Return the plots by caption, the most telling first."""
    design = found.spec.design
    fits = [fit for fit in (found.estimate, found.posterior) if fit is not None]
    fit = fits[-1]
    converged = isinstance(fit, Posterior) or fit.converged
    plots = dict(account.plots)
    if found.response is not None and design.rate_ratios is None:  # trains have a fuller plot
        plots["The drift ratio over time."] = Plot("response", fit)
    if found.effect is not None:
        plots["Survival: observed, fitted and counterfactual."] = Plot("survival", fit)
    if found.effect is not None and found.response is None:
        plots["The effect: posterior against prior."] = Plot("effect", fit)
    if _has_profile_of_drift_ratio(found):
        plots["The profile likelihood of the drift ratio."] = Plot("profile", found.estimate)
    if found.check is not None:
        caption = "Residuals: if the model fits, the curve stays near the band."
        plots[caption] = Plot("residuals", found.check)
    if converged:
        plots["The estimates, with 95% intervals."] = Plot("estimates", *fits)
    if converged and design.restrictions.offers("plots.joint"):
        plots["The data over the fitted density."] = Plot("joint", fit)
    return plots


def _has_profile_of_drift_ratio(found: Evidence) -> bool:
    if found.estimate is None or not found.estimate.converged or found.question.method == "map":
        return False
    family = found.spec.family
    return "drift_ratio" in family.drift_ratios and not family.changes_nothing
