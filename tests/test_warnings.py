import json
import pickle

import numpy as np
import pytest

import bayes_hitting as bh
from bayes_hitting._warning_kinds import Results
from bayes_hitting._warnings import bearing_on

from .conftest import censor, sample, warnings_allowed


@pytest.fixture(scope="module")
def data(pairs):
    columns = {"arm": ["a", "b", "c"] * 20, "age": np.arange(60.0)}
    return censor(pairs[:60], 80).assign(**columns)[["age", "r", "arm", "event", "s"]]


def test_a_warning_about_the_input_stays_with_every_result(data, tmp_path):
    table = data.rename(columns={"event": "censored"})
    assert bh.Model(table, event="censored", event_value=1).mle().warnings == []
    with warnings_allowed():
        model = bh.Model(table, event="censored")
        posterior = sample(model, draws=100)
        posterior.save(tmp_path / "fit.nc")
        kept = [
            model.mle().warnings,
            model.likelihood_ratio_test().warnings,
            model.bayes_factor(draws=100).warnings,
            model.bayes_factor_curve(widths=[1], draws=100).attrs["warnings"],
            bh.compare(model, draws=100).attrs["warnings"],
            posterior.effect().warnings,
            posterior.predict(1).warnings,
            posterior.check(replicates=39).warnings,
            bh.load(tmp_path / "fit.nc").warnings,
        ]
    assert all("was read as 'the event was seen'" in warnings[0] for warnings in kept)


def test_a_warning_knows_what_it_bears_on_and_stays_a_string(pairs):
    table = pairs[:40].assign(age=np.arange(40.0), n=np.arange(40) % 3 + 1)
    with warnings_allowed():
        model = bh.Model(table, drift="age^2")
        verdict = model.verdict(draws=100, random_seed=1)
        free = model.model_free_test()

    def bearing_of(words):
        return next(warning for warning in verdict.warnings if words in warning).bears_on

    assert bearing_of("looks like counts") == Results.ALL
    assert bearing_of("operators in a formula") == Results.OF_MODEL
    assert bearing_of("effective sample size") == Results.OF_DRAWS
    assert free.warnings == bearing_on(Results.MODEL_FREE, verdict.warnings)
    assert len(free.warnings) == 1

    again = pickle.loads(pickle.dumps(verdict.warnings))
    assert [(x, type(x), x.bears_on) for x in again] == [
        (x, type(x), x.bears_on) for x in verdict.warnings
    ]
    assert json.loads(json.dumps(verdict.warnings)) == verdict.warnings
