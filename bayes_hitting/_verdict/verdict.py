"""The answer to "did the intervention change the process?", with the fits behind it."""

from functools import partial

import numpy as np

from .._api.internals import specification_of
from .._api.model import Model
from .._display import Block, Displayed, Heading, Text, as_html, folded
from .._intervals import INTERVAL_COLUMNS
from .._io.report import Plot, Report
from .._life_tests import analysis as life_analysis
from .._life_tests import wording as life_wording
from .._maintenance import analysis as maintenance_analysis
from .._maintenance import wording as maintenance_wording
from .._nonparametric.results import arms_of
from .._progress import activity
from .._warnings import held_back, warn
from .estimates import table_of
from .evidence import Evidence, Question
from .intervention import analysis as intervention_analysis
from .intervention import wording as intervention_wording
from .report.account import Account
from .report.appendix import details_of, plots_of, record_of
from .report.conclusion import sentence
from .report.findings import findings
from .report.summary import one_screen


def reach_verdict(model: Model, question: Question, rng: np.random.Generator) -> "Verdict":
    found: Evidence
    # Only at the end is it known which of the fits count, and so which warnings to issue.
    with activity("Reaching a verdict", question.sampling.get("progressbar", True)), held_back():
        if specification_of(model).design.has_intervention:
            found = intervention_analysis.analyse(model, question, rng)
            account = intervention_wording.account_of(found)
        elif specification_of(model).design.structure.maintenance is not None:
            found = maintenance_analysis.analyse(model, question, rng)
            account = maintenance_wording.account_of(found)
        else:
            found = life_analysis.analyse(model, question, rng)
            account = life_wording.account_of(found)
    warn(*found.warnings_to_issue)
    return Verdict(found, account)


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
        two cannot be compared. For segments `source` names the distributions that the interval
        allows for, after "unreliable: " if they are not to be reported. The last row is the
        best one's `shape` (Weibull), `sd_of_log` (lognormal) or `k` (inverse Gaussian). With
        actions, the rows are the restorations, the `rate_ratio` after a service and the other
        coefficients.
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

    def __init__(self, found: Evidence, account: Account) -> None:
        self._found = found
        self._account = account
        self.conclusion = account.decision.conclusion
        self.model = found.given_model
        self.model_free_test = found.model_free_test
        self.model_free_effect = found.model_free_effect
        self.test = found.test
        self.randomization_test = found.randomization_test
        self.bootstrap_test = found.bootstrap_test
        self.estimate = found.estimate
        self.posterior = found.posterior
        self.effect = found.effect
        self.response = found.response
        self.bayes_factor = found.bayes_factor
        self.check = found.check
        self.figures = table_of(found.estimates)
        self.warnings = found.all_warnings

    @property
    def sentence(self) -> str:
        return sentence(self._found, self._account)

    def details(self) -> str:
        """Return all the fits, tables and warnings, as text. A notebook shows them as HTML."""
        return Text.of(report_on(self).blocks())

    def to_json(self) -> str:
        """Return the results as JSON, with the keys that `bayes-hitting fit --json` prints."""
        return report_on(self).json()

    def to_html(self) -> str:
        """Return the printed form as an HTML fragment, with the details folded below it."""
        summary = as_html(one_screen(self._found, self._account, "below"))
        return summary + folded("Details", as_html(report_on(self).blocks()))

    def _repr_html_(self) -> str:
        return self.to_html()

    def _blocks(self) -> list[Block]:
        return one_screen(self._found, self._account, "in verdict.details()")


def evidence_of(verdict: Verdict) -> Evidence:
    return verdict._found


def report_on(verdict: Verdict, title: str = "The fit") -> Report:
    """Return everything that the text, the JSON and the HTML page show."""
    found = verdict._found
    account = verdict._account
    estimates = verdict.figures
    details = details_of(found.to_display, account)
    if len(estimates):
        columns = [*INTERVAL_COLUMNS, "source", "reliable"]
        details += [Heading("All the estimates"), estimates[columns]]
    plots = {}
    if arms_of(found.model_free_effect) is not None:
        caption = "Survival with and without the intervention, with the model's curves dashed."
        plots[caption] = Plot("survival", verdict)
    if found.model_free_effect is not None and found.model_free_effect.phases is not None:
        plots["The response, with its phases shaded."] = Plot("response", verdict)
    return Report(
        title,
        summary=partial(one_screen, found, account),
        verdict=findings(found.to_display, account),
        details=details,
        record={
            "conclusion": verdict.conclusion,
            "sentence": verdict.sentence,
            "level": found.question.level,
            "figures": estimates,
            **record_of(found, account),
        },
        plots=plots | plots_of(found.to_display, account),
        save=None if found.posterior is None else found.posterior.save,
        warnings=list(found.to_display.all_warnings),
    )
