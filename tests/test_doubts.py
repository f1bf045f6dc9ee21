import numpy as np
import pytest

import bayes_hitting as bh

from .conftest import censor, doubts_allowed, sample


@pytest.fixture(scope="module")
def data(pairs):
    columns = {"arm": ["a", "b", "c"] * 20, "age": np.arange(60.0)}
    return censor(pairs[:60], 80).assign(**columns)[["age", "r", "arm", "event", "s"]]


def test_a_doubt_about_the_input_stays_with_every_result(data, tmp_path):
    table = data.rename(columns={"event": "censored"})
    assert bh.Model(table, event="censored", event_value=1).mle().warnings == []
    with doubts_allowed():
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
    assert all("was read as 'the event was seen'" in doubts[0] for doubts in kept)
