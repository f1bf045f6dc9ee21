"""What the command line reports beyond a verdict: a comparison, lives and plans."""

from argparse import Namespace

import pandas as pd

from .._api.comparison import compare
from .._api.model import Model
from .._display import Block, Heading, cautions, format_probability, without_warnings
from .._errors import InputError
from .._io.report import Report
from .._life_tests.evidence import LifeEvidence
from .._life_tests.life import life
from .._maintenance.evidence import MaintenanceEvidence
from .._maintenance.model import MaintenanceModel
from .._paths import write_text
from .._verdict.verdict import Verdict
from .._warnings import Kind, WarningRecord, warn
from .inputs import numbers_from, sampling_from, source_name, stresses_from

_SHOWN = ["parameters", "loglik", "aic", "pvalue", "log_evidence", "probability", "elpd_loo"]


def comparison(model: Model, options: Namespace) -> Report:
    sampling = sampling_from(options)
    table = compare(model, method=options.method, random_seed=options.seed, **sampling)
    legend = "Lower aic and higher log_evidence and elpd_loo are better; pvalue tests no effect."
    if options.method == "nuts":
        error = table["log_evidence_se"].max()
        legend += f" log_evidence has a Monte Carlo error of up to {error:.1g}."
    return Report(
        f"Models for {source_name(options)}",
        details=[
            model._spec.overview(),
            table.filter(_SHOWN),
            legend,
            "Priors of the model as given:",
            model.priors,
        ],
        verdict=[Heading("Verdict"), _ranking(table)],
        record={"n": model._spec.rows.units, "models": table},
        save=lambda path: write_text(path, table.to_csv()),
    )


def _ranking(table: pd.DataFrame) -> str:
    if "probability" not in table:
        return "These are point estimates, whose fit was not checked. --method nuts checks it."
    if table["probability"].isna().any():
        return "The models cannot be ranked by their marginal likelihood; the warnings say why."
    best = table["probability"].idxmax()
    evidence = table["log_evidence"]
    probability_of_best = format_probability(table["probability"].max())
    is_null = evidence.index.str.startswith("no_effect")
    if not is_null.any():
        return (
            f"The most probable distribution is '{best}' (probability {probability_of_best}). "
            "'bayes-hitting fit' allows for every distribution that the data do not rule out."
        )
    gain = evidence[~is_null].max() - evidence[is_null].max()
    return (
        f"The most probable model is '{best}' (probability {probability_of_best}). "
        f"The log Bayes factor of the best model with an effect over no effect is {gain:.2f}."
    )


def add_life(report: Report, verdict: Verdict, is_saved: bool) -> None:
    """Add the best distribution's life to the details, and warn of saving one that is ruled out."""
    found = verdict._account.found
    if not isinstance(found, LifeEvidence):
        return
    if found.use is not None and found.best.fits:
        best = found.fit_of(found.best)._source
        at, level = found.question.at, found.question.level
        report.details += life(best, at, None, list(found.use.probabilities), level)._tables()
    if is_saved and found.own.is_ruled_out:
        fact = f"--save keeps the {found.own.name} fit, which the data rule out."
        advice = f"To save the best one, give --distribution {found.best.distribution}."
        warn(WarningRecord(Kind.DISTRIBUTION_RULED_OUT, fact, advice))


def wants_plans(model: Model, options: Namespace) -> bool:
    """Return whether plans were asked for, and refuse flags that could not give them."""
    is_maintained = isinstance(model, MaintenanceModel)
    if options.intervals is not None and not is_maintained:
        raise InputError("--intervals is for maintained units. Add --log or --action.")
    if options.intervals is not None and options.horizon is None:
        raise InputError("--intervals needs --horizon, the time up to which failures are counted.")
    if not is_maintained or options.horizon is None:
        return False
    if options.method in ("mle", "map"):
        raise InputError(f"--horizon needs a posterior, and --method {options.method} draws none.")
    return True


def add_plans(report: Report, verdict: Verdict, options: Namespace) -> None:
    found = verdict._account.found
    assert isinstance(found, MaintenanceEvidence)
    plans = verdict.posterior.expected_failures(
        options.horizon,
        numbers_from(options, "intervals"),
        action=found.action if found.action in found.record.services else None,
        at=stresses_from(options),
        level=options.level,
    )
    notes = [x for x in plans.warnings if x not in verdict.posterior.warnings]
    blocks = [*without_warnings(plans), *cautions(notes)]
    verdict_summary = report.summary
    assert verdict_summary is not None

    def summary(where_the_rest_is: str) -> list[Block]:
        return verdict_summary(where_the_rest_is) + blocks

    report.summary = summary
    report.details += blocks
    table = plans.table.reset_index().to_dict("records")
    report.record["expected_failures"] = {"time": plans.time, "plans": table}
