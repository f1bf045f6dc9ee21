"""Lay out an account: on one screen, and in full as text, HTML or JSON."""

from functools import partial
from typing import Any

import pandas as pd

from .._display import Advice, Block, Caution, Code, Heading, listed, p_value, qualifier
from .._errors import counted
from .._hypotheses.bayes_factor import describe_odds
from .._hypotheses.likelihood_ratio import describe_likelihood_ratio
from .._intervals import INTERVAL_COLUMNS, SIGNIFICANCE_LEVEL
from .._io.report import Report, fields
from .._nonparametric.cox import HAZARD_RATIO
from .._nonparametric.results import ModelFreeEffect, can_reject
from .._specification.formula import bare_name, plain_name
from .._warnings import ABOUT_CONVERGENCE, says_misfit
from .account import Account, SummaryTable
from .estimates import table_of
from .evidence import Evidence

_MOST_WARNINGS = 3
_MOST_ROWS = 8
_LONGEST_NAME = 20  # of a user's term
_TEST_FIELDS = ("statistic", "df", "pvalue", "calibration")
_FIELDS = {  # of each result, in the JSON
    "model_free_test": ("statistic", "pvalue", "method", "hazard_ratio"),
    "model_free_effect": ("method", "table", "horizon", "proportional_hazards", "phases"),
    "test": _TEST_FIELDS,
    "randomization_test": _TEST_FIELDS,
    "bootstrap_test": _TEST_FIELDS,
    "bayes_factor": ("log_bf10", "se", "log_evidence", "log_evidence_null"),
    "effect": ("table", "prob_drift_fell", "horizon"),
    "response": ("latency", "peak", "duration"),
    "check": ("passed", "verdict", "table"),
}
_ESTIMATE_FIELDS = ("params", "se", "loglik", "aic", "at_boundary", "converged")


def one_screen(account: Account, where_the_rest_is: str) -> list[Block]:
    """Return the conclusion, one table, and the warnings about them."""
    found = account.found
    table = account.table()
    names = list(table.cells)[:_MOST_ROWS]
    blocks = account.opening() + _table(table, names)
    blocks += _proportional_hazards(found.model_free_effect, names)
    blocks += account.comments()
    if account.may_need_richer_model():
        blocks += _advice(found)
    if account.decision.conclusion == "no_effect_seen":
        where = "the intervals show" if account.table_bounds_effect() else "the details say"
        blocks.append(f"An effect is not ruled out: {where} how large it may be.")

    # The comments have spoken of any misfit already.
    warnings = [x for x in dict.fromkeys(account.warnings()) if not says_misfit([x])]
    gravest = [x for kind in ABOUT_CONVERGENCE for x in warnings if x.kind is kind][:1]
    others = [x for x in warnings if x.kind not in ABOUT_CONVERGENCE]
    cautions = [*gravest, *others][:_MOST_WARNINGS]
    rest = "The fits"
    if (hidden := len(found.warnings) - len(cautions)) > 0:
        rest += f" and {counted(hidden, 'more note')}"
    return [*blocks, *map(Caution, cautions), f"{rest} are {where_the_rest_is}."]


def _advice(found: Evidence) -> list[Block]:
    """Return the comparison that would show whether a richer model fits better."""
    remedies = {"yours": {}, **found.spec.remedies}
    if len(remedies) == 1:
        return []
    fits = [f"    {name!r}: {found.given._code(x)}.sample()," for name, x in remedies.items()]
    return [
        Code("\n".join(["# To see if a richer model fits better:", "bh.compare({", *fits, "})"]))
    ]


def _table(table: SummaryTable, names: list[str]) -> list[Block]:
    """Return the named rows. Long terms are cut short, unless two would then look the same."""
    if not names:
        return []
    terms = {name: plain_name(bare_name(name)) for name in names}
    short = [table.labels.get(name) or _label(name, _shortened(terms[name])) for name in names]
    labels = [
        label if short.count(label) == 1 else _label(name, terms[name])
        for name, label in zip(names, short, strict=True)
    ]
    blocks: list[Block] = [pd.DataFrame([table.cells[x] for x in names], labels, table.header)]
    if hidden := len(table.cells) - len(names):
        blocks.append(f"The table goes on for {counted(hidden, 'row')} in the details.")
    return blocks


def _shortened(term: str) -> str:
    if len(term) <= _LONGEST_NAME:
        return term
    return f"{term[: _LONGEST_NAME // 2 - 1]}..{term[1 - _LONGEST_NAME // 2 :]}"


def _label(name: str, term: str) -> str:
    kind = name.partition("[")[0]
    if kind == HAZARD_RATIO:
        return f"Hazard ratio, {term or 'Cox'}"
    if term:
        return f"{kind}[{term}]"
    return kind.replace("_", " ").capitalize()


def _proportional_hazards(effect: ModelFreeEffect | None, shown: list[str]) -> list[Block]:
    if effect is None or effect.proportional_hazards is None:
        return []
    failing = [
        f"{plain_name(bare_name(str(name))) or 'the intervention'} ({p_value(pvalue)})"
        for name, pvalue in effect.proportional_hazards.items()
        if pvalue <= SIGNIFICANCE_LEVEL and name in shown
    ]
    if not failing:
        return []
    return [
        f"The hazards are not proportional for {listed(failing)}, so "
        f"{'that ratio is an average' if len(failing) == 1 else 'those ratios are averages'} "
        "over time."
    ]


def full_report(account: Account, verdict: object, title: str) -> Report:
    """Return everything that the text, the JSON and the HTML page show."""
    return Report(
        title,
        summary=partial(one_screen, account),
        verdict=_findings(account),
        details=_details(account),
        record=_record(account),
        plots=account.plots(verdict),
        save=None if (posterior := account.found.own.posterior) is None else posterior.save,
        warnings=list(account.found.warnings),
    )


def _findings(account: Account) -> list[Block]:
    """Return every result in a sentence."""
    found = account.found
    check = found.shown.check
    blocks: list[Block] = [Heading(f"Verdict: did {account.cause()} change the process?")]
    blocks.append(account.sentence())
    if account.decision.conclusion == "no_effect_seen":
        blocks.append(account.not_ruled_out())
    blocks += account.preface()
    if check is not None and check.passed and found.disputed:
        disputed = listed([name.replace("_", " ") for name in found.disputed])
        blocks.append(Caution(f"The model does not fit: the data contradict it on {disputed}."))
    elif check is not None and check.passed:
        blocks.append(f"Fit check: {check.verdict}")
    elif check is not None:
        blocks.append(Caution(check.verdict))
    blocks += account.findings() + _tests_of_the_model(found)
    return [*blocks, *map(Advice, found.omissions)]


def _tests_of_the_model(found: Evidence) -> list[Block]:
    shown = found.shown
    fits = shown.fits
    disagreement = _disagreement(found)
    blocks: list[Block] = []
    if shown.bayes_factor is not None:
        odds = describe_odds(shown.bayes_factor, graded=fits and not disagreement)
        blocks.append(f"Bayes factor{qualifier(fits)}: {odds}.")
    for test in (shown.test, shown.bootstrap_test):
        if test is not None:
            blocks.append(
                f"Likelihood-ratio test{qualifier(fits)}: {describe_likelihood_ratio(test)}."
            )
    if shown.randomization_test is not None:
        exact = describe_likelihood_ratio(shown.randomization_test)
        blocks.append(f"The same statistic in an exact test: {exact}.")
    return blocks + disagreement


def _disagreement(found: Evidence) -> list[Block]:
    model_finds_effect = found.facts.model_finds_effect
    test = found.model_free_test
    if (
        test is None
        or not can_reject(test)
        or model_finds_effect in (None, test.pvalue <= SIGNIFICANCE_LEVEL)
    ):
        return []
    if model_finds_effect:
        text = "the model finds an effect, and the model-free test does not"
    else:
        text = "the model-free test finds an effect, and the model does not"
    return [Caution(f"The two disagree: {text}.")]


def _details(account: Account) -> list[Block]:
    found = account.found
    shown = found.shown
    blocks: list[Block] = [shown.spec.overview(), shown.spec.legend()]
    if shown.estimate is not None:
        blocks += shown.estimate._tables()
        if found.question.method == "map":
            blocks += ["Priors:", shown.model.priors]
    for result in filter(None, [shown.posterior, shown.effect, found.model_free_effect]):
        blocks += result._tables()
    if shown.check is not None:
        blocks += [Heading("Fit check"), shown.check.table]
    blocks += account.tables()
    if found.estimates:
        columns = [*INTERVAL_COLUMNS, "source", "reliable"]
        blocks += [Heading("All the estimates"), table_of(found.estimates)[columns]]
    return blocks


def _record(account: Account) -> dict[str, object]:
    found = account.found
    own = found.own
    record: dict[str, Any] = {
        "conclusion": account.decision.conclusion,
        "sentence": account.sentence(),
        "level": found.question.level,
        "figures": table_of(found.estimates),
        "n": own.spec.rows.units,
        "model": own.spec.overview(),
    }
    if own.estimate is not None:
        method = "map" if found.question.method == "map" else "mle"
        interval = own.estimate._table[["lower", "upper"]].astype(float)
        record[method] = dict(fields(own.estimate, *_ESTIMATE_FIELDS), interval=interval)
    if own.posterior is not None:
        divergences = own.posterior._draws.divergences
        record["posterior"] = {"summary": own.posterior.summary(), "divergences": divergences}
    if found.question.method != "mle":
        record["priors"] = own.model.priors
    for name, names in _FIELDS.items():
        result = getattr(found if name.startswith("model_free") else own, name)
        if result is not None:
            record[name] = fields(result, *names)
    if own.response is not None:
        record["response"]["table"] = own.response.table.to_dict("records")
    return record | account.record()
