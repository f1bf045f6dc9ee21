"""The answer to "did the intervention change the process?", with the fits behind it."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._display import Block, Displayed, Heading, Text, as_html, folded
from .._inference.mcmc.options import SamplingOptions
from .._io.report import Report
from .._nonparametric.results import INTERVAL_COLUMNS
from .._warnings import held_back, warn
from .decision import Basis, Conclusion, Decision, decide
from .estimates import table_of
from .evidence import Evidence, facts_of, warnings_of_ruled_out_model
from .fitting import Question, gather
from .intervention.estimates import with_richer_response
from .report import findings as wording
from .report.appendix import details_of, plots_of, record_of
from .report.summary import one_screen
from .richer import Richer, RicherFit

if TYPE_CHECKING:
    from .._api.model import Model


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
        A row for each headline figure. `estimate`, `lower` and `upper` are what to report, and
        `source` says whose they are: "model-free" wherever there is such an estimate, and else
        "model" or "richer model". `reliable` is False if they rest on a model that does not fit or
        is contradicted. `model`, `model_lower` and `model_upper` are the model's own. `second` is
        the model-free estimate, and `agree` is False if it contradicts the model's, or None if the
        two cannot be compared. For segments `source` names the distributions that the limits
        allow for, after "unreliable: " if they are not to be reported; and `second` is the one
        among them that differs most from the model's.
    model : Model
        The model as it was given.
    model_free_test, test, randomization_test, bootstrap_test
        The tests of no effect. `test` is by chi-squared. Each is None if it was not run.
    model_free_effect : ModelFreeEffect or None
        The nonparametric and Cox estimates of the effect.
    estimate, posterior, effect, response, bayes_factor, check
        The model's own results, or None.
    richer : RicherFit or None
        The richer model that predicts best, if this one does not fit or is contradicted. The search
        runs when this, `figures`, `details()`, `to_json()` or `to_html()` first needs it.
    warnings : list of str
        Warnings about this result.
    """

    conclusion: Conclusion
    _basis: Basis

    @property
    def sentence(self) -> str:
        return wording.sentence(self, self._decision)

    @property
    def figures(self) -> pd.DataFrame:
        search = self._richer_search
        if search is None or self.response is not None or not search.may_find_a_response:
            return table_of(self._figures)
        if (richer := self.richer) is None:
            return table_of(self._figures)
        return table_of(with_richer_response(self._figures, richer.response, richer.check.passed))

    @property
    def richer(self) -> RicherFit | None:
        return self._richer.fit

    def details(self) -> str:
        """Return all the fits, tables and warnings, as text. A notebook shows them as HTML."""
        return Text.of(report_on(self).blocks())

    def to_json(self) -> str:
        """Return the results as JSON, with the keys that `bayes-hitting fit --json` prints."""
        return report_on(self).json()

    def to_html(self) -> str:
        """Return the printed form as an HTML fragment, with the details folded below it."""
        return self._html(report_on(self), "the details")

    def _repr_html_(self) -> str:
        return self._html(report_on(self, with_richer=False), "verdict.richer")

    def _html(self, report: Report, where_richer_is: str) -> str:
        summary = as_html(one_screen(self, self._decision, "below", where_richer_is))
        return summary + folded("Details", as_html(report.blocks()))

    def _blocks(self) -> list[Block]:
        return one_screen(self, self._decision, "in verdict.details()", "verdict.richer")

    @property
    def _richer(self) -> Richer:
        if self._richer_search is None:
            return Richer()
        return self._richer_search.outcome

    @property
    def _decision(self) -> Decision:
        return Decision(self.conclusion, self._basis)


def reach_verdict(
    model: "Model", question: Question, sampling: SamplingOptions, rng: np.random.Generator
) -> Verdict:
    with held_back() as held:
        evidence = gather(model, question, sampling, rng)
    moot = warnings_of_ruled_out_model(evidence)
    warn(*(warning for warning in dict.fromkeys(held) if warning not in moot))
    decision = decide(facts_of(evidence))
    return Verdict(**vars(evidence), conclusion=decision.conclusion, _basis=decision.basis)


def report_on(verdict: Verdict, title: str = "The fit", with_richer: bool = True) -> Report:
    """Everything that the text, the JSON and the HTML page show."""
    richer = Richer()
    figures = table_of(verdict._figures)
    if with_richer:
        richer = verdict._richer
        figures = verdict.figures
    details = details_of(verdict, richer.fit)
    if len(figures):
        details += [Heading("All the figures"), figures[[*INTERVAL_COLUMNS, "source", "reliable"]]]
    return Report(
        title,
        summary=partial(one_screen, verdict, verdict._decision),
        verdict=wording.summary(verdict, verdict._decision, richer),
        details=details,
        record={
            "conclusion": verdict.conclusion,
            "sentence": verdict.sentence,
            "level": verdict._level,
            "figures": figures,
            **record_of(verdict, richer.fit),
        },
        plots=plots_of(verdict, richer.fit),
        save=None if verdict.posterior is None else verdict.posterior.save,
        warnings=list(verdict.warnings),
    )
