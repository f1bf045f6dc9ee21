"""Put the evidence on segments into words."""

from ..._api.estimate import Estimate
from ..._api.internals import specification_of
from ..._api.posterior import Posterior
from ..._diagnostics.fit_check import FORMULA, fault_of_formula
from ..._display import Block, Caution, Heading, number, percent
from ..._families.lifetime_distributions import IN_WORDS
from ..._hypotheses.likelihood_ratio import describe_likelihood_ratio
from ..._hypotheses.model_free import tested_by
from ..._io.report import Plot
from ..._nonparametric.hazard_ratios import HAZARD_RATIO, name_of_hazard_ratio
from ..._prediction.stresses import numeric_stresses
from ..._specification.covariates import bare_name, plain_name
from ..._warning_kinds import Results
from ..._warnings import WarningRecord, bearing_on, without_notes
from ..._words import listed, short_unit
from ..decision import Basis, Decision, decide, results_behind
from ..estimates import ReportedEstimate
from ..evidence import warnings_in
from ..report.account import Account, ScreenTable
from .distributions import RULED_OUT, Distributions
from .estimates import JointEstimate
from .evidence import LifeEvidence

_MOST_LIVES_AND_COEFFICIENTS = 6
_FEWEST_COEFFICIENTS = 3  # that are shown below many lives


def account_of(found: LifeEvidence) -> Account:
    decision = decide(found.facts)
    weighed = found.distributions
    heading = caption = ""
    if weighed.use is not None and decision.basis is Basis.NOTHING_TO_TEST:
        heading = "the life of these units"
    elif weighed.use is not None:
        caption = f"Life {weighed.use.schedule.describe()}:"
    own = weighed.own.name
    return Account(
        decision=decision,
        cause=_cause(found),
        effect_in_words=_association(found),
        reason=_reason(found, decision.basis),
        heading=heading,
        caption=caption,
        table=_table(found),
        comments=_on_distributions(weighed),
        warnings=_bearing_on_the_screen(found, decision),
        preface=f"Below, 'the model' is the one that was given, with the {own} distribution.",
        findings=_on_distributions(weighed),
        not_ruled_out="",
        tables=_tables(weighed),
        record={"distributions": _record(weighed)},
        plots=_plots(weighed),
    )


# The conclusion. Only where lives are asked for are the covariates known to be stresses.


def _cause(found: LifeEvidence) -> str:
    if found.question.term is not None:
        return f"the term {found.question.term}"
    if found.distributions.use is not None:
        return "the stress"
    return found.spec.design.wording.words.cause


def _tested_coefficients(found: LifeEvidence) -> list[str]:
    names = tested_by(found.spec, found.question.term) or found.spec.layout.coefficients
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


def _table(found: LifeEvidence) -> ScreenTable:
    cells = {
        name: [found.estimates[name].reported.in_words(), _source(found.estimates[name])]
        for name in _rows_to_show(found)
    }
    labels = {}
    if (use := found.distributions.use) is not None:
        unit = short_unit(found.spec.time_unit)
        for name in use.quantile_names:
            labels[name] = f"{name.capitalize()} life" + (f" in {unit}" if unit else "")
        for name, time in zip(use.names[len(use.probabilities) :], use.times, strict=True):
            labels[name] = f"Reliability at {time:.10g} {unit}".rstrip()
    return ScreenTable(
        [f"estimate ({percent(found.question.level)} interval)", "source"], cells, labels
    )


def _rows_to_show(found: LifeEvidence) -> list[str]:
    names = list(found.estimates)
    if (use := found.distributions.use) is not None:
        lives = [name for name in names if name in use.names]
        coefficients = [name for name in names if name in found.spec.layout.coefficients]
        room = max(_MOST_LIVES_AND_COEFFICIENTS - len(lives), _FEWEST_COEFFICIENTS)
        return lives + coefficients[:room]
    tested = _tested_coefficients(found)
    names = [x for x in names if x.startswith(HAZARD_RATIO) or bare_name(x) in tested]
    return sorted(
        names, key=lambda name: (not name.startswith(HAZARD_RATIO), bare_name(name) not in tested)
    )


def _source(estimate: ReportedEstimate) -> str:
    if not isinstance(estimate, JointEstimate):
        return "Cox's model"
    if not estimate.is_reliable:
        return "model, unreliable"
    if len(estimate.each) == 1:
        return estimate.source
    return f"{len(estimate.each)} distributions"


def _bearing_on_the_screen(found: LifeEvidence, decision: Decision) -> list[WarningRecord]:
    """Return those of the estimates, the data and the deciding test, but not of the user's fit."""
    others = bearing_on(Results.MODEL_FREE, found.all_warnings)
    others += bearing_on(Results.OF_MODEL, found.spec.warnings())
    if results_behind(decision.basis):
        others += warnings_in(found.deciding_test)
    return list(dict.fromkeys(found.distributions.warnings + without_notes(others)))


def _on_distributions(weighed: Distributions) -> list[Block]:
    """Say which distributions count, whether the choice matters, and whether the best one fits."""
    if not weighed.best.intervals:
        return []
    choice = " ".join(filter(None, [_which_count(weighed), _whether_it_matters(weighed)]))
    if weighed.check.passed:
        return [f"{choice} {_passes(weighed)}"]
    fault = fault_of_formula(weighed.check)
    if weighed.use is None:  # the units may be patients, and Cox's estimates stand
        fault = fault or "Even the best distribution fails its fit check."
        return [choice, Caution(f"Do not rely on the model's rows. {fault}")]
    if fault:
        fault += " If those units failed by another mechanism, leave that level out."
    else:
        fault = (
            "Even the best distribution fails its fit check. Look at plots.probability for "
            "outliers, or for two ways of failing."
        )
    return [choice, Caution(f"Do not report these estimates. {fault}")]


def _which_count(weighed: Distributions) -> str:
    kept = [candidate.name for candidate in weighed.plausible]
    dropped = [candidate.name for candidate in weighed.candidates if candidate.is_ruled_out]
    if len(kept) == 1:
        return f"The {kept[0]} distribution fits clearly better than the {listed(dropped)}."
    text = f"The model's intervals allow for the {listed(kept)} distributions"
    if dropped:
        text += f"; the data rule out the {dropped[0]}"
    return f"{text}. The estimates are the {kept[0]}'s, which fits best."


def _whether_it_matters(weighed: Distributions) -> str:
    if len(weighed.plausible) == 1:
        return ""
    for name, estimate in weighed.estimates().items():
        if estimate.depends_on_choice:
            ranked = sorted(estimate.each.items(), key=lambda pair: pair[1].estimate)
            low, high = (
                f"{number(interval.estimate, 3)} if {whose}"
                for whose, interval in (ranked[0], ranked[-1])
            )
            return f"The choice matters: {name} is {low}, and {high}."
    return "The choice hardly matters here."


def _passes(weighed: Distributions) -> str:
    if FORMULA in weighed.check.table.index:
        return f"The {weighed.best.name} passes its fit check, and so does the formula."
    if specification_of(weighed.own.model).covariates:
        return f"The {weighed.best.name} passes its fit check, which could not test the formula."
    return f"The {weighed.best.name} passes its fit check."


# The full report.


def _tables(weighed: Distributions) -> list[Block]:
    level = percent(weighed.level)
    if isinstance(weighed.best.fit, Posterior):
        kind = f"posterior medians, with {level} credible intervals"
    else:
        kind = (
            f"maximum-likelihood estimates, with {level} profile intervals widened for few events"
        )
    blocks: list[Block] = [Heading("The three distributions"), weighed.ranking()]
    blocks.append(
        f"One is ruled out if its log-likelihood is more than {RULED_OUT:g} below the best. Below "
        f"are {kind}."
    )
    for candidate in weighed.candidates:
        if candidate.intervals:
            lead = f"With the {candidate.name} distribution"
            if candidate.is_ruled_out:
                lead += ", which is ruled out"
            blocks += [f"{lead}:", candidate.table()]
    if not weighed.best.is_own:
        blocks += [f"The fit check of the {weighed.best.name} distribution:", weighed.check.table]
    return blocks


def _record(weighed: Distributions) -> dict[str, object]:
    return {
        x.distribution: {"loglik": x.loglik, "ruled_out": x.is_ruled_out, "figures": x.table()}
        for x in weighed.candidates
    }


def _plots(weighed: Distributions) -> dict[str, Plot]:
    fit = weighed.fit_to_show
    if isinstance(fit, Estimate) and not fit.converged:
        return {}
    spec = specification_of(fit)
    name = IN_WORDS[spec.family.arguments.distribution]
    at = None if weighed.use is None else weighed.use.at
    plots = {f"The probability plot of the {name} distribution.": Plot("probability", fit, at)}
    if at is not None and numeric_stresses(spec):
        plots[f"Life against stress, if {name}."] = Plot("life", fit, at)
    plots["Survival: observed and fitted."] = Plot("survival", fit)
    return plots
