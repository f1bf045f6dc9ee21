"""Put the evidence on segments into words."""

import re

import pandas as pd

from .._diagnostics.fit_check import Check
from .._display import Block, Caution, Heading, number, p_value, percent, short_unit
from .._families.choice import LOGLIK_MARGIN
from .._intervals import DEFAULT_LEVEL, INTERVAL_COLUMNS, SIGNIFICANCE_LEVEL
from .._io.report import Plot
from .._nonparametric.cox import HAZARD_RATIO, name_of_hazard_ratio
from .._specification.formula import bare_name, plain_name
from .._verdict.account import Account, SummaryTable
from .._verdict.decision import Basis, Decision
from .._verdict.evidence import Candidate, warnings_in
from .._warnings import WarningRecord, without_notes
from .distributions import SHAPE_LABELS, table_with_sources, which_count
from .evidence import LifeEvidence
from .specification import EQUAL_SHAPES, FORMULA
from .stresses import numeric_stresses

_VOLTAGE = re.compile(r"volt|(?<![a-z])(kv|vpm|v(?![a-z]))", re.IGNORECASE)
_FEW_FAILURES = 10  # with fewer, a fit check can find only a gross misfit


class LifeAccount(Account):
    """Only where lives are asked for are the covariates known to be stresses."""

    evidence_class = LifeEvidence
    found: LifeEvidence

    def cause(self) -> str:
        if self.found.question.term is not None:
            return f"the term {self.found.question.term}"
        if self.found.use is not None:
            return "the stress"
        return super().cause()

    def effect_in_words(self) -> str:
        if self.found.use is not None:
            return f"the life depends on {self.cause()}"
        name, *others = map(bare_name, self.found.tested)
        ratio = self.found.estimates.get(name_of_hazard_ratio(name))
        if others or ratio is None:
            return f"the hazard was associated with {self.cause()}"
        change = "fell" if ratio.reported.estimate < 1 else "rose"
        return f"the hazard {change} with {plain_name(name)}"

    def opening(self) -> list[Block]:
        if self.found.use is None:
            return super().opening()
        if self.decision.basis is Basis.NOTHING_TO_TEST:
            return [Heading("Verdict: the life of these units"), f"{self.size()}."]
        return [*super().opening(), f"Life {self.found.use.schedule.describe()}:"]

    def table(self) -> SummaryTable:
        found = self.found
        labels = _engineers_words(found)
        if (use := found.use) is not None:
            unit = short_unit(found.spec.time_unit)
            for name in use.quantile_names:
                labels[name] = f"{name.capitalize()} life" + (f" in {unit}" if unit else "")
            for name, time in zip(use.names[len(use.probabilities) :], use.times, strict=True):
                labels[name] = f"Reliability at {time:.10g} {unit}".rstrip()
        return table_with_sources(found, _rows_to_show(found), labels)

    def comments(self) -> list[Block]:
        return self.findings() + _if_borderline(self.found, self.decision)

    def may_need_richer_model(self) -> bool:
        return not (self.found.best.fits or _check_of(self.found)._broken_assumption)

    def warnings(self) -> list[WarningRecord]:
        found = self.found
        others = found.spec.warnings() + self.warnings_of_conclusion()
        if not _is_life_test(found):
            others += warnings_in(found.model_free_test, found.model_free_effect)
        return found.own_warnings + without_notes(others)

    def preface(self) -> list[Block]:
        own, best = self.found.own, self.found.best
        text = f"Below, 'the model' has the {best.name} distribution, which fits best."
        if best is own or own.is_ruled_out or not (own.test or own.bayes_factor):
            return [text]
        return [f"{text} The tests of no effect are with the {own.name}, which was given."]

    def findings(self) -> list[Block]:
        return _on_distributions(self.found)

    def tables(self) -> list[Block]:
        level = percent(self.found.question.level)
        if self.found.own.posterior is not None:
            kind = f"posterior medians, with {level} credible intervals"
        else:
            kind = f"maximum-likelihood estimates, with {level} profile intervals"
            kind += " widened for few events"
        blocks: list[Block] = [Heading("The three distributions"), self.found.ranking()]
        blocks.append(
            f"One is ruled out if its log-likelihood is more than {LOGLIK_MARGIN:g} below the "
            f"best. Below are {kind}."
        )
        for candidate in self.found.plausible:
            if candidate.intervals:
                blocks += [f"With the {candidate.name} distribution:", _table_of(candidate)]
        return blocks

    def record(self) -> dict[str, object]:
        ranking = self.found.ranking().to_dict("index")
        for rival in self.found.rivals:
            ranking[rival.distribution]["figures"] = _table_of(rival)
        return {"distributions": ranking}

    def plots(self, verdict: object) -> dict[str, Plot]:
        if not self.can_draw_fit():
            return super().plots(verdict)
        best = self.found.best
        fit = self.found.fit_of(best)
        at = self.found.question.at
        caption = f"The probability plot of the {best.name} distribution."
        plots = {caption: Plot("probability", fit, at)}
        if at is not None and numeric_stresses(best.spec):
            plots[f"Life against stress, if {best.name}."] = Plot("life", fit, at)
        plots["Survival: observed and fitted."] = Plot("survival", fit)
        return plots | super().plots(verdict)


def _check_of(found: LifeEvidence) -> Check:
    assert found.best.check is not None
    return found.best.check


def _table_of(candidate: Candidate) -> pd.DataFrame:
    intervals = candidate.intervals
    return pd.DataFrame(list(intervals.values()), list(intervals), INTERVAL_COLUMNS)


def _engineers_words(found: LifeEvidence) -> dict[str, str]:
    """Name the coefficients of the usual life-stress relationships."""
    if (drift := found.spec.covariates.get("drift")) is None:
        return {}
    used = [name for term in drift.terms for name in drift.columns_of(term)]
    labels = {}
    for term, (name, *_) in drift.terms.items():
        column, *others = drift.columns_of(term)
        if others or used.count(column) > 1:  # then no one number describes the stress
            continue
        if re.fullmatch(r"arrhenius\([^:]*\)", term):
            labels[name] = "Activation energy, eV"
        elif term.replace("`", "").removeprefix("np.") != f"log({column})":
            continue
        elif _VOLTAGE.search(column):
            labels[name] = "Voltage exponent"
        elif found.use is not None:
            labels[name] = f"Exponent of {column}"
    return labels


def _is_life_test(found: LifeEvidence) -> bool:
    """Whether the covariates are known to be stresses, of which a hazard ratio says little."""
    return found.use is not None or bool(_engineers_words(found))


def _rows_to_show(found: LifeEvidence) -> list[str]:
    names = list(found.estimates)
    if (use := found.use) is not None:
        in_order = [*use.names, *SHAPE_LABELS, *found.spec.layout.coefficients]
        return [name for name in in_order if name in names]
    if _is_life_test(found):
        return [name for name in names if not name.startswith(HAZARD_RATIO)]
    tested = [bare_name(name) for name in found.tested]
    names = [x for x in names if x.startswith(HAZARD_RATIO) or bare_name(x) in tested]
    return sorted(
        names, key=lambda name: (not name.startswith(HAZARD_RATIO), bare_name(name) not in tested)
    )


def _on_distributions(found: LifeEvidence) -> list[Block]:
    """Say which distributions count, whether the choice matters, and whether the best one fits."""
    if not found.best.intervals:
        return []
    choice = " ".join(filter(None, [which_count(found.rivals), _whether_it_matters(found)]))
    if found.is_reliable:
        return [f"{choice} {_passes(found)}"]
    if found.best.fits:  # a warning below says what is wrong with the fit
        return [f"{choice} Do not rely on the model's rows."]
    fault = _check_of(found)._broken_assumption
    if found.use is None:  # the units may be patients, and Cox's estimates stand
        fault = fault or "Even the best distribution fails its fit check."
        return [choice, Caution(f"Do not rely on the model's rows. {fault}")]
    if fault:
        fault += " Leave out any level whose units failed by another mechanism."
    else:
        fault = (
            "Even the best distribution fails its fit check. Look at plots.probability for "
            "outliers, or for two ways of failing."
        )
    return [choice, Caution(f"Do not report these estimates. {fault}")]


def _if_borderline(found: LifeEvidence, decision: Decision) -> list[Block]:
    """Say so if the one tested coefficient's interval seems to contradict the conclusion."""
    tested = [found.estimates.get(name) for name in found.tested]
    if decision.conclusion == "undecided" or found.question.level != DEFAULT_LEVEL:
        return []
    if len(tested) != 1 or tested[0] is None or not tested[0].reported.has_limits:
        return []
    if tested[0].reported.excludes(0) == (decision.conclusion == "effect"):
        return []
    return ["The test and the coefficient's interval disagree, so the evidence is borderline."]


def _whether_it_matters(found: LifeEvidence) -> str:
    if len(found.plausible) == 1:
        return ""
    matter = [x for x in found.joint_estimates(found.is_reliable).values() if x.depends_on_choice]
    if not matter:
        return "The choice hardly matters here."
    most = max(matter, key=lambda estimate: estimate.spread)
    ranked = sorted(most.each.items(), key=lambda pair: pair[1].estimate)
    low, high = (
        f"{number(interval.estimate, 3)} if {whose}" for whose, interval in (ranked[0], ranked[-1])
    )
    return f"The choice matters: {most.name} is {low}, and {high}."


def _passes(found: LifeEvidence) -> str:
    """Say that the check was passed, and what it could not test."""
    spec = found.spec
    text = f"The {found.best.name} passes its fit check"
    if spec.rows.events < _FEW_FAILURES:
        return f"{text}, which says little with so few events."
    if not spec.covariates:
        return f"{text}."
    pvalue = _check_of(found).table["pvalue"].get(EQUAL_SHAPES, 1.0)
    if pvalue <= SIGNIFICANCE_LEVEL:
        return (
            f"{text} as a whole, but its test of equal shapes gives {p_value(pvalue)}: compare the "
            "slopes in plots.probability."
        )
    if untested := [x for x in (FORMULA, EQUAL_SHAPES) if x not in _check_of(found).table.index]:
        return f"{text}, which could not test {' or '.join(untested)}."
    return f"{text}, with its tests of the formula and of equal shapes."
