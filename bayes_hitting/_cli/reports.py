"""What the command line reports beyond a verdict: a comparison, a screen, lives and plans."""

from argparse import Namespace

import pandas as pd

from .._api.comparison import compare
from .._api.internals import draws_or_maximum_of, specification_of
from .._api.model import Model
from .._display import Block, Heading, cautions, format_probability, tables_of, without_warnings
from .._errors import InputError, counted, printable, wrapped
from .._inference.mcmc.options import SamplingOptions
from .._intervals import SIGNIFICANCE_LEVEL
from .._io.report import Plot, Report
from .._laws.numerics import Seed
from .._life_tests.evidence import LifeEvidence
from .._life_tests.life import life
from .._maintenance.evidence import MaintenanceEvidence
from .._paths import write_text
from .._verdict.verdict import Verdict, evidence_of
from .._warnings import Kind, WarningRecord, warn
from .inputs import numbers_from, stresses_from

_SHOWN = ["parameters", "loglik", "aic", "pvalue", "log_evidence", "probability", "elpd_loo"]
_STARTS_A_FORMULA = ("=", "+", "-", "@")


def comparison_report(model: Model, title: str, seed: Seed, sampling: SamplingOptions) -> Report:
    table = compare(model, random_seed=seed, **sampling)
    return Report(
        title,
        details=[
            specification_of(model).overview(),
            table.filter(_SHOWN),
            "Lower aic and higher log_evidence and elpd_loo are better; pvalue tests no effect. "
            f"log_evidence has a Monte Carlo error of up to {table['log_evidence_se'].max():.1g}.",
            "Priors of the model as given:",
            model.priors,
        ],
        verdict=[Heading("Verdict"), _ranking(table)],
        record={"n": specification_of(model).rows.units, "models": table},
        save=lambda path: write_text(path, table.to_csv()),
    )


def _ranking(table: pd.DataFrame) -> str:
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


def screen_report(table: pd.DataFrame, title: str, is_saved: bool) -> Report:
    """Return the report of a screen, which prints the CSV table, or a summary if that is saved."""
    flat = table.reset_index(allow_duplicates=True)
    text = flat.map(_as_text).rename(columns=_as_text).to_csv(index=False, lineterminator="\n")
    summary: list[Block] = [Heading(title), _summary(table)]
    named = table.set_axis([", ".join(map(str, key)) for key in table.index.to_frame().to_numpy()])
    plots = {}
    if not _is_by_phase(table):
        plots["The responses, sorted by latency."] = Plot("population", table)
        plots["The rates over time."] = Plot(
            "population", table, SIGNIFICANCE_LEVEL, None, "heatmap"
        )
    return Report(
        title,
        verdict=summary,
        details=[named],
        record={"rows": flat.astype(object).map(_as_json).to_dict("records")},
        plots=plots,
        save=lambda path: write_text(path, text),
        plain=wrapped(_summary(table)) if is_saved else text.rstrip(),
    )


def _as_text(cell: object) -> object:
    """Escape a cell that a spreadsheet would otherwise run as a formula."""
    if not isinstance(cell, str):
        return cell
    if cell.lstrip().startswith(_STARTS_A_FORMULA) and pd.isna(pd.to_numeric(cell, "coerce")):
        return f"'{printable(cell)}"
    return printable(cell)


def _as_json(cell: object) -> object:
    return cell if isinstance(cell, int | float) else str(cell)


def _is_by_phase(table: pd.DataFrame) -> bool:
    return "start" in table


def _summary(table: pd.DataFrame) -> str:
    if _is_by_phase(table):
        responses = int((table.index.get_level_values(-1) == 1).sum())
        return (
            f"{counted(len(table), 'phase')} in {counted(responses, 'response')}, each with a "
            f"p-value of at most {SIGNIFICANCE_LEVEL:g}."
        )
    units = table.groupby(level=0, sort=False, dropna=False)
    responding = int((units["qvalue"].min() <= SIGNIFICANCE_LEVEL).sum())
    text = f"Of {counted(units.ngroups, 'unit')}, {responding} responded"
    if "qvalue_difference" in table:
        differing = int((units["qvalue_difference"].min() <= SIGNIFICANCE_LEVEL).sum())
        text += f" in some condition, and {differing} told the conditions apart"
    text += f", at a false discovery rate of {SIGNIFICANCE_LEVEL:.0%}."
    if noted := int((table["note"] != "").sum()):
        text += f" See the note column for {counted(noted, 'row')} of {len(table)}."
    return text


def add_life(report: Report, verdict: Verdict) -> None:
    """Add the best distribution's mean life and acceleration factors to the report's details."""
    evidence = evidence_of(verdict)
    if not isinstance(evidence, LifeEvidence):
        return
    compared = evidence.distributions
    if (use := compared.use) is not None and compared.check.passed:
        best = draws_or_maximum_of(compared.best_fit)
        found = life(best, use.at, None, list(use.probabilities), compared.level)
        report.details += tables_of(found)


def warn_if_saving_a_ruled_out_distribution(verdict: Verdict) -> None:
    evidence = evidence_of(verdict)
    if isinstance(evidence, LifeEvidence) and evidence.distributions.own.is_ruled_out:
        compared = evidence.distributions
        warn(
            WarningRecord(
                Kind.DISTRIBUTION_RULED_OUT,
                f"--save keeps the {compared.own.name} fit, which the data rule out.",
                f"To save the best one, give --distribution {compared.best.distribution}.",
            )
        )


def wants_plans(model: Model, options: Namespace) -> bool:
    """Return whether plans were asked for, and refuse flags that could not give them."""
    is_maintained = specification_of(model).design.structure.maintenance is not None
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
    found = evidence_of(verdict)
    assert isinstance(found, MaintenanceEvidence)
    assert found.posterior is not None
    maintenance = found.spec.design.structure.maintenance
    assert maintenance is not None
    plans = found.posterior.expected_failures(
        options.horizon,
        numbers_from(options, "intervals"),
        action=found.action if found.action in maintenance.services else None,
        at=stresses_from(options),
        level=options.level,
    )
    notes = [x for x in plans.warnings if x not in found.posterior.warnings]
    blocks = [*without_warnings(plans), *cautions(notes)]
    verdict_summary = report.summary
    assert verdict_summary is not None

    def summary(where_the_rest_is: str) -> list[Block]:
        return verdict_summary(where_the_rest_is) + blocks

    report.summary = summary
    report.details += blocks
    table = plans.table.reset_index().to_dict("records")
    report.record["expected_failures"] = {"time": plans.time, "plans": table}
