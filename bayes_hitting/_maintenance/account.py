"""Put the evidence on a repair or a service into words."""

import numpy as np
import pandas as pd

from .._diagnostics.fit_check import findings_of
from .._display import Block, Caution, Heading, listed, p_value, without_warnings
from .._families.restored import FRAILTY, is_rate_ratio, restoration_of
from .._intervals import SIGNIFICANCE_LEVEL
from .._io.report import Plot
from .._life_tests.distributions import table_with_sources, which_count
from .._verdict.account import Account, SummaryTable
from .._verdict.decision import Basis, Decision
from .._warnings import Kind, WarningRecord, without_notes
from .actions import rate_coefficients, restorations_of
from .evidence import CHANGES_RATE, LEAVES_WEAR, REMOVES_WEAR, MaintenanceEvidence
from .trend import describe_statistic, describe_trend, trend_in_words

_FEWEST_COMPARABLE = 5  # failures
_NOTES_TO_SHOW = (Kind.MINIMAL_REPAIR, Kind.TIED_FAILURES)
# The table's intervals already say what these would.
_SEEN_IN_TABLE = (Kind.BOUNDARY, Kind.WEAKLY_IDENTIFIED, Kind.SECOND_MAXIMUM)


class MaintenanceAccount(Account):
    evidence_class = MaintenanceEvidence
    found: MaintenanceEvidence

    def cause(self) -> str:
        return f"the {self.found.action}"

    def effect_in_words(self) -> str:
        found = self.found
        does = []
        if found.shows(REMOVES_WEAR):
            is_harm = _hazard_falls(found)
            does.append("makes a unit younger, and so worse" if is_harm else REMOVES_WEAR)
        if found.shows(CHANGES_RATE):
            does.append(_change_of_rate(found))
        if not does and CHANGES_RATE not in found.tests:
            return f"{self.cause()} has an effect"
        if not does:
            return f"{self.cause()} has an effect, but the data cannot tell which kind"
        return f"{self.cause()} {' and '.join(does)}"

    def _leads_with_trend(self) -> bool:
        """Return whether there is no service, so that the question is whether it gets worse."""
        return not (self.found.record.services or np.isnan(self.found.trend.pvalue))

    def sentence(self) -> str:
        if self._leads_with_trend():
            return f"{describe_trend(self.found.trend)} {super().sentence()}"
        return super().sentence()

    def opening(self) -> list[Block]:
        if not self._leads_with_trend():
            return super().opening()
        trend = self.found.trend
        caption = f"{describe_statistic(trend)}. {super().sentence()}"
        return [Heading(f"Verdict: {trend_in_words(trend)}"), f"{self.size()}.", caption]

    def table(self) -> SummaryTable:
        found = self.found
        labels = {name: f"Wear removed by {x}" for name, x in restorations_of(found.spec).items()}
        ratios = list(filter(is_rate_ratio, found.estimates))
        labels |= dict.fromkeys(ratios, f"Rate after {found.action}")
        labels[FRAILTY] = "Variance between units"
        repeated = rate_coefficients(found.spec, found.action) if ratios else ()
        return table_with_sources(found, (x for x in found.estimates if x not in repeated), labels)

    def comments(self) -> list[Block]:
        found = self.found
        comments = _on_the_action(found, self.decision)
        if found.own.fits:
            comments += _on_ageing(found) + _on_one_schedule(found)
        comments += _on_the_fit(found)
        if self._leads_with_trend():
            return comments
        return [*comments, describe_trend(found.trend)]

    def warnings(self) -> list[WarningRecord]:
        warnings = self.found.warnings
        serious = [x for x in without_notes(warnings) if x.kind not in _SEEN_IN_TABLE]
        return serious + [x for x in warnings if x.kind in _NOTES_TO_SHOW]

    def preface(self) -> list[Block]:
        return [f"Below, 'the model' has the {self.found.own.name} distribution."]

    def findings(self) -> list[Block]:
        return self.comments()

    def tables(self) -> list[Block]:
        found = self.found
        names = listed(x.name for x in found.plausible)
        return [
            Heading("The three distributions"),
            found.ranking(),
            f"The reported intervals span the profile-likelihood intervals of the {names}. The "
            f"largest p-value in each row says whether {self.cause()}:",
            _pvalues(found),
            *without_warnings(found.trend),
        ]

    def record(self) -> dict[str, object]:
        found = self.found
        return {
            "action": found.action,
            "distribution": found.own.distribution,
            "pvalues": _pvalues(found),
            "trend": {"statistic": found.trend.statistic, "pvalue": found.trend.pvalue},
            "mean_failures": found.trend.mean_failures.reset_index().to_dict("records"),
        }

    def plots(self, verdict: object) -> dict[str, Plot]:
        if not self.can_draw_fit():
            return super().plots(verdict)
        caption = "The mean number of failures: observed and fitted."
        return {caption: Plot("failures", verdict)} | super().plots(verdict)


def _change_of_rate(found: MaintenanceEvidence) -> str:
    ratios = [x.reported.estimate for name, x in found.estimates.items() if is_rate_ratio(name)]
    if not ratios:
        return CHANGES_RATE
    return "slows wear" if ratios[0] < 1 else "speeds wear up"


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
            "Either kind of effect alone explains the data. So neither is shown once the other is "
            f"allowed for: a removal of wear ({p(REMOVES_WEAR)}), or a change in its rate "
            f"({p(CHANGES_RATE)})."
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
    if not any(x.pvalue <= SIGNIFICANCE_LEVEL for x in found.tests.get(CHANGES_RATE, {}).values()):
        return []
    record = found.record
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
    assert found.own.check is not None
    choice = which_count(found.rivals)
    if found.own.check.passed:
        return [f"{choice} It passes its fit check."]
    return [choice, Caution(f"Do not report these estimates. {findings_of(found.own.check)}")]


def _pvalues(found: MaintenanceEvidence) -> pd.DataFrame:
    rows = {
        question: {name: test.pvalue for name, test in tests.items()}
        for question, tests in found.tests.items()
    }
    return pd.DataFrame.from_dict(rows, "index")
