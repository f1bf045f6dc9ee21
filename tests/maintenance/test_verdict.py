"""What the verdict says of services whose true effect is known."""

import copy
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_hitting as bh
from bayes_hitting._maintenance.account import MaintenanceAccount
from bayes_hitting._verdict.verdict import verdict_of

from ..conftest import maintained, warnings_allowed
from ..fleets import fleet, history


def verdict_on(units, seed=1, **truth):
    """With no frailty unless the units differ, as its fits take several times as long."""
    table = bh.segments_from_log(fleet(units, np.random.default_rng(seed), **truth))
    with warnings_allowed():
        model = bh.Model.from_segments(table, action="action", frailty="frailty" in truth)
        return model.verdict(method="mle", random_seed=1)


@pytest.mark.parametrize(
    ("service", "rate", "words"),
    [(0.7, 1.0, "The service removes wear:"), (0.0, 0.5, "The service slows wear:")],
)
def test_it_says_which_of_the_two_a_service_does(service, rate, words):
    """The other test and the fit check may each err, so one verdict in ten says something else."""
    verdicts = [verdict_on(80, seed, service=service, rate=rate) for seed in range(5)]
    assert sum(x.sentence.startswith(words) for x in verdicts) >= 3
    for name, truth in {"restoration[service]": service, "rate_ratio[serviced]": rate}.items():
        assert sum(x.figures.lower[name] <= truth <= x.figures.upper[name] for x in verdicts) >= 3


@pytest.fixture(scope="module")
def evidence():
    return verdict_on(80, service=0.8, rate=1.8)._account.found


@pytest.mark.parametrize(
    ("pvalues", "heading", "comment"),
    [
        ((0.001, 0.001, 0.001, 0.001), "removes wear and speeds wear up", "but not all"),
        ((0.001, 0.001, 0.5, 0.5), "the service removes wear ---", "and perhaps all"),
        ((0.001, 0.5, 0.001, 0.001), "the service speeds wear up", "No removal of wear was seen"),
        ((0.001, 0.2, 0.3, 0.001), "cannot tell which kind", "alone explains the data"),
        ((0.3, 0.5, 0.5, 0.001), "no effect of the service was seen", "not ruled out"),
        ((0.07, 0.04, 0.5, 0.001), "no effect of the service was seen", "borderline"),
        ((np.nan, 0.01, 0.5, 0.001), "undecided", "did not converge"),
    ],
)
def test_the_words_for_each_outcome_of_the_tests(evidence, pvalues, heading, comment):
    tests = {
        question: {"Weibull": replace(evidence.own.test, pvalue=pvalue)}
        for question, pvalue in zip(evidence.tests, pvalues, strict=True)
    }
    changed = copy.copy(evidence)
    changed.tests = tests
    changed.own = replace(evidence.own, test=tests["has any effect"]["Weibull"])
    changed.rivals = [changed.own, *(replace(x, is_ruled_out=True) for x in evidence.rivals[1:])]
    text = str(verdict_of(MaintenanceAccount(changed)))
    assert heading in " ".join(text.split())
    assert comment in " ".join(text.split())


def test_a_falling_hazard_makes_a_restoration_no_benefit():
    verdict = verdict_on(100, life=stats.weibull_min(0.5, scale=150), service=1.0)
    assert "so worse" in verdict.sentence
    assert "The hazard falls with age" in str(verdict)


def test_units_that_differ_get_a_verdict():
    verdict = verdict_on(60, frailty=0.35)
    assert verdict.conclusion == "effect"
    assert verdict.figures.lower["frailty_variance"] > 0
    assert verdict.figures["reliable"].all()


def test_the_tests_agree_with_the_intervals(evidence):
    """At the level of a test's p-value, the profile interval just reaches the null's value."""
    best = evidence.best
    pvalue = evidence.tests["leaves some wear"][best.name].pvalue
    for factor, reaches in ((0.9, True), (1.1, False)):
        upper = best.maximum.summary(1 - factor * pvalue).upper["restoration[service]"]
        assert (upper == 1) == reaches


def test_the_rate_does_not_depend_on_how_the_term_is_coded(fleet_table):
    with warnings_allowed():
        added, reversed_ = (
            maintained(
                fleet_table.assign(new=fleet_table["serviced"] == 0), drift=drift, frailty=False
            )
            .verdict(method="mle", random_seed=1)
            .figures.filter(like="rate_ratio", axis=0)[["estimate", "lower", "upper"]]
            for drift in (None, "new")
        )
    np.testing.assert_allclose(added, reversed_, rtol=1e-3)


@pytest.mark.long
@pytest.mark.slow
def test_the_whole_verdict_has_the_best_distributions_posterior(fleet_table):
    model = bh.Model.from_segments(fleet_table, action="action")
    verdict = model.verdict(random_seed=1, draws=500)
    assert verdict.model is model
    assert {"shape", "drift[serviced]"} <= set(verdict.posterior.summary().index)
    assert verdict.bayes_factor.log_bf10 > 5
    record = json.loads(verdict.to_json())
    assert (record["action"], record["distribution"]) == ("service", "weibull")
    assert "leaves some wear" in verdict.details()
    assert record["trend"]["pvalue"] == pytest.approx(model.trend_test().pvalue)
    with pytest.raises(bh.InputError, match="expected_failures"):
        model.verdict(horizon=100)


def test_with_no_service_it_leads_with_the_trend():
    log = pd.DataFrame({"unit": 1, "time": 100 * np.linspace(0.02, 0.99, 40) ** 0.4, "kind": 1})
    with warnings_allowed():
        model = bh.Model.from_segments(bh.segments_from_log(log, start=0, end=100), action="action")
        verdict = model.verdict(method="mle", random_seed=1)
    assert "more often" in str(verdict).splitlines()[0]
    assert "more often" in verdict.sentence.partition(":")[0]
    assert verdict.figures.index[0] == "restoration[repair]"


def test_a_change_of_rate_on_one_schedule_gets_a_warning(evidence, rng):
    assert "the same age" not in " ".join(str(verdict_of(MaintenanceAccount(evidence))).split())
    units = [history(rng, [700, 1400], 2100, rate=2.0) for _ in range(100)]
    entries = [(unit, *entry) for unit, own in enumerate(units) for entry in own]
    table = bh.segments_from_log(pd.DataFrame(entries, columns=["unit", "time", "kind"]), start=0)
    with warnings_allowed():
        verdict = maintained(table, frailty=False).verdict(method="mle", random_seed=1)
    assert "first service at about the same age" in " ".join(str(verdict).split())


def test_with_two_kinds_of_service_only_the_rarer_needs_a_term_of_its_own(fleet_table):
    is_overhaul = (fleet_table["action"] == "service") & (fleet_table.index % 4 == 0)
    model = maintained(
        fleet_table.assign(action=fleet_table["action"].mask(is_overhaul, "overhaul")),
        frailty=False,
    )
    for term, rows in [(None, ["serviced"]), ("overhaul", ["serviced", "after_overhaul"])]:
        with warnings_allowed():
            figures = model.verdict(term=term, method="mle", random_seed=1).figures
        assert list(figures.filter(like="drift", axis=0).index) == [f"drift[{x}]" for x in rows]
