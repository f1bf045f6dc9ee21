"""Each main call has an example in its docstring, and it prints what it shows."""

import doctest
import operator

import numpy as np
import pandas as pd
import pytest

import bayes_hitting as bh
from bayes_hitting._api.posterior import Posterior
from bayes_hitting._life_tests.life import LifeTestPosterior

from .conftest import warnings_allowed

FUNCTIONS = """Model Model.from_events Model.from_segments Model.to_pymc Model.sample Model.mle
Model.map Model.likelihood_ratio_test Model.model_free_test Model.model_free_effect
Model.bayes_factor Model.verdict compare load
read_table pairs_from_events pairs_from_follow_up segments_from_schedule power sample_size screen
simulation_study HittingTimes PerturbedWiener"""
MAIN_CALLS = {name: operator.attrgetter(name)(bh) for name in FUNCTIONS.split()} | {
    f"Posterior.{name}": getattr(Posterior, name)
    for name in ("effect", "response", "predict", "check")
}
MAIN_CALLS["LifeTestPosterior.life"] = LifeTestPosterior.life


@pytest.mark.parametrize("name", MAIN_CALLS)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    known = {"bh": bh, "np": np, "pd": pd}
    example = doctest.DocTestParser().get_doctest(MAIN_CALLS[name].__doc__, known, name, None, None)
    with warnings_allowed():  # a sampler's rare warnings differ between machines
        outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted
    assert not outcome.failed
