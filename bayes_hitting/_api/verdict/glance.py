"""The verdict on one screen: the conclusion, one table, and the warnings that bear on it."""

from ..._designs.mean_times import GAIN
from ..._display import Block, Caution, Heading, Lines, as_text, number
from ..._doubts import Confirmation, Doubt, Misfit, Remark, Results, bearing_on, first_sentence
from ..._errors import counted
from ..._prediction.cures import CURED
from ..._prediction.life_figures import UseConditions
from ..._specification.covariates import bare_name
from ..._specification.nulls import coefficients_of
from ..._words import listed
from . import life_wording
from .decision import Decision, Ground
from .distributions import Distributions, JointFigure
from .evidence import Evidence, deciding_test, is_contradicted, model_fits
from .figures import Figure, agree
from .headlines import BASELINE, LANDMARKS
from .wording import conclusion_in_words, reason

MOST_LINES = 25
_MOST_WARNINGS = 3
_MOST_ROWS = 6
_FEWEST_COEFFICIENTS = 3  # that are shown below many lives
_LONGEST_NAME = 18  # of a user's term
_SHORT_UNITS = {"milliseconds": "ms", "microseconds": "µs"}
_OF_GROUND = {
    Ground.LIKELIHOOD_RATIO_TEST: Results.LIKELIHOOD_RATIO_TEST | Results.CHECK,
    Ground.FAILED_FIT: Results.LIKELIHOOD_RATIO_TEST,
    Ground.BAYES_FACTOR: Results.BAYES_FACTOR | Results.CHECK,
    Ground.CHAINS_DISAGREE: Results.BAYES_FACTOR,
}


def at_a_glance(found: Evidence, decision: Decision, where_the_rest_is: str) -> list[Block]:
    spec = found.model._spec
    conclusion = conclusion_in_words(found, decision).removeprefix("these data leave it ")
    why = reason(found, decision.ground, is_brief=True)
    size = spec.design.describe_size(spec.rows)
    blocks: list[Block] = [Heading(f"Verdict: {conclusion}"), f"{size}; {why}."]
    use = _use_conditions(found)
    if use is not None and decision.ground is Ground.NOTHING_TO_TEST:
        blocks = [Heading("Verdict: the life of these units"), f"{size}."]
    elif use is not None:
        blocks.append(f"Life {use.schedule.describe()}:")
    if names := _names_shown(found):
        rows = [_row(found, name) for name in names]
        blocks.append(Lines(["", "to report (95% limits)", "source"], rows))
    if found._distributions is None:
        blocks.append(_comparison(found))
    else:
        blocks += life_wording.sentences(found._distributions)
    blocks += filter(None, [_richer_model(found), _parameters(found)])
    if decision.conclusion == "no_effect_seen":
        where = "the limits show" if set(names) - {BASELINE} else "the details say"
        blocks.append(f"An effect is not ruled out: {where} how large it may be.")

    groups = _merged(_bearing_on_the_screen(found, decision))[:_MOST_WARNINGS]
    return _with_warnings_that_fit(blocks, groups, len(found.warnings), where_the_rest_is)


# The table.


def _use_conditions(found: Evidence) -> UseConditions | None:
    if found._distributions is None:
        return None
    return found._distributions.use


def _names_shown(found: Evidence) -> list[str]:
    spec = found.model._spec
    names = list(found._figures)
    if (use := _use_conditions(found)) is not None:
        lives = [name for name in names if name in use.names]
        coefficients = [name for name in names if name in spec.layout.coefficients]
        return lives + coefficients[: max(_MOST_ROWS - len(lives), _FEWEST_COEFFICIENTS)]
    if spec.design.has_intervention:  # then the coefficients only adjust, unless they modify it
        names = [name for name in names if not name.startswith(("drift[", "noise["))]
    elif found._term is not None:
        tested = set(map(bare_name, coefficients_of(spec, found._term)))
        names = [name for name in names if bare_name(name) in tested]
    return names[:_MOST_ROWS]


def _row(found: Evidence, name: str) -> list[str]:
    figure = found._figures[name]
    return [_label(found, name), figure.reported.in_words(), _source(found, name, figure)]


def _label(found: Evidence, name: str) -> str:
    unit = found.model._spec.time_unit or ""
    unit = _SHORT_UNITS.get(unit, unit)
    if of_life := life_wording.label_of(name, unit):
        return of_life
    if name == GAIN:
        return f"Time gained within {found._horizon:g} {unit}".rstrip()
    if name in CURED:
        return f"Share {name.replace('_', ' ')} it"
    if name == "peak":
        return "Peak, over the baseline" if BASELINE in found._figures else "Peak drift ratio"
    if name in LANDMARKS and unit:
        return f"{_in_words(name).capitalize()} in {unit}"
    kind, _, term = name.removesuffix("]").partition("[")
    if len(term) > _LONGEST_NAME:
        term = f"{term[: _LONGEST_NAME // 2 - 1]}..{term[1 - _LONGEST_NAME // 2 :]}"
    if kind == "hazard_ratio" and term:
        return f"Hazard ratio, {term}"
    if term:
        return f"{kind}[{term}]"
    return _in_words(kind).capitalize()


def _in_words(name: str) -> str:
    return name.replace("_", " ")


def _source(found: Evidence, name: str, figure: Figure) -> str:
    if isinstance(figure, JointFigure):
        assert found._distributions is not None
        return life_wording.source_of(found._distributions, figure)
    if not figure.is_by_model:
        return figure.source
    if figure.agree:
        return "model, confirmed"
    fits = model_fits(found) and not is_contradicted(found)
    response = found.response
    if figure.is_of_richer_model:
        assert found.richer is not None
        fits = found.richer.check.passed
        response = found.richer.response
    is_beyond_data = name == GAIN and found._horizon > found.model._spec.rows.until.max()
    if fits and (name in CURED or is_beyond_data):
        return f"{figure.source}, extrapolated"
    if fits:
        return figure.source
    if name in LANDMARKS and response is not None and response._is_confirmed:
        return f"{figure.source}, approximate"
    return f"{figure.source}, unreliable"


# The sentences below it.


def _comparison(found: Evidence) -> str:
    """What the second opinion and the fit check say of the model."""
    if compared := _comparison_of_responses(found):
        return compared
    gain = found._figures.get(GAIN)
    if gain is None or gain.model is None or gain.second is None:
        return _fit_check(found)
    if not gain.agree:
        text = f"The model's time gained, {gain.model.in_words()}, disagrees with the data."
        if found.check is not None and found.check._miscount:
            text += f" {found.check._miscount}"
        return text
    if not gain.is_by_model:
        text = f"The model's time gained, {gain.model.in_words()}, is not contradicted"
        if gain.model_fits:
            return f"{text}."
        return f"{text}, but the model does not fit, and the data do not show that effect."
    text = f"With no model the time gained is {gain.second.in_words()}, which confirms the model's."
    if not model_fits(found):
        return f"{text} The model does not fit in every respect, so its limits may be too narrow."
    return text


def _comparison_of_responses(found: Evidence) -> str:
    figures = {name: found._figures[name] for name in LANDMARKS if name in found._figures}
    if not any(figure.second for figure in figures.values()):
        return ""
    if not any(figure.model for figure in figures.values()):
        return "These figures are the observed rate's; the model gives none."
    confirmed = [_in_words(name) for name, figure in figures.items() if figure.agree]
    disputed = [
        f"{_in_words(name)} of {number(figure.model.estimate, 3)}"
        for name, figure in figures.items()
        if figure.model is not None and figure.agree is False
    ]
    sentences = []
    if confirmed:
        sentences.append(f"The observed rate confirms the model's {listed(confirmed)}.")
    if disputed:
        sentences.append(f"The observed rate disagrees with the model's {listed(disputed)}.")
    if any(figure.is_by_model for figure in figures.values()) and not model_fits(found):
        sentences.append(
            "The model does not fit in every respect, so its limits may be too narrow."
        )
    return " ".join(sentences)


def _fit_check(found: Evidence) -> str:
    if not model_fits(found):
        text = "The model does not fit"
    elif found.check is None:
        text = "The model's fit was only screened"
    else:
        text = "The model passes its fit check"
    if any(figure.model for figure in found._figures.values()):
        return f"{text}, and its figures have no second opinion."
    return f"{text}."


def _richer_model(found: Evidence) -> str:
    if found.richer is None:
        return ""
    own = vars(found.model._spec.family.arguments)
    richer = vars(found.richer.posterior.model._spec.family.arguments)
    changed = {name: value for name, value in richer.items() if value != own[name]}
    if richer["response"] is not None:
        changed.pop("variance", None)  # which is implied
    arguments = ", ".join(f"{name}={value!r}" for name, value in changed.items())
    text = f"A richer model predicts better: {arguments}."
    gain = found._gain_in_richer_model
    if gain is None or found._figures[GAIN].agree is not False:
        return text
    second = found._figures[GAIN].second
    assert second is not None
    if agree(gain, second):
        return f"{text} It agrees, with {gain.in_words()}."
    return f"{text} It disagrees too, with {gain.in_words()}."


def _shows_parameters(found: Evidence) -> bool:
    """The paper's four, in the paper's design."""
    spec = found.model._spec
    if found.posterior is None and not (found.estimate and found.estimate.converged):
        return False
    return spec.design.at_random_moment and spec.family.windows is None


def _parameters(found: Evidence) -> str:
    if not _shows_parameters(found):
        return ""
    names = ["mu1", "var1", "mu2", "var2"]
    if found.posterior is not None:
        lead = "Posterior means"
        values = found.posterior.summary()["mean"]
    else:
        assert found.estimate is not None
        lead = "Estimates"
        values = found.estimate._table["estimate"]
    listed = ", ".join(f"{name} = {number(values[name], 3)}" for name in names)
    return f"{lead}: {listed}."


# The warnings.


def _bearing_on_the_screen(found: Evidence, decision: Decision) -> list[Doubt]:
    if found._distributions is not None:
        return _bearing_on_lives(found, found._distributions, decision)
    shown = (
        Results.MODEL_FREE_TEST | Results.PREDICTION | _OF_GROUND.get(decision.ground, Results(0))
    )
    if found.posterior is None:
        shown |= Results.ESTIMATE
    else:
        shown |= Results.POSTERIOR
    if _shows_parameters(found):
        shown |= Results.PARAMETERS
    doubts = bearing_on(shown, found.warnings)
    if found.richer is not None and any(x.is_of_richer_model for x in found._figures.values()):
        own = [x for x in found.richer.check.warnings if x not in found.warnings]
        for doubt in bearing_on(Results.POSTERIOR, own):
            doubts.append(Doubt(f"In the richer model: {doubt}", Results.POSTERIOR))
    # The table and its sentences have said those already.
    doubts = [doubt for doubt in doubts if not isinstance(doubt, Misfit | Confirmation)]
    is_confirmed = any(figure.agree for figure in found._figures.values())
    if is_contradicted(found) and not is_confirmed:  # no figure of the model's is to be reported
        return bearing_on(Results.MODEL_FREE_TEST, doubts)
    return doubts


def _bearing_on_lives(found: Evidence, weighed: Distributions, decision: Decision) -> list[Doubt]:
    """The figures are not the model's own, so of its warnings only its test's can count."""
    of_test = bearing_on(Results.MODEL_FREE_TEST, found.warnings)
    of_test += bearing_on(Results.OF_MODEL, found.model._spec.doubts())
    test = deciding_test(found)
    if decision.ground in _OF_GROUND and test is not None:
        of_test += test.warnings
    of_test = [doubt for doubt in of_test if not isinstance(doubt, Remark)]
    return list(dict.fromkeys(weighed.doubts + of_test))


def _merged(doubts: list[Doubt]) -> list[list[Doubt]]:
    """Those that bear on the same results go together. The sampler's come first."""
    groups: dict[Results, list[Doubt]] = {}
    for doubt in sorted(doubts, key=lambda doubt: doubt.bears_on != Results.OF_DRAWS):
        groups.setdefault(doubt.bears_on, []).append(doubt)
    return list(groups.values())


def _with_warnings_that_fit(
    blocks: list[Block], groups: list[list[Doubt]], total: int, where_the_rest_is: str
) -> list[Block]:
    """With their remedies if there is room, and else without; and then fewer of them."""
    groups = [list(group) for group in groups]
    with_remedies = True
    while True:
        cautions = []
        for *earlier, last in groups:
            ending = last if with_remedies else first_sentence(last)
            cautions.append(Caution(" ".join([*map(first_sentence, earlier), ending])))
        rest = "The fits"
        if (hidden := total - sum(map(len, groups))) > 0:
            rest += f" and {counted(hidden, 'more note')}"
        screen = [*blocks, *cautions, f"{rest} are {where_the_rest_is}."]
        if not groups or len(as_text(screen).splitlines()) <= MOST_LINES:
            return screen
        if with_remedies:
            with_remedies = False
            continue
        # Shorten the longest group, and the last of those first.
        max(reversed(groups), key=len).pop()
        groups = [group for group in groups if group]
