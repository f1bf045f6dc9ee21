"""The answer to "did the intervention change the process?", with the fits behind it."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from .._designs.model_free import LEVEL, ModelFreeTest
from .._display import Block, Caution, Displayed, Heading, as_html, number
from .._errors import says_misfit
from .._hypotheses.evidence import BayesFactor
from .._hypotheses.likelihood_ratio import LikelihoodRatioTest
from .._prediction.checks import Check
from .._prediction.effects import Effect
from .._prediction.response import Response
from .._prediction.unit import Unit
from .estimate import Estimate
from .posterior import Posterior
from .reporting import findings_of

Conclusion: TypeAlias = Literal["effect", "no_effect_seen", "undecided"]
CONVINCING_ODDS, UNCONVINCING_ODDS = 10, 3
_UNRELIABLE = " (unreliable, as the model does not fit)"
_APPROXIMATE = " (approximate, as the model does not fit)"
_BY_TERMS = "The intervals of the coefficients show which effects are compatible with the data."
_LEADS = {
    "effect": "{} had an effect",
    "no_effect_seen": "No effect of {} was seen",
    "undecided": "These data leave it undecided whether {} had an effect",
}


@dataclass(frozen=True, repr=False, eq=False)
class RicherFit(Displayed):
    """The richer model that predicts best, where the user's own does not fit.

    Attributes
    ----------
    call : str
        The call that makes this model.
    posterior, effect, check, response
        Its results; `response` is None unless it has one, and `effect` for segments.
        `posterior.model` is the model itself.
    elpd_gain : float
        By how much its `elpd_loo` exceeds that of the user's model.
    """

    call: str
    posterior: Posterior
    effect: Effect | None
    check: Check
    elpd_gain: float
    response: Response | None

    @property
    def _finds_effect(self) -> bool | None:
        if self.response is not None:
            return self.response.latency is not None
        if self.effect is None:
            return None
        _, lower, upper = self.effect.table.loc["drift_ratio"]
        return not lower <= 1 <= upper

    def _blocks(self) -> list[Block]:
        passed = self.check.passed
        mark = "" if passed else _UNRELIABLE
        blocks: list[Block] = [
            f"A richer model predicts better, by {self.elpd_gain:.1f} in elpd_loo: {self.call}",
            *([] if self.response is None else [f"Its response{_qualified(self.response, mark)}"]),
            *([] if self.effect is None else [f"Its effect{mark}: {self.effect._sentence}"]),
            f"Its fit check: {self.check.verdict if passed else self.check._faults}",
        ]
        known = self.posterior.model._spec.doubts()
        own = [x for x in self.check.warnings if x not in known]
        return blocks + [Caution(f"In the richer model: {doubt}") for doubt in own]


@dataclass(repr=False, eq=False)
class Verdict(Displayed):
    """The result of `Model.verdict`. Print it for the text form.

    Attributes
    ----------
    conclusion : {"effect", "no_effect_seen", "undecided"}
        At the 5% level.
    sentence : str
        The conclusion and the reason for it, in words.
    model : Model
        The model as it was given.
    model_free_test, test, randomization_test, bootstrap_test
        The tests of no effect. `test` is by chi-squared. Each is None if it was not run.
    estimate, posterior, effect, response, bayes_factor, check
        The model's own results, or None.
    richer : RicherFit or None
        If the model does not fit, the richer one that predicts best.
    warnings : list of str
        Warnings about this result.
    """

    model: Any
    conclusion: Conclusion = "undecided"
    model_free_test: ModelFreeTest | None = None
    test: LikelihoodRatioTest | None = None
    randomization_test: LikelihoodRatioTest | None = None
    bootstrap_test: LikelihoodRatioTest | None = None
    estimate: Estimate | None = None
    posterior: Posterior | None = None
    effect: Effect | None = None
    response: Response | None = None
    bayes_factor: BayesFactor | None = None
    check: Check | None = None
    richer: RicherFit | None = None
    warnings: list[str] = field(default_factory=list)
    _ground: str = ""
    _notes: list[str] = field(default_factory=list)  # of what could not be done, and why

    @property
    def sentence(self) -> str:
        return f"{_LEADS[self.conclusion].format(self._cause).capitalize()}: {self._ground}."

    @property
    def _cause(self) -> str:
        is_life_test = self.model._spec.histories is not None
        return "the stress or treatment" if is_life_test else "the intervention"

    def to_json(self) -> str:
        """Return the results as JSON, with the keys that `bayes-hitting fit --json` prints."""
        return findings_of(self).json()

    def to_html(self) -> str:
        """Return the text form as an HTML fragment."""
        return as_html(self._blocks())

    def _blocks(self) -> list[Block]:
        return findings_of(self).blocks()

    @property
    def _misfits(self) -> bool:
        if self.check is not None:
            return not self.check.passed
        return says_misfit(self.warnings)

    def _summary(self) -> list[Block]:
        blocks: list[Block] = [Heading(f"Verdict: did {self._cause} change the process?")]
        blocks.append(self.sentence)
        if self.conclusion == "no_effect_seen":
            blocks.append(self._limits())
        mark = _UNRELIABLE if self._misfits else ""
        disagreement = self._disagreement("the model", self._model_finds_effect())
        if (check := self.check) is not None:
            blocks.append(f"Fit check: {check.verdict}" if check.passed else Caution(check.verdict))
        if self.response is not None:
            blocks.append(f"Response{_qualified(self.response, mark)}")
            blocks += [] if self.model._spec.family.is_curve else [self.response.table]
        if effect := self._effect_in_words():
            blocks.append(" ".join([f"Effect{mark}:", *Unit().describe(self.model._spec), effect]))
        if self.bayes_factor is not None:
            odds = self.bayes_factor._sentence(graded=not (mark or disagreement))
            blocks.append(f"Bayes factor{mark}: {odds}.")
        for test in (self.test, self.bootstrap_test):
            blocks += [] if test is None else [f"Likelihood-ratio test{mark}: {test._sentence()}."]
        if (test := self.randomization_test) is not None:
            blocks.append(f"The same statistic in an exact test: {test._sentence()}.")
        blocks += disagreement
        if self.richer is not None:
            blocks += self.richer._blocks()
            blocks += self._disagreement("the richer model", self.richer._finds_effect)
        return [*blocks, *self._notes]

    def _effect_in_words(self) -> str:
        if self.effect is not None:
            return self.effect._sentence
        if self.estimate is None or not self.estimate.converged or self.response is not None:
            return ""
        fit = self.estimate._fit
        if fit.spec.histories is not None:
            return ""
        if not fit.spec.sees_effect:
            return "It cannot be estimated, as s is 0 in every row."
        if fit.at_boundary(["drift_ratio"]):
            return "There is no single estimate; see the interval of drift_ratio."
        text = f"The drift is multiplied by {fit.spec.layout.value('drift_ratio', fit.theta):.3g}"
        if (limits := self._estimated_limits()) is None or limits.isna().any():
            return f"{text}."
        kind = "confidence" if fit.density is None else "approximate credible"
        return f"{text} (95% {kind} interval {limits['lower']:.3g} to {limits['upper']:.3g})."

    def _estimated_limits(self) -> pd.Series | None:
        return None if self.estimate is None else self.estimate._limits_of_drift_ratio()

    def _model_finds_effect(self) -> bool | None:
        test = self.bootstrap_test or self.test
        if test is not None and not np.isnan(test.pvalue):
            return test.pvalue <= LEVEL
        factor = self.bayes_factor
        if factor is None or not factor._is_usable:
            return None
        return factor.log_bf10 >= np.log(UNCONVINCING_ODDS)

    def _disagreement(self, model: str, finds_effect: bool | None) -> list[Block]:
        free = self.model_free_test
        if free is None or not free._can_reject or finds_effect in (None, free.pvalue <= LEVEL):
            return []
        finder, other = (model, "the model-free test")[:: 1 if finds_effect else -1]
        return [Caution(f"The two disagree: {finder} finds an effect, and {other} does not.")]

    def _limits(self) -> str:
        """What "no effect seen" does not rule out."""
        if self.model._spec.histories is not None:
            return _BY_TERMS
        rows = self.model._spec.rows.typical
        s, r = rows.s[rows.reached], rows.r[rows.reached]
        text = (
            f"The data cover interventions at s from {number(s.min(), 3)} to {number(s.max(), 3)}, "
            f"and up to {number(r.max(), 3)} after them (median r {number(np.median(r), 3)})."
        )
        if (trials := self.model._spec.design.trials) is not None:
            text = f"The data cover the first {trials.span[1]:g} time units after the onset."
        limits, what = self._allowed_ratios()
        if limits is None or limits.isna().any():
            return f"{text} No limits to the effect could be found, so it may be large."
        lower, upper = (number(limits[end], 3) for end in ("lower", "upper"))
        return f"{text} They are compatible with any {what} from {lower} to {upper}."

    def _allowed_ratios(self) -> tuple[pd.Series | None, str]:
        if self.response is not None:
            table = self.response.table
            limits = {"lower": table["lower"].min(skipna=False), "upper": table["upper"].max()}
            return pd.Series(limits), "drift ratio in some window" + _UNRELIABLE * self._misfits
        if self.model_free_test is not None and self.model_free_test.hazard_ratio is not None:
            return self.model_free_test.hazard_ratio, "hazard ratio"
        richer = self.richer
        if richer and richer.effect and richer.check.passed and not richer.response:
            return richer.effect.table.loc["drift_ratio"], "drift ratio, in the richer model,"
        what = "drift ratio" + _UNRELIABLE * self._misfits
        if self.effect is not None:
            return self.effect.table.loc["drift_ratio"], what
        return self._estimated_limits(), what


def _qualified(response: Response, mark: str) -> str:
    """A response that needs no model to be seen is not made up by a misfit."""
    mark = _APPROXIMATE if mark and response._is_confirmed else mark
    return f"{mark}: {response._sentence}"
