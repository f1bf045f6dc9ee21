"""The answer to "did the intervention change the process?", with the fits behind it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._api.model import Model
from .._diagnostics.fit_check import Check
from .._display import Block, Displayed, Text, as_html, folded
from .._hypotheses.bayes_factor import BayesFactor
from .._hypotheses.likelihood_ratio import LikelihoodRatioTest
from .._io.report import Report
from .._nonparametric.results import ModelFreeEffect, ModelFreeTest
from .._prediction.effects import Effect
from .._prediction.response import Response
from .._progress import activity
from .._warnings import Kind, WarningRecord, held_back, warn, without_notes
from .account import Account
from .decision import Conclusion
from .estimates import table_of
from .evidence import Question
from .report import full_report, one_screen


@dataclass(frozen=True, repr=False, eq=False)
class Verdict(Displayed):
    """The result of `Model.verdict`. Print it for one screen; `details()` has the rest.

    Attributes
    ----------
    conclusion : {"effect", "no_effect_seen", "undecided"}
        At the 5% level.
    sentence : str
        The conclusion and the reason for it, in words.
    figures : DataFrame
        A row for each main estimate. `estimate`, `lower` and `upper` are what to report, and
        `source` says whose they are: "model-free" wherever there is such an estimate, and
        else "model". `reliable` is False if they rest on a model that does not fit or
        is contradicted. `model`, `model_lower` and `model_upper` are the model's own.
        `agree` is False if the model-free estimate contradicts the model's, or None if the
        two cannot be compared. For segments it says whether the distributions give close
        estimates, and `source` names those that the interval allows for, after "unreliable: " if
        they are not to be reported. The last row is the best one's `shape` (Weibull), `sd_of_log`
        (lognormal) or `k` (inverse Gaussian). With actions, the rows are the restorations, the
        `rate_ratio` after a service and the other coefficients.
    model : Model
        The model as it was given.
    model_free_test, test, randomization_test, bootstrap_test
        The tests of no effect. `test` is by chi-squared. Each is None if it was not run.
    model_free_effect : ModelFreeEffect or None
        The nonparametric and Cox estimates of the effect.
    estimate, posterior, effect, response, bayes_factor, check
        The model's own results, or None. With actions they are those of the distribution that fits
        best, with a term for the rate of wear after a service even if the model had none.
    warnings : list of str
        Warnings about this result.
    """

    conclusion: Conclusion
    sentence: str
    figures: pd.DataFrame
    model: Model
    model_free_test: ModelFreeTest | None
    test: LikelihoodRatioTest | None
    randomization_test: LikelihoodRatioTest | None
    bootstrap_test: LikelihoodRatioTest | None
    model_free_effect: ModelFreeEffect | None
    estimate: Any  # of the class that suits the kind of study, as is the posterior
    posterior: Any
    effect: Effect | None
    response: Response | None
    bayes_factor: BayesFactor | None
    check: Check | None
    warnings: list[WarningRecord]
    _account: Account

    def details(self) -> str:
        """Return all the fits, tables and warnings, as text. A notebook shows them as HTML."""
        return Text.of(self._report().blocks())

    def to_json(self) -> str:
        """Return the results as JSON, with the keys that `bayes-hitting fit --json` prints."""
        return self._report().json()

    def to_html(self) -> str:
        """Return the printed form as an HTML fragment, with the details folded below it."""
        summary = as_html(one_screen(self._account, "below"))
        return summary + folded("Details", as_html(self._report().blocks()))

    def _repr_html_(self) -> str:
        return self.to_html()

    def _report(self, title: str = "The fit") -> Report:
        return full_report(self._account, self, title)

    def _blocks(self) -> list[Block]:
        return one_screen(self._account, "in verdict.details()")


def reach_verdict(
    account_class: type[Account], model: Model, question: Question, rng: np.random.Generator
) -> Verdict:
    # Only at the end is it known which of the fits count, and so which warnings to issue.
    with activity("Reaching a verdict", question.sampling.get("progressbar", True)), held_back():
        found = account_class.evidence_class(model, question)
        found.gather(rng)
    verdict = verdict_of(account_class(found))
    of_data = model._spec.warnings()  # which were issued when the model was made
    one_of_each: dict[Kind, WarningRecord] = {}
    for warning in without_notes(verdict.warnings):
        if warning not in of_data:
            one_of_each.setdefault(warning.kind, warning)
    warn(*one_of_each.values())
    return verdict


def verdict_of(account: Account) -> Verdict:
    found = account.found
    own = found.own
    return Verdict(
        conclusion=account.decision.conclusion,
        sentence=account.sentence(),
        figures=table_of(found.estimates),
        model=found.given,
        model_free_test=found.model_free_test,
        test=own.test,
        randomization_test=own.randomization_test,
        bootstrap_test=own.bootstrap_test,
        model_free_effect=found.model_free_effect,
        estimate=own.estimate,
        posterior=own.posterior,
        effect=own.effect,
        response=own.response,
        bayes_factor=own.bayes_factor,
        check=own.check,
        warnings=found.warnings,
        _account=account,
    )
