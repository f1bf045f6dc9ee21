"""Verdicts made of stored evidence, so that their wording is tested with no fit."""

from types import SimpleNamespace

import pandas as pd

import bayes_hitting as bh
from bayes_hitting._nonparametric.results import ModelFreeEffect, ModelFreeTest
from bayes_hitting._verdict.decision import decide
from bayes_hitting._verdict.estimates import Figure, Limits
from bayes_hitting._verdict.evidence import Evidence, facts_of
from bayes_hitting._verdict.verdict import Verdict

from ..follow_up import RECOMMENDED, follow_up

GAIN = "restricted_time_gained"
# As they were found for platelet recovery in KMsurv::bmt.
HAZARD_RATIO = Figure(second=Limits(0.279, 0.147, 0.531))
TIME_GAINED = Figure(Limits(43.8, -21, 116), Limits(299, 163, 434))
DRIFT_RATIO = Figure(Limits(0.673, 0.371, 1.18))


def stored_verdict(figures, model=None, pvalue=4.4e-5, fits=True, proportional=None, **others):
    model = model or bh.Model(follow_up("bmt"), **RECOMMENDED)
    pvalues = pd.Series(proportional or {}, dtype=float)
    evidence = Evidence(
        model,
        model_free_test=ModelFreeTest(16.7, pvalue, "Mantel-Byar test"),
        model_free_effect=ModelFreeEffect(pd.DataFrame(), "", 730, proportional_hazards=pvalues),
        check=SimpleNamespace(passed=fits),
        _horizon=730,
        _figures=figures,
        **others,
    )
    conclusion, basis = decide(facts_of(evidence))
    return Verdict(**vars(evidence), conclusion=conclusion, _basis=basis)


def words(result):
    return " ".join(str(result).split())
