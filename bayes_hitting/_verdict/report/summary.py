"""The verdict on one screen: the conclusion, one table, and the warnings that bear on it."""

from ..._display import Block, Caution, Heading, Lines, as_text, number, p_value, percent
from ..._errors import counted
from ..._nonparametric.hazard_ratios import HAZARD_RATIO
from ..._nonparametric.results import SIGNIFICANCE_LEVEL
from ..._prediction.cures import CURED
from ..._specification.covariates import bare_name, plain_name
from ..._warnings import Misfit, Remark, Results, WarningRecord, bearing_on, first_sentence
from ..._words import listed
from ..decision import Basis, Decision
from ..estimates import Figure
from ..evidence import Evidence, deciding_test, disputed, model_fits, use_conditions
from ..intervention.estimates import BASELINE, LANDMARKS, horizons_of
from ..life_test import wording as life_wording
from ..life_test.distributions import Distributions, JointFigure
from .findings import conclusion_in_words, reason, tested_coefficients

MOST_LINES = 25
_MOST_WARNINGS = 3
_MOST_ROWS = 8
_MOST_LIVES_AND_COEFFICIENTS = 6
_FEWEST_COEFFICIENTS = 3  # that are shown below many lives
_LONGEST_NAME = 20  # of a user's term
_SHORT_UNITS = {"milliseconds": "ms", "microseconds": "µs"}
_OF_BASIS = {
    Basis.LIKELIHOOD_RATIO_TEST: Results.LIKELIHOOD_RATIO_TEST | Results.CHECK,
    Basis.FAILED_FIT: Results.LIKELIHOOD_RATIO_TEST,
    Basis.BAYES_FACTOR: Results.BAYES_FACTOR | Results.CHECK,
    Basis.CHAINS_DISAGREE: Results.BAYES_FACTOR,
}


def one_screen(
    found: Evidence, decision: Decision, where_the_rest_is: str, where_richer_is: str
) -> list[Block]:
    spec = found.model._spec
    conclusion = conclusion_in_words(found, decision).removeprefix("these data leave it ")
    why = reason(found, decision.basis, is_brief=True)
    size = spec.design.describe_size(spec.rows)
    blocks: list[Block] = [Heading(f"Verdict: {conclusion}"), f"{size}; {why}."]
    use = use_conditions(found)
    if use is not None and decision.basis is Basis.NOTHING_TO_TEST:
        blocks = [Heading("Verdict: the life of these units"), f"{size}."]
    elif use is not None:
        blocks.append(f"Life {use.schedule.describe()}:")

    wanted = _names_wanted(found)
    labels = _labels(found, wanted[:_MOST_ROWS])
    if labels:
        blocks.append(_table(found, labels))
    if len(labels) < len(wanted):
        blocks.append(
            f"The table goes on for {counted(len(wanted) - len(labels), 'row')} in the details."
        )
    blocks += _proportional_hazards(found, labels)
    if found._distributions is None:
        blocks.append(_standing_of_model(found))
    else:
        blocks += life_wording.sentences(found._distributions)
    if found._richer_search is not None and spec.richer_families():
        blocks.append(f"To look for a richer model, see {where_richer_is}.")
    blocks += filter(None, [_parameters(found)])
    if decision.conclusion == "no_effect_seen":
        where = "the limits show" if set(labels) - {BASELINE} else "the details say"
        blocks.append(f"An effect is not ruled out: {where} how large it may be.")

    groups = _merged(_bearing_on_the_screen(found, decision))[:_MOST_WARNINGS]
    return _with_warnings_that_fit(blocks, groups, len(found.warnings), where_the_rest_is)


# The table.


def _names_wanted(found: Evidence) -> list[str]:
    spec = found.model._spec
    names = list(found._figures)
    if (use := use_conditions(found)) is not None:
        lives = [name for name in names if name in use.names]
        coefficients = [name for name in names if name in spec.layout.coefficients]
        room = max(_MOST_LIVES_AND_COEFFICIENTS - len(lives), _FEWEST_COEFFICIENTS)
        return lives + coefficients[:room]
    if spec.design.has_intervention:  # then the model's coefficients only adjust
        return [name for name in names if not name.startswith(("drift[", "noise["))]
    tested = tested_coefficients(found)
    names = [x for x in names if x.startswith(HAZARD_RATIO) or bare_name(x) in tested]
    return sorted(
        names, key=lambda name: (not name.startswith(HAZARD_RATIO), bare_name(name) not in tested)
    )


def _table(found: Evidence, labels: dict[str, str]) -> Lines:
    level = percent(found._level)
    figures = {name: found._figures[name] for name in labels}
    if found._distributions is not None:
        rows = [[labels[name], x.reported.in_words(), _source(x)] for name, x in figures.items()]
        return Lines(["", f"estimate ({level} limits)", "source"], rows)
    rows = [
        [
            labels[name],
            x.second.in_words() if x.second else _mark_of_model(found, name),
            x.model.in_words() if x.model else "",
        ]
        for name, x in figures.items()
    ]
    kind = "CI" if found.posterior is None else "credible"
    return Lines(["", f"estimate ({level} CI)", f"the model ({level} {kind})"], rows)


def _mark_of_model(found: Evidence, name: str) -> str:
    if not found._figures[name].is_reliable:
        return "model only, unreliable"
    if name in CURED or horizons_of(found).get(name, 0) > found.model._spec.rows.r_end.max():
        return "model only, extrapolated"
    return "model only"


def _source(figure: Figure) -> str:
    if isinstance(figure, JointFigure):
        return life_wording.source_of(figure)
    return "Cox's model"


def _labels(found: Evidence, names: list[str]) -> dict[str, str]:
    """Long terms are cut short, unless two would then look the same."""
    terms = {name: plain_name(bare_name(name)) for name in names}
    short = [_label(found, name, _shortened(term)) for name, term in terms.items()]
    return {
        name: label if short.count(label) == 1 else _label(found, name, terms[name])
        for name, label in zip(names, short, strict=True)
    }


def _shortened(term: str) -> str:
    if len(term) <= _LONGEST_NAME:
        return term
    return f"{term[: _LONGEST_NAME // 2 - 1]}..{term[1 - _LONGEST_NAME // 2 :]}"


def _label(found: Evidence, name: str, term: str) -> str:
    unit = found.model._spec.time_unit or ""
    unit = _SHORT_UNITS.get(unit, unit)
    if of_life := life_wording.label_of(name, unit):
        return of_life
    if name in (horizons := horizons_of(found)):
        return f"RMST difference at {horizons[name]:g} {unit}".rstrip()
    if name in CURED:
        return f"Share {_in_words(name)} it"
    if name == "peak":
        return "Peak, over the baseline" if BASELINE in found._figures else "Peak drift ratio"
    if name in LANDMARKS and unit:
        return f"{_in_words(name).capitalize()} in {unit}"
    if name == BASELINE and unit:
        return f"Baseline rate per {unit.removesuffix('s') if len(unit) > 2 else unit}"
    kind = name.partition("[")[0]
    if kind == HAZARD_RATIO:
        return f"Hazard ratio, {term or 'Cox'}"
    if term:
        return f"{kind}[{term}]"
    return _in_words(kind).capitalize()


def _in_words(name: str) -> str:
    return name.replace("_", " ")


# The sentences below it.


def _proportional_hazards(found: Evidence, shown: dict[str, str]) -> list[Block]:
    effect = found.model_free_effect
    if effect is None or effect.proportional_hazards is None:
        return []
    failing = [
        f"{plain_name(bare_name(str(name))) or 'the intervention'} ({p_value(pvalue)})"
        for name, pvalue in effect.proportional_hazards.items()
        if pvalue <= SIGNIFICANCE_LEVEL and name in shown
    ]
    if not failing:
        return []
    return [
        f"The hazards are not proportional for {listed(failing)}, so "
        f"{'that ratio is an average' if len(failing) == 1 else 'those ratios are averages'} "
        "over time."
    ]


def _standing_of_model(found: Evidence) -> str:
    """What speaks against it. No comparison can confirm it."""
    if disputed(found):
        return "The model disagrees with the data, so do not rely on its figures."
    if not model_fits(found):
        return "The model does not fit, so do not rely on its figures."
    if found.check is None:
        return "The model's fit was not checked in full, as nothing was sampled."
    return "The model passes its fit check."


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
    pairs = ", ".join(f"{name} = {number(values[name], 3)}" for name in names)
    return f"{lead}: {pairs}."


# The warnings.


def _bearing_on_the_screen(found: Evidence, decision: Decision) -> list[WarningRecord]:
    if found._distributions is not None:
        return _bearing_on_lives(found, found._distributions, decision)
    shown = Results.MODEL_FREE_TEST | Results.PREDICTION | _OF_BASIS.get(decision.basis, Results(0))
    if found.posterior is None:
        shown |= Results.ESTIMATE
    else:
        shown |= Results.POSTERIOR
    if _shows_parameters(found):
        shown |= Results.PARAMETERS
    if disputed(found):  # the model's other faults no longer matter
        shown = Results.MODEL_FREE_TEST
    # The sentence below the table has spoken of any misfit already.
    return [
        warning for warning in bearing_on(shown, found.warnings) if not isinstance(warning, Misfit)
    ]


def _bearing_on_lives(
    found: Evidence, weighed: Distributions, decision: Decision
) -> list[WarningRecord]:
    """The figures are not the model's own, so of its warnings only its test's can count."""
    of_test = bearing_on(Results.MODEL_FREE_TEST, found.warnings)
    of_test += bearing_on(Results.OF_MODEL, found.model._spec.warnings())
    test = deciding_test(found)
    if decision.basis in _OF_BASIS and test is not None:
        of_test += test.warnings
    of_test = [warning for warning in of_test if not isinstance(warning, Remark)]
    return list(dict.fromkeys(weighed.warnings + of_test))


def _merged(warnings: list[WarningRecord]) -> list[list[WarningRecord]]:
    """Those that bear on the same results go together. The sampler's come first."""
    groups: dict[Results, list[WarningRecord]] = {}
    for warning in sorted(warnings, key=lambda warning: warning.bears_on != Results.OF_DRAWS):
        groups.setdefault(warning.bears_on, []).append(warning)
    return list(groups.values())


def _with_warnings_that_fit(
    blocks: list[Block], groups: list[list[WarningRecord]], total: int, where_the_rest_is: str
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
