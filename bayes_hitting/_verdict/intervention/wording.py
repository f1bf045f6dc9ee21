"""Put the evidence on an intervention into words."""

from ..._api.internals import printed_table
from ..._display import Block, listed, number, percent, qualifier, short_unit
from ..._hypotheses.bayes_factor import describe_odds
from ..._hypotheses.likelihood_ratio import describe_likelihood_ratio
from ..._nonparametric.arms import GAIN
from ..._nonparametric.cox import HAZARD_RATIO
from ..._prediction.effects import CURED, describe_effect
from ..._prediction.response import describe_response
from ..._prediction.target import Target
from ..._warnings import ABOUT_CONVERGENCE, Results, WarningRecord, bearing_on, says_misfit
from ..decision import Basis, Decision, decide, results_behind
from ..report.account import Account, SummaryTable
from .estimates import BASELINE, RESPONSE_FEATURES
from .evidence import InterventionEvidence

_PAPERS_PARAMETERS = ("mu1", "var1", "mu2", "var2")
_BY_THE_MODEL = (Basis.LIKELIHOOD_RATIO_TEST, Basis.BAYES_FACTOR, Basis.DISTRIBUTIONS_DIFFER)


def account_of(found: InterventionEvidence) -> Account:
    decision = decide(found.facts)
    return Account(
        decision=decision,
        cause=found.spec.design.wording.words.cause,
        effect_in_words=_effect_in_words(found),
        reason=_reason_with_rivals(found, decision),
        table=_table(found),
        comments=[*_rivals(found), _standing_of_model(found), *_parameters(found)],
        warnings=_summary_warnings(found, decision),
        findings=_size_of_effect(found),
        not_ruled_out=_not_ruled_out(found),
    )


def _effect_in_words(found: InterventionEvidence) -> str:
    direction = _direction(found)
    if found.spec.design.wording.shows_cause:
        return ": ".join(filter(None, ["the intervention had an effect", direction]))
    if direction:
        return f"{direction} with the intervention than without it"
    return "the timing of events differed with the intervention"


def _direction(found: InterventionEvidence) -> str:
    """Return the effect's direction, by Cox's hazard ratio or else by a significant time gained."""
    if (ratio := found.estimates.get(HAZARD_RATIO)) is not None:
        is_later = ratio.reported.estimate < 1
    elif (gain := found.estimates.get(GAIN)) and gain.is_reliable and gain.reported.excludes(0):
        is_later = gain.reported.estimate > 0
    else:
        return ""
    return f"events came {'later' if is_later else 'sooner'}"


def _reason_with_rivals(found: InterventionEvidence, decision: Decision) -> str:
    if not found.plausible or decision.basis not in _BY_THE_MODEL:
        return ""
    deciding = found.plausible[found.least_convinced]
    if deciding.deciding_test is not None:
        result = describe_likelihood_ratio(deciding.deciding_test)
    else:
        assert deciding.bayes_factor is not None
        result = f"the data are {describe_odds(deciding.bayes_factor)}"
    text = f"with the {found.least_convinced}, {result}"
    if decision.basis is Basis.DISTRIBUTIONS_DIFFER:
        return f"{text}; but an effect is found with the {listed(found.finding_effect)}"
    return text


# One screen.


def _rivals(found: InterventionEvidence) -> list[str]:
    if not found.plausible:
        return []
    return [
        "Only the assumed shape tells an effect from ageing here. So the conclusion and the "
        "first column allow for each lifetime distribution that the data do not rule out: the "
        f"{listed(list(found.plausible))}."
    ]


def _hides_model(found: InterventionEvidence) -> bool:
    """Return whether the model is rejected, and the observed rate can stand in for it."""
    return BASELINE in found.estimates and not found.model_is_reliable


def _table(found: InterventionEvidence) -> SummaryTable:
    level = percent(found.question.level)
    kind = "CI" if found.posterior is None else "credible"
    cells = {
        name: [
            row.model_free.in_words() if row.model_free else _mark_of_model(found, name),
            row.model.in_words() if row.model else "",
        ]
        for name, row in found.estimates.items()
        if not name.startswith(("drift[", "noise["))  # which only adjust
    }
    header = [f"estimate ({level} CI)", f"the model ({level} {kind})"]
    if _hides_model(found):
        cells = {name: row[:1] for name, row in cells.items() if found.estimates[name].model_free}
        header.pop()
    return SummaryTable(header, cells, _labels(found))


def _mark_of_model(found: InterventionEvidence, name: str) -> str:
    if not found.estimates[name].is_reliable:
        return "model only, unreliable"
    if found.estimates[name].each:
        return found.estimates[name].reported.in_words()
    if name in CURED or found.horizons.get(name, 0) > found.spec.rows.r_end.max():
        return "model only, extrapolated"
    return "model only"


def _labels(found: InterventionEvidence) -> dict[str, str]:
    unit = short_unit(found.spec.time_unit)
    labels = {name: f"Proportion {name.replace('_', ' ')} it" for name in CURED}
    for name, horizon in found.horizons.items():
        labels[name] = f"RMST difference at {horizon:g} {unit}".rstrip()
    if unit:
        for name in RESPONSE_FEATURES:
            labels[name] = f"{name.replace('_', ' ').capitalize()} in {unit}"
        labels[BASELINE] = f"Baseline rate per {unit.removesuffix('s') if len(unit) > 2 else unit}"
    labels["peak"] = (
        "Peak, over the baseline" if BASELINE in found.estimates else "Peak drift ratio"
    )
    return labels


def _standing_of_model(found: InterventionEvidence) -> str:
    """Return what speaks against the model. No comparison can confirm it."""
    if found.disputed:
        return "The model disagrees with the data, so do not rely on its estimates."
    if not found.model_fits and found.facts.model_fits:
        return "The given model does not fit, so rely on the first column alone."
    if not found.model_fits:
        return "The model does not fit, so do not rely on its estimates."
    if found.check is None:
        return "The model's fit was not checked in full, as nothing was sampled."
    return "The model passes its fit check."


def _shows_parameters(found: InterventionEvidence) -> bool:
    """Return whether this is the paper's model in the paper's design, and was fitted."""
    if found.posterior is None and not (found.estimate and found.estimate.converged):
        return False
    return found.spec.design.at_random_moment and found.spec.family.windows is None


def _parameters(found: InterventionEvidence) -> list[str]:
    if not _shows_parameters(found):
        return []
    lead = "Estimates" if found.posterior is None else "Posterior means"
    values = printed_table(found.fit).iloc[:, 0]
    pairs = ", ".join(f"{name} = {number(values[name], 3)}" for name in _PAPERS_PARAMETERS)
    return [f"{lead}: {pairs}."]


def _summary_warnings(found: InterventionEvidence, decision: Decision) -> list[WarningRecord]:
    shown = Results.MODEL_FREE | Results.PREDICTION | results_behind(decision.basis)
    if found.posterior is None:
        shown |= Results.ESTIMATE
    else:
        shown |= Results.POSTERIOR
    if _shows_parameters(found):
        shown |= Results.PARAMETERS
    # The sentence below the table has spoken of any misfit already.
    warnings = [x for x in bearing_on(shown, found.all_warnings) if not says_misfit([x])]
    if _hides_model(found):
        return bearing_on(Results.MODEL_FREE, warnings)
    if found.disputed:  # the model's other faults no longer matter
        return [
            x for x in warnings if x.bears_on & Results.MODEL_FREE or x.kind in ABOUT_CONVERGENCE
        ]
    return warnings


# The full report.


def _size_of_effect(found: InterventionEvidence) -> list[Block]:
    mark = qualifier(found.model_is_reliable)
    blocks: list[Block] = []
    if found.response is not None:
        blocks.append(f"Response{mark}: {describe_response(found.response)}")
        if not found.spec.family.is_curve:
            blocks.append(found.response.table)
    effect = ""
    if found.effect is not None:
        effect = describe_effect(found.effect)
    elif found.response is None and found.estimate is not None and found.estimate.converged:
        effect = " ".join([*Target().describe(found.spec), _estimated_effect(found)])
    if effect:
        blocks.append(f"Effect{mark}: {effect}")
    return blocks


def _estimated_effect(found: InterventionEvidence) -> str:
    if not found.spec.identifies_effect:
        return "It cannot be estimated, as s is 0 in every row."
    if found.spec.family.can_cure:
        return (
            "The table of estimates has the time gained. For the proportions cured, use sample()."
        )
    if "drift_ratio" not in found.estimates:
        return "There is no single estimate; see the interval of drift_ratio."
    ratio = found.estimates["drift_ratio"].model
    assert ratio is not None
    kind = "approximate credible" if found.question.method == "map" else "confidence"
    return (
        f"The drift is multiplied by {ratio.in_words()}, with a {percent(found.question.level)} "
        f"{kind} interval."
    )


def _not_ruled_out(found: InterventionEvidence) -> str:
    for name in (HAZARD_RATIO, GAIN):
        if (row := found.estimates.get(name)) is not None and row.reported.has_limits:
            _, lower, upper = (number(value, 3) for value in row.reported)
            what = name.replace("_", " ") + qualifier(row.is_reliable)
            return f"They are compatible with any {what} from {lower} to {upper}."
    if found.response is not None:
        return "The response's table shows which effects are compatible with them."
    return "No interval for the effect could be found, so it may be large."
