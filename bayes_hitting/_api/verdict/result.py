"""The answer to "did the intervention change the process?", with the fits behind it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._display import Block, Displayed, as_html
from ..._inference.options import SamplingOptions, one_line_for
from ..report import Report
from . import wording
from .appendix import details_of, plots_of, record_of
from .decision import Conclusion, Decision, Ground, decide
from .evidence import Evidence, facts_of, gather

if TYPE_CHECKING:
    from ..model import Model


@dataclass(repr=False, eq=False, kw_only=True)
class Verdict(Evidence, Displayed):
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

    conclusion: Conclusion
    _ground: Ground

    @property
    def sentence(self) -> str:
        return wording.sentence(self, self._decision)

    def to_json(self) -> str:
        """Return the results as JSON, with the keys that `bayes-hitting fit --json` prints."""
        return report_on(self).json()

    def to_html(self) -> str:
        """Return the text form as an HTML fragment."""
        return as_html(self._blocks())

    def _blocks(self) -> list[Block]:
        return report_on(self).blocks()

    @property
    def _decision(self) -> Decision:
        return Decision(self.conclusion, self._ground)


def reach_verdict(
    model: "Model", method: str, sampling: SamplingOptions, rng: np.random.Generator
) -> Verdict:
    with one_line_for("verdict", sampling) as quiet:
        evidence = gather(model, method, quiet, rng)
    decision = decide(facts_of(evidence))
    return Verdict(**vars(evidence), conclusion=decision.conclusion, _ground=decision.ground)


def report_on(verdict: Verdict, title: str = "The fit") -> Report:
    """Everything that the text, the JSON and the HTML page show."""
    return Report(
        title,
        verdict=wording.summary(verdict, verdict._decision),
        details=details_of(verdict),
        record={
            "conclusion": verdict.conclusion,
            "sentence": verdict.sentence,
            **record_of(verdict),
        },
        plots=plots_of(verdict),
        save=None if verdict.posterior is None else verdict.posterior.save,
        warnings=list(verdict.warnings),
    )
