"""Null hypotheses, each a smaller specification nested in the model's own."""

from dataclasses import replace

from .._designs.restrictions import no_meaning_for_segments
from .._errors import InputError, check_choice, shown, suggest
from .._maintenance.actions import is_about_an_action, null_of_action, restorations_of
from .covariates import bare_name
from .specification import Specification

NULLS = {
    "no_effect": "the intervention changes nothing",
    "equal_drift": "the intervention leaves the drift unchanged",
    "equal_variance": "the intervention leaves the variance unchanged",
    "proportional": "the variance is proportional to the drift",
    "constant_effect": "the effect is immediate and lasts",
}


def restricted(
    spec: Specification, null: str | None, term: str | None
) -> tuple[Specification, str]:
    """Return the null's specification, and the hypothesis in words."""
    if is_about_an_action(spec, null, term):
        return null_of_action(spec, null, term)
    if term is not None:
        if spec.design.restrictions.test_of_term:
            raise InputError(spec.design.restrictions.test_of_term)
        if null is not None:
            raise InputError("Give null= or term=, not both: a term is tested in the full model.")
        dropped = coefficients_of(spec, term)
        return replace(spec, dropped=frozenset(dropped)), " = ".join([*dropped, "0"])

    if null is None:
        null = "no_effect"
    check_choice("null", null, NULLS)
    if not spec.design.has_intervention:
        if null != "no_effect":
            instead = "term=, or leave both out to test all the terms"
            raise InputError(no_meaning_for_segments(f"null={null!r}", instead))
        if not (names := spec.layout.coefficients):
            raise InputError("There is nothing to test: give from_segments a formula, as drift=.")
        return replace(spec, dropped=frozenset(names)), "no term of the formula has an effect"
    family = spec.family.restricted(null)
    blocks = {*spec.covariates, *spec.layout.pooled}
    steady = spec.family.steady
    if any((family.block_loading(x) != steady.block_loading(x)).any() for x in blocks):
        raise InputError(
            f"null={null!r} does not apply with drift or effect terms or groups: they would act on "
            "the variances too, so the null is not part of this model. Use compare(model) to "
            "compare the two."
        )
    return spec.with_family(family), NULLS[null]


def coefficients_of(spec: Specification, term: str) -> tuple[str, ...]:
    known: dict[str, tuple[str, ...]] = {name: (name,) for name in spec.layout.coefficients}
    for block, covariates in spec.covariates.items():
        known |= {f"{block}[{name}]": names for name, names in covariates.terms.items()}
    restorations = list(restorations_of(spec))
    if not (known or restorations):
        raise InputError("term= needs a model with a drift, effect or noise formula.")
    matches = [name for name in known if term in (name, bare_name(name))]
    if len(matches) > 1:
        raise InputError(f"term={shown(term)} is in several formulas. {suggest('', matches)}")
    if not matches:
        raise InputError(
            f"The model has no term {shown(term)}. {suggest(term, [*known, *restorations])}"
        )
    return known[matches[0]]


def is_testable(spec: Specification, null: Specification) -> bool:
    """Return whether the null can be tested.

    If nothing was observed before the intervention, only a formula's terms can.
    """
    return spec.identifies_effect or null.family == spec.family
