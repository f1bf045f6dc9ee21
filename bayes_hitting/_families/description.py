"""How a family is chosen by a user, and how results speak of it."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._laws.numerics import Array
from .._warnings import WarningRecord
from .._words import Words


@dataclass(frozen=True)
class FamilyArguments:
    """The arguments of `Model` that choose a family, as a user may give them."""

    variance: str | None = None
    leak: float | None = None
    background: bool = False
    response: Sequence[float] | str | None = None
    cure: bool = False
    distribution: str = "inverse_gaussian"
    frailty: bool = False


class Description:
    """What `_api` needs to print a model and to warn about it."""

    @property
    def arguments(self) -> FamilyArguments:
        """The arguments of `Model` that choose this family."""
        return FamilyArguments()

    @property
    def simplification(self) -> str:
        """What a user can do if the data do not inform every parameter."""
        return "simplify the model"

    def describe(self) -> list[str]:
        return []

    def legend(self, words: Words) -> list[str]:
        """Return phrases that say what the parameters' names mean."""
        return []

    def warnings_about_fit(self, logs: Array, words: Words) -> list[WarningRecord]:
        return []
