"""What each design refuses, with the reason."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

from .._errors import InputError
from .._laws.signed import NO_RANDOM_MOMENT

# The calls that some design refuses.
Call: TypeAlias = Literal[
    "effect()",
    "predict()",
    "response()",
    "law()",
    "life()",
    "plots.joint",
    "plots.effect",
]

_NO_LIFE = (
    "life() is for life tests, from Model.from_segments. For pairs, posterior.predict(s=0) gives a "
    "new unit's lifetime with and without the intervention."
)


@dataclass(frozen=True, kw_only=True)
class Restrictions:
    """The options and calls that a design refuses. The defaults suit pairs."""

    variances: tuple[str, ...] = ("free", "equal", "proportional")  # those that have a meaning
    why_no_cure: str = ""  # if the drifts must be positive; it follows "cure=True does not work"
    refusals: Mapping[Call, str] = field(default_factory=lambda: {"life()": _NO_LIFE})
    test_of_term: str = ""  # why the model's test of a term is refused, if it is

    def offers(self, call: Call) -> bool:
        return call not in self.refusals

    def require(self, call: Call) -> None:
        if not self.offers(call):
            raise InputError(self.refusals[call])


def no_meaning_for_segments(call: str, instead: str) -> str:
    return (
        f"{call} has no meaning for segments, which have covariates in place of one intervention. "
        f"Use {instead}."
    )


FOR_STATIONARY_PAIRS = Restrictions(
    why_no_cure=(
        f"in the stationary design: {NO_RANDOM_MOMENT}. For units that were followed from their "
        "start, give design='scheduled'."
    )
)
FOR_TRAINS = Restrictions(
    variances=("proportional",),  # the stimulus changes the speed of time
    why_no_cure="with whole trains, whose intervals must all end.",
    test_of_term=(
        "For whole trains the model's test of a term finds too many differences, as it ignores "
        "that trials vary. Use model_free_test(term=...), which permutes the trials' labels."
    ),
)
FOR_SEGMENTS = Restrictions(
    variances=("proportional",),  # a stress changes the speed of time
    refusals={
        "effect()": no_meaning_for_segments(
            "effect()", "life(at=...), which gives the acceleration factors"
        ),
        "predict()": no_meaning_for_segments("predict()", "life(at=...)"),
        "response()": no_meaning_for_segments("A response", "life(at=...)"),
        "law()": no_meaning_for_segments("law(), the distribution of (S, R),", "life(at=...)"),
        "plots.joint": no_meaning_for_segments("plots.joint", "plots.survival"),
        "plots.effect": no_meaning_for_segments("plots.effect", "plots.life"),
    },
)


_FOR_ONE_LIFE: dict[Call, str] = {
    "effect()": "summary() for the restorations, and expected_failures()",
    "predict()": "expected_failures()",
    "response()": "expected_failures()",
    "law()": "expected_failures()",
    "life()": "expected_failures(), or plots.failures",
    "plots.joint": "plots.failures",
    "plots.effect": "plots.estimates",
}
FOR_MAINTENANCE = replace(
    FOR_SEGMENTS,
    refusals={
        call: f"{call} is for units that fail once, not for a model with action=. Use {instead}."
        for call, instead in _FOR_ONE_LIFE.items()
    },
)
