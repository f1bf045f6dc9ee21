"""Put the evidence on a repair or a service into words."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._api.estimate import Estimate
from .._diagnostics.fit_check import findings_of
from .._display import Block, Caution, Heading, listed, p_value, percent, without_warnings
from .._families.restored import FRAILTY, restoration_of
from .._io.report import Plot
from .._life_tests.wording import SHAPE_LABELS, source_of, which_count
from .._verdict.decision import Basis, Decision, decide
from .._verdict.report.account import Account, SummaryTable
from .._verdict.report.conclusion import sentence
from .._warnings import Kind, WarningRecord, without_notes
from .actions import maintenance_of, rate_coefficients, restorations_of
from .evidence import (
    ANY_EFFECT,
    CHANGES_RATE,
    LEAVES_WEAR,
    RATE_RATIO,
    REMOVES_WEAR,
    MaintenanceEvidence,
)
from .trend import describe_statistic, describe_trend, trend_in_words

_FEWEST_COMPARABLE = 5  # failures
_NOTES_TO_SHOW = (Kind.MINIMAL_REPAIR, Kind.TIED_FAILURES)
# The table's intervals already say what these would.
_SEEN_IN_TABLE = (Kind.BOUNDARY, Kind.WEAKLY_IDENTIFIED)


def account_of(found: MaintenanceEvidence) -> Account:
    decision = decide(found.facts)
    comments = _on_the_action(found, decision)
    if found.model_fits:
        comments += _on_ageing(found) + _on_one_schedule(found)
    comments += _on_the_fit(found)
    account = Account(
        decision=decision,
        cause=f"the {found.action}",
        effect_in_words=_what_it_does(found),
        reason=_reason(found, decision.basis),
        table=_table(found),
        comments=comments,
        warnings=_summary_warnings(found),
        preface=f"Below, 'the model' has the {found.candidates[0].name} distribution.",
        findings=comments,
        not_ruled_out="",
        tables=_tables(found),
        record={
            "action": found.action,
            "distribution": found.candidates[0].distribution,
            "pvalues": _pvalues(found),
            "trend": {"statistic": found.trend.statistic, "pvalue": found.trend.pvalue},
            "mean_failures": found.trend.mean_failures.reset_index().to_dict("records"),
        },
        plots=_plots(found),
    )
    trend = describe_trend(found.trend)
    if maintenance_of(found.spec, "This verdict").services or np.isnan(found.trend.pvalue):
        return replace(account, comments=[*comments, trend], findings=[*comments, trend])
    caption = f"{describe_statistic(found.trend)}. {sentence(found, account)}"
    return replace(account, heading=trend_in_words(found.trend), caption=caption, lead=trend)


def _what_it_does(found: MaintenanceEvidence) -> str:
    does = []
    if found.shows(REMOVES_WEAR):
        does.append("makes a unit younger, and so worse" if _hazard_falls(found) else REMOVES_WEAR)
    if found.shows(CHANGES_RATE):
        does.append(_change_of_rate(found))
    if not does and CHANGES_RATE not in found.tests:
        return f"the {found.action} has an effect"
    if not does:
        return f"the {found.action} has an effect, but the data cannot tell which kind"
    return f"the {found.action} {' and '.join(does)}"


def _change_of_rate(found: MaintenanceEvidence) -> str:
    ratios = [x.reported.estimate for name, x in found.estimates.items() if _is_rate_ratio(name)]
    if not ratios:
        return CHANGES_RATE
    return "slows wear" if ratios[0] < 1 else "speeds wear up"


def _is_rate_ratio(name: str) -> bool:
    return name.startswith(f"{RATE_RATIO}[")


def _reason(found: MaintenanceEvidence, basis: Basis) -> str:
    if basis is Basis.DISTRIBUTIONS_DIFFER:
        finding = " or ".join(found.distributions_showing(ANY_EFFECT))
        return (
            f"an effect is seen with the {finding} distribution, but not with every one that fits"
        )
    if basis is Basis.LIKELIHOOD_RATIO_TEST:
        return f"likelihood-ratio test, {p_value(found.deciding_test.pvalue)}"
    return {Basis.MISFIT: "the model does not fit", Basis.FAILED_FIT: "a fit did not converge"}[
        basis
    ]


def _on_the_action(found: MaintenanceEvidence, decision: Decision) -> list[Block]:
    """Give the answer to each question, with its p-value."""
    if decision.basis is not Basis.LIKELIHOOD_RATIO_TEST:
        return []

    def p(question: str) -> str:
        return p_value(found.least_significant(question).pvalue)

    removes = found.shows(REMOVES_WEAR)
    changes = found.shows(CHANGES_RATE)
    if decision.conclusion == "no_effect_seen":
        if removes or changes:
            return ["One kind of effect is significant on its own, so the evidence is borderline."]
        if found.estimates[restoration_of(found.action)].reported[1:] == (0, 1):
            return ["The data cannot tell how much wear it removes: perhaps none, and perhaps all."]
        return []
    if not (removes or changes) and CHANGES_RATE in found.tests:
        return [
            f"It may remove wear ({p(REMOVES_WEAR)}) or change the rate of wear "
            f"({p(CHANGES_RATE)}): either one alone explains the data."
        ]

    if not removes:
        sentences = [f"No removal of wear was seen ({p(REMOVES_WEAR)})."]
    elif _hazard_falls(found):
        sentences = [f"Its restoration is above 0 ({p(REMOVES_WEAR)})."]
    elif found.shows(LEAVES_WEAR):
        sentences = [f"It removes wear ({p(REMOVES_WEAR)}), but not all ({p(LEAVES_WEAR)})."]
    else:
        sentences = [f"It removes wear ({p(REMOVES_WEAR)}), and perhaps all ({p(LEAVES_WEAR)})."]
    if changes:
        sentences.append(
            f"The rate of wear changes at the first {found.action} ({p(CHANGES_RATE)})."
        )
    elif CHANGES_RATE in found.tests:
        sentences.append(f"No change in the rate of wear was seen ({p(CHANGES_RATE)}).")
    return [" ".join(sentences)]


def _hazard_falls(found: MaintenanceEvidence) -> bool:
    return found.weibull_shape is not None and found.weibull_shape.upper < 1


def _on_ageing(found: MaintenanceEvidence) -> list[Block]:
    """Say so if the hazard does not rise with age, as a restoration then means something else."""
    shape = found.weibull_shape
    if shape is None or shape.lower > 1:
        return []
    if _hazard_falls(found):
        return [
            Caution(
                f"The hazard falls with age: the Weibull shape is {shape.in_words()}. A "
                "restoration then brings back early failures, and is no benefit. Failures that "
                "come in clusters, or become rarer for another reason, can look the same."
            )
        ]
    return [
        f"The hazard may not rise with age: the Weibull shape is {shape.in_words()}. If it is "
        "constant, there is no wear to remove."
    ]


def _on_one_schedule(found: MaintenanceEvidence) -> list[Block]:
    """Warn of a change of rate if units with and without the action hardly ran side by side."""
    if not found.distributions_showing(CHANGES_RATE):
        return []
    record = maintenance_of(found.spec, "This verdict")
    has_had_it = record.since_first(found.action)
    earliest, latest = record.start[has_had_it].min(), record.stop[~has_had_it].max()
    is_comparable = record.failed & (record.stop > earliest) & (record.stop <= latest)
    if found.spec.rows.counts @ is_comparable >= _FEWEST_COMPARABLE:
        return []
    return [
        Caution(
            f"All the units had their first {found.action} at about the same age, so a change of "
            "rate there cannot be told from a life of another shape."
        )
    ]


def _on_the_fit(found: MaintenanceEvidence) -> list[Block]:
    assert found.check is not None
    choice = which_count(found.candidates)
    if found.check.passed:
        return [f"{choice} It passes its fit check."]
    return [choice, Caution(f"Do not report these estimates. {findings_of(found.check)}")]


def _table(found: MaintenanceEvidence) -> SummaryTable:
    labels = {name: f"Wear removed by {x}" for name, x in restorations_of(found.spec).items()}
    labels |= dict.fromkeys(filter(_is_rate_ratio, found.estimates), f"Rate after {found.action}")
    labels[FRAILTY] = "Variance between units"
    repeated: tuple[str, ...] = ()
    if any(map(_is_rate_ratio, found.estimates)):
        repeated = rate_coefficients(found.spec, found.action)
    cells = {
        name: [estimate.reported.in_words(), source_of(estimate)]
        for name, estimate in found.estimates.items()
        if name not in repeated
    }
    header = [f"estimate ({percent(found.question.level)} interval)", "source"]
    return SummaryTable(header, cells, labels | SHAPE_LABELS)


def _summary_warnings(found: MaintenanceEvidence) -> list[WarningRecord]:
    warnings = found.all_warnings
    serious = [x for x in without_notes(warnings) if x.kind not in _SEEN_IN_TABLE]
    return serious + [x for x in warnings if x.kind in _NOTES_TO_SHOW]


def _pvalues(found: MaintenanceEvidence) -> pd.DataFrame:
    rows = {
        question: {name: test.pvalue for name, test in tests.items()}
        for question, tests in found.tests.items()
    }
    return pd.DataFrame.from_dict(rows, "index")


def _tables(found: MaintenanceEvidence) -> list[Block]:
    ranking = pd.DataFrame(
        [(x.loglik, x.is_ruled_out) for x in found.candidates],
        [x.distribution for x in found.candidates],
        ["loglik", "ruled_out"],
    )
    names = listed(x.name for x in found.plausible)
    return [
        Heading("The three distributions"),
        ranking,
        f"The reported intervals span the profile-likelihood intervals of the {names}. The largest "
        f"p-value in each row says whether the {found.action}:",
        _pvalues(found),
        *without_warnings(found.trend),
    ]


def _plots(found: MaintenanceEvidence) -> dict[str, Plot]:
    if isinstance(found.fit, Estimate) and not found.fit.converged:
        return {}
    return {"The mean number of failures: observed and fitted.": Plot("failures", found.fit)}
