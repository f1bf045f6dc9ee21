"""The answer to "did the intervention change the process?", with the fits behind it."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._display import Block, Displayed, Text, as_html, folded
from ..._doubts import held_back, warn
from ..._inference.options import SamplingOptions, one_line_for
from ..report import Report
from . import wording
from .appendix import details_of, plots_of, record_of
from .decision import Conclusion, Decision, Ground, decide
from .evidence import Evidence, facts_of, warnings_of_ruled_out_model
from .figures import table_of
from .gathering import Question, gather
from .glance import at_a_glance

if TYPE_CHECKING:
    from ..model import Model


@dataclass(repr=False, eq=False, kw_only=True)
class Verdict(Evidence, Displayed):
    """The result of `Model.verdict`. Print it for one screen; `details()` has the rest.

    Attributes
    ----------
    conclusion : {"effect", "no_effect_seen", "undecided"}
        At the 5% level.
    sentence : str
        The conclusion and the reason for it, in words.
    figures : DataFrame
        A row for each headline figure. `estimate`, `lower` and `upper` are what to report, at 95%,
        and `source` says whose they are: "model", "richer model" or "model-free". `model` and
        `second` are the estimates with and without the model, and `agree` is whether they agree,
        or None if there is only one. For segments `source` names the distributions that the limits
        allow for, after "unreliable: " if they are not to be reported; and `second` is the one
        among them that differs most from the model's.
    model : Model
        The model as it was given.
    model_free_test, test, randomization_test, bootstrap_test
        The tests of no effect. `test` is by chi-squared. Each is None if it was not run.
    model_free_effect : ModelFreeEffect or None
        The second opinion on the size of the effect.
    estimate, posterior, effect, response, bayes_factor, check
        The model's own results, or None.
    richer : RicherFit or None
        The richer model that predicts best, if this one does not fit or is contradicted.
    warnings : list of str
        Warnings about this result.
    """

    conclusion: Conclusion
    _ground: Ground

    @property
    def sentence(self) -> str:
        return wording.sentence(self, self._decision)

    @property
    def figures(self) -> pd.DataFrame:
        return table_of(self._figures)

    def details(self) -> str:
        """Return all the fits, tables and warnings, as text. A notebook shows them as HTML."""
        return Text.of(report_on(self).blocks())

    def to_json(self) -> str:
        """Return the results as JSON, with the keys that `bayes-hitting fit --json` prints."""
        return report_on(self).json()

    def to_html(self) -> str:
        """Return the printed form as an HTML fragment, with the details folded below it."""
        glance = as_html(at_a_glance(self, self._decision, "below"))
        return glance + folded("Details", as_html(report_on(self).blocks()))

    def _repr_html_(self) -> str:
        return self.to_html()

    def _blocks(self) -> list[Block]:
        return at_a_glance(self, self._decision, "in verdict.details()")

    @property
    def _decision(self) -> Decision:
        return Decision(self.conclusion, self._ground)


def reach_verdict(
    model: "Model", question: Question, sampling: SamplingOptions, rng: np.random.Generator
) -> Verdict:
    with one_line_for("verdict", sampling) as quiet, held_back() as held:
        evidence = gather(model, question, quiet, rng)
    moot = warnings_of_ruled_out_model(evidence)
    warn(*(doubt for doubt in dict.fromkeys(held) if doubt not in moot))
    decision = decide(facts_of(evidence))
    return Verdict(**vars(evidence), conclusion=decision.conclusion, _ground=decision.ground)


def report_on(verdict: Verdict, title: str = "The fit") -> Report:
    """Everything that the text, the JSON and the HTML page show."""
    return Report(
        title,
        glance=partial(at_a_glance, verdict, verdict._decision),
        verdict=wording.summary(verdict, verdict._decision),
        details=details_of(verdict),
        record={
            "conclusion": verdict.conclusion,
            "sentence": verdict.sentence,
            "figures": verdict.figures,
            **record_of(verdict),
        },
        plots=plots_of(verdict),
        save=None if verdict.posterior is None else verdict.posterior.save,
        warnings=list(verdict.warnings),
    )
