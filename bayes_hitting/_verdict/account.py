"""What a verdict says: the conclusion, the reason for it, and what each kind of study adds."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from .._api.estimate import BaseEstimate
from .._display import Block, Heading, listed
from .._hypotheses.bayes_factor import describe_odds
from .._hypotheses.jump import describe_jump
from .._hypotheses.likelihood_ratio import describe_likelihood_ratio
from .._intervals import DEFAULT_LEVEL
from .._io.report import Plot
from .._nonparametric.results import describe_test
from .._warnings import WarningRecord
from .decision import BY_THE_MODEL, Basis, decide, rests_on_the_model
from .evidence import Evidence, warnings_in

_BLIND_SPOTS = {
    Basis.EFFECTS_MAY_CANCEL: (
        "effects that differ between units may cancel in that test, and the model finds some"
    ),
    Basis.MAY_BE_COMMON: (
        "that test cannot see a change that all units get at once, and the model finds an effect"
    ),
    Basis.MAY_BE_BRIEF: "that test may miss a transient response, and the model finds one",
}
_OBSTACLES = {
    Basis.NOTHING_TO_TEST: "the model has no formula, so there is nothing to test",
    Basis.NOTHING_SEEN_BEFORE: "nothing was observed before it, so its effect cannot be estimated",
    Basis.WRONG_DESIGN: "they do not look like the {design} design, on which every test rests",
    Basis.MISFIT: "no model-free test can decide, and the model does not fit",
    Basis.FAILED_FIT: "no model-free test can decide, and a fit did not converge",
    Basis.CHAINS_DISAGREE: "no model-free test can decide, and the sampler's chains disagree",
}


class SummaryTable(NamedTuple):
    """The estimates for one screen, the most important first."""

    header: list[str]
    cells: dict[str, list[str]]  # by the estimate's name
    labels: dict[str, str]  # of the rows that are not named for a formula's term


class Account(ABC):
    """The evidence in words. `report` lays them out."""

    evidence_class: ClassVar[type[Evidence]]

    def __init__(self, found: Evidence) -> None:
        self.found = found
        self.decision = decide(found.facts)

    # The conclusion.

    def cause(self) -> str:
        """Return whose effect is in question."""
        return self.found.spec.design.wording.words.cause

    @abstractmethod
    def effect_in_words(self) -> str:
        """Return the conclusion, if that is "effect"."""

    def conclusion(self) -> str:
        if self.decision.conclusion == "undecided":
            return f"undecided whether {self.cause()} had an effect"
        if self.decision.conclusion == "no_effect_seen":
            return f"no effect of {self.cause()} was seen"
        return self.effect_in_words()

    def reason(self, with_hazard_ratio: bool) -> str:
        found = self.found
        basis = self.decision.basis
        if basis in _OBSTACLES:
            return _OBSTACLES[basis].format(design=found.spec.design.name)
        if basis in BY_THE_MODEL:
            return self._reason_by_the_model()
        assert found.model_free_test is not None
        is_at_level = found.question.level == DEFAULT_LEVEL  # as the test's own hazard ratio is
        by_test = describe_test(found.model_free_test, with_hazard_ratio and is_at_level)
        if basis in _BLIND_SPOTS:
            return f"{by_test}; but {_BLIND_SPOTS[basis]}"
        return by_test

    def _reason_by_the_model(self) -> str:
        deciding = self.found.deciding
        if deciding.best_test is not None:
            result = describe_likelihood_ratio(deciding.best_test)
        else:
            assert deciding.bayes_factor is not None
            result = f"the data are {describe_odds(deciding.bayes_factor)}"
        if not self.found.rivals:
            return f"{result}, in a model that passes its fit check"
        which = ", which shows the least effect" if len(self.found.plausible) > 1 else ""
        text = f"with the {deciding.name}{which}, {result}"
        if self.decision.basis is Basis.DISTRIBUTIONS_DIFFER:
            return f"{text}; but an effect is found with the {listed(self.found.finding_effect)}"
        if self.decision.basis is Basis.MAY_BE_AGEING:
            assert self.found.jump_pvalue is not None
            return f"{text}; but {describe_jump(self.found.jump_pvalue)}"
        return text

    def sentence(self) -> str:
        lead = self.conclusion()
        if self.decision.conclusion == "undecided":
            lead = f"these data leave it {lead}"
        return f"{lead[0].upper()}{lead[1:]}: {self.reason(with_hazard_ratio=True)}."

    # One screen.

    def opening(self) -> list[Block]:
        reason = self.reason(with_hazard_ratio=False)
        return [Heading(f"Verdict: {self.conclusion()}"), f"{self.size()}; {reason}."]

    def size(self) -> str:
        return self.found.spec.design.wording.describe_size(self.found.spec.rows)

    @abstractmethod
    def table(self) -> SummaryTable: ...

    @abstractmethod
    def comments(self) -> list[Block]: ...

    def may_need_richer_model(self) -> bool:
        return False

    def table_bounds_effect(self) -> bool:
        return bool(self.table().cells)

    @abstractmethod
    def warnings(self) -> list[WarningRecord]:
        """Return those of the results on the screen."""

    def warnings_of_conclusion(self) -> list[WarningRecord]:
        """Return those of the model's test, if the conclusion rests on it."""
        if not rests_on_the_model(self.found.facts):
            return []
        deciding = self.found.deciding
        return warnings_in(deciding.best_test or deciding.bayes_factor, self.found.best.check)

    # The full report.

    def preface(self) -> list[Block]:
        return []

    @abstractmethod
    def findings(self) -> list[Block]:
        """Return what was found about the size of the effect."""

    def not_ruled_out(self) -> str:
        """Return what "no effect seen" leaves open."""
        return self.found.spec.design.wording.describe_coverage(self.found.spec.rows)

    def tables(self) -> list[Block]:
        return []

    def record(self) -> dict[str, object]:
        """Return the keys that this kind of study adds to the JSON."""
        return {}

    def plots(self, verdict: object) -> dict[str, Plot]:
        """Return the plots by caption, the most telling first."""
        shown = self.found.shown
        plots = {}
        if shown.check is not None:
            caption = "Residuals: if the model fits, the curve stays near the band."
            plots[caption] = Plot("residuals", shown.check)
        if self.can_draw_fit():
            fits = filter(None, [shown.estimate, shown.posterior])
            plots["The estimates, with 95% intervals."] = Plot("estimates", *fits)
        return plots

    def can_draw_fit(self) -> bool:
        fit = self.found.shown.fit
        return not isinstance(fit, BaseEstimate) or fit.converged
