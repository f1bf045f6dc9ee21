"""Verdicts made of stored evidence, so that their wording is tested with no fit."""

from types import SimpleNamespace

import pandas as pd

import bayes_hitting as bh
from bayes_hitting._nonparametric.results import ModelFreeEffect, ModelFreeTest
from bayes_hitting._verdict.estimates import Interval, ReportedEstimate
from bayes_hitting._verdict.evidence import Question
from bayes_hitting._verdict.intervention import InterventionEvidence
from bayes_hitting._verdict.intervention_account import InterventionAccount
from bayes_hitting._verdict.verdict import verdict_of

from ..follow_up import RECOMMENDED, follow_up

GAIN = "restricted_time_gained"
# As they were found for platelet recovery in KMsurv::bmt.
HAZARD_RATIO = ReportedEstimate(model_free=Interval(0.279, 0.147, 0.531))
TIME_GAINED = ReportedEstimate(Interval(43.8, -21, 116), Interval(299, 163, 434))
DRIFT_RATIO = ReportedEstimate(Interval(0.673, 0.371, 1.18))


def stored_verdict(
    estimates, model=None, pvalue=4.4e-5, fits=True, proportional=None, level=0.95, warnings=()
):
    model = model or bh.Model(follow_up("bmt"), **RECOMMENDED)
    pvalues = pd.Series(proportional or {}, dtype=float)
    found = InterventionEvidence(model, Question(level=level, horizon=730))
    found.model_free_test = ModelFreeTest(16.7, pvalue, "Mantel-Byar test")
    found.model_free_effect = ModelFreeEffect(pd.DataFrame(), "", 730, proportional_hazards=pvalues)
    found.own.check = SimpleNamespace(passed=fits, warnings=[])
    found.estimates = estimates
    found.own_warnings = list(warnings)
    return verdict_of(InterventionAccount(found))


def words(result):
    return " ".join(str(result).split())
