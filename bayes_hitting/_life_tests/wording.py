"""Put the evidence on segments into words."""

import re

from .._api.estimate import Estimate
from .._api.internals import specification_of
from .._api.posterior import Posterior
from .._diagnostics.fit_check import departing_level
from .._display import Block, Caution, Heading, listed, number, p_value, percent, short_unit
from .._families.lifetime_distributions import IN_WORDS
from .._hypotheses.likelihood_ratio import describe_likelihood_ratio
from .._hypotheses.model_free import coefficients_to_test
from .._intervals import DEFAULT_LEVEL, SIGNIFICANCE_LEVEL
from .._io.report import Plot
from .._nonparametric.cox import HAZARD_RATIO, name_of_hazard_ratio
from .._specification.covariates import bare_name, plain_name
from .._verdict.decision import Basis, Decision, decide, results_behind
from .._verdict.estimates import ReportedEstimate
from .._verdict.evidence import warnings_in
from .._verdict.report.account import Account, SummaryTable
from .._warnings import Results, WarningRecord, bearing_on, without_notes
from .distributions import LOGLIK_MARGIN, Candidate, Distributions
from .estimates import JointEstimate
from .evidence import LifeEvidence
from .level_tests import EQUAL_SHAPES, FORMULA
from .stresses import numeric_stresses

SHAPE_LABELS = {
    "shape": "Weibull shape",
    "sd_of_log": "Lognormal sd of log",
    "k": "Inverse Gaussian k",
}
_VOLTAGE = re.compile(r"volt|(?<![a-z])(kv|vpm|v(?![a-z]))", re.IGNORECASE)
_FEW_FAILURES = 10  # with fewer, a fit check can find only a gross misfit
_MOST_LIVES_AND_COEFFICIENTS = 6
_FEWEST_COEFFICIENTS = 3  # that are shown below many lives


def account_of(found: LifeEvidence) -> Account:
    decision = decide(found.facts)
    compared = found.distributions
    heading = caption = ""
    if compared.use is not None and decision.basis is Basis.NOTHING_TO_TEST:
        heading = "the life of these units"
    elif compared.use is not None:
        caption = f"Life {compared.use.schedule.describe()}:"
    return Account(
        decision=decision,
        cause=_cause(found),
        effect_in_words=_association(found),
        reason=_reason(found, decision.basis),
        heading=heading,
        caption=caption,
        table=_table(found),
        comments=_on_distributions(compared) + _if_borderline(found, decision),
        warnings=_summary_warnings(found, decision),
        preface=_preface(found),
        findings=_on_distributions(compared),
        not_ruled_out="",
        tables=_tables(compared),
        record={"distributions": _record(compared)},
        plots=_plots(compared),
    )


def _preface(found: LifeEvidence) -> str:
    compared = found.distributions
    text = f"Below, 'the model' has the {compared.best.name} distribution, which fits best."
    if compared.best.is_own or compared.own.is_ruled_out or not (found.test or found.bayes_factor):
        return text
    return f"{text} The tests of no effect are with the {compared.own.name}, which was given."


# The conclusion. Only where lives are asked for are the covariates known to be stresses.


def _cause(found: LifeEvidence) -> str:
    if found.question.term is not None:
        return f"the term {found.question.term}"
    if found.distributions.use is not None:
        return "the stress"
    return found.spec.design.wording.words.cause


def _tested_coefficients(found: LifeEvidence) -> list[str]:
    names = coefficients_to_test(found.spec, found.question.term) or found.spec.layout.coefficients
    return [bare_name(name) for name in names]


def _association(found: LifeEvidence) -> str:
    if found.distributions.use is not None:
        return f"the life depends on {_cause(found)}"
    name, *others = _tested_coefficients(found)
    ratio = found.estimates.get(name_of_hazard_ratio(name))
    if others or ratio is None:
        return f"the hazard was associated with {_cause(found)}"
    return f"the hazard {'fell' if ratio.reported.estimate < 1 else 'rose'} with {plain_name(name)}"


def _reason(found: LifeEvidence, basis: Basis) -> str:
    """Return the reason for the conclusion, if another distribution has a part in it."""
    if basis is Basis.DISTRIBUTIONS_DIFFER:
        finding = " or ".join(found.others_finding_effect)
        return (
            f"an effect is seen with the {finding} distribution, but not with every one that fits"
        )
    if basis is Basis.LIKELIHOOD_RATIO_TEST and not found.tests[0].candidate.is_own:
        candidate, test = found.tests[0]
        return f"{describe_likelihood_ratio(test)}, with the {candidate.name} distribution"
    return ""


# One screen.


def _table(found: LifeEvidence) -> SummaryTable:
    cells = {
        name: [found.estimates[name].reported.in_words(), source_of(found.estimates[name])]
        for name in _rows_to_show(found)
    }
    labels = SHAPE_LABELS | _engineers_words(found)
    if (use := found.distributions.use) is not None:
        unit = short_unit(found.spec.time_unit)
        for name in use.quantile_names:
            labels[name] = f"{name.capitalize()} life" + (f" in {unit}" if unit else "")
        for name, time in zip(use.names[len(use.probabilities) :], use.times, strict=True):
            labels[name] = f"Reliability at {time:.10g} {unit}".rstrip()
    return SummaryTable(
        [f"estimate ({percent(found.question.level)} interval)", "source"], cells, labels
    )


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
        elif found.distributions.use is not None:
            labels[name] = f"Exponent of {column}"
    return labels


def _is_life_test(found: LifeEvidence) -> bool:
    """Whether the covariates are known to be stresses, of which a hazard ratio says little."""
    return found.distributions.use is not None or bool(_engineers_words(found))


def _rows_to_show(found: LifeEvidence) -> list[str]:
    names = list(found.estimates)
    if (use := found.distributions.use) is not None:
        lives = [name for name in names if name in use.names]
        coefficients = [name for name in names if name in found.spec.layout.coefficients]
        room = max(_MOST_LIVES_AND_COEFFICIENTS - len(lives), _FEWEST_COEFFICIENTS)
        return lives + [name for name in names if name in SHAPE_LABELS] + coefficients[:room]
    if _is_life_test(found):
        return [name for name in names if not name.startswith(HAZARD_RATIO)]
    tested = _tested_coefficients(found)
    names = [x for x in names if x.startswith(HAZARD_RATIO) or bare_name(x) in tested]
    return sorted(
        names, key=lambda name: (not name.startswith(HAZARD_RATIO), bare_name(name) not in tested)
    )


def source_of(estimate: ReportedEstimate) -> str:
    if not isinstance(estimate, JointEstimate):
        return "Cox's model"
    if not estimate.is_reliable:
        return "model, unreliable"
    if len(estimate.each) == 1:
        return estimate.source
    return f"{len(estimate.each)} distributions"


def _summary_warnings(found: LifeEvidence, decision: Decision) -> list[WarningRecord]:
    """Return the warnings about the estimates, the data and the deciding test."""
    others = [] if _is_life_test(found) else bearing_on(Results.MODEL_FREE, found.all_warnings)
    others += bearing_on(Results.OF_MODEL, found.spec.warnings())
    if results_behind(decision.basis):
        others += warnings_in(found.deciding_test)
    return list(dict.fromkeys(found.distributions.warnings + without_notes(others)))


def _on_distributions(compared: Distributions) -> list[Block]:
    """Say which distributions count, whether the choice matters, and whether the best one fits."""
    if not compared.best.intervals:
        return []
    choice = " ".join(
        filter(None, [which_count(compared.candidates), _whether_it_matters(compared)])
    )
    if compared.is_reliable:
        return [f"{choice} {_passes(compared)}"]
    if compared.check.passed:  # a warning below says what is wrong with the fit
        return [f"{choice} Do not rely on the model's rows."]
    fault = departing_level(compared.check)
    if compared.use is None:  # the units may be patients, and Cox's estimates stand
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
    tested = [found.estimates.get(f"drift[{name}]") for name in _tested_coefficients(found)]
    if decision.conclusion == "undecided" or found.question.level != DEFAULT_LEVEL:
        return []
    if len(tested) != 1 or tested[0] is None or not tested[0].reported.has_limits:
        return []
    if tested[0].reported.excludes(0) == (decision.conclusion == "effect"):
        return []
    return ["The test and the coefficient's interval disagree, so the evidence is borderline."]


def which_count(candidates: list[Candidate]) -> str:
    kept = [candidate.name for candidate in candidates if not candidate.is_ruled_out]
    dropped = [candidate.name for candidate in candidates if candidate.is_ruled_out]
    if len(kept) == 1:
        return f"The {kept[0]} distribution fits clearly better than the {listed(dropped)}."
    text = f"The model's intervals allow for the {listed(kept)} distributions"
    if dropped:
        text += f"; the data rule out the {dropped[0]}"
    return f"{text}. The estimates are the {kept[0]}'s, which fits best."


def _whether_it_matters(compared: Distributions) -> str:
    if len(compared.plausible) == 1:
        return ""
    for name, estimate in compared.estimates().items():
        if estimate.depends_on_choice:
            ranked = sorted(estimate.each.items(), key=lambda pair: pair[1].estimate)
            low, high = (
                f"{number(interval.estimate, 3)} if {whose}"
                for whose, interval in (ranked[0], ranked[-1])
            )
            return f"The choice matters: {name} is {low}, and {high}."
    return "The choice hardly matters here."


def _passes(compared: Distributions) -> str:
    """Say that the check was passed, and what it could not test."""
    spec = specification_of(compared.own.model)
    text = f"The {compared.best.name} passes its fit check"
    if spec.rows.counts @ spec.rows.event_observed < _FEW_FAILURES:
        return f"{text}, which says little with so few events."
    if not spec.covariates:
        return f"{text}."
    pvalue = compared.check.table["pvalue"].get(EQUAL_SHAPES, 1.0)
    if pvalue <= SIGNIFICANCE_LEVEL:
        return (
            f"{text} as a whole, but its test of equal shapes gives {p_value(pvalue)}: compare the "
            "slopes in plots.probability."
        )
    if untested := [x for x in (FORMULA, EQUAL_SHAPES) if x not in compared.check.table.index]:
        return f"{text}, which could not test {' or '.join(untested)}."
    return f"{text}, with its tests of the formula and of equal shapes."


# The full report.


def _tables(compared: Distributions) -> list[Block]:
    level = percent(compared.level)
    if isinstance(compared.best.fit, Posterior):
        kind = f"posterior medians, with {level} credible intervals"
    else:
        kind = (
            f"maximum-likelihood estimates, with {level} profile intervals widened for few events"
        )
    blocks: list[Block] = [Heading("The three distributions"), compared.ranking()]
    blocks.append(
        f"One is ruled out if its log-likelihood is more than {LOGLIK_MARGIN:g} below the best. "
        f"Below are {kind}."
    )
    for candidate in compared.plausible:
        if candidate.intervals:
            blocks += [f"With the {candidate.name} distribution:", candidate.table()]
    return blocks


def _record(compared: Distributions) -> dict[str, object]:
    return {
        x.distribution: {"loglik": x.loglik, "ruled_out": x.is_ruled_out, "figures": x.table()}
        for x in compared.candidates
    }


def _plots(compared: Distributions) -> dict[str, Plot]:
    fit = compared.best_fit
    if isinstance(fit, Estimate) and not fit.converged:
        return {}
    spec = specification_of(fit)
    name = IN_WORDS[spec.family.arguments.distribution]
    at = None if compared.use is None else compared.use.at
    plots = {f"The probability plot of the {name} distribution.": Plot("probability", fit, at)}
    if at is not None and numeric_stresses(spec):
        plots[f"Life against stress, if {name}."] = Plot("life", fit, at)
    plots["Survival: observed and fitted."] = Plot("survival", fit)
    return plots
