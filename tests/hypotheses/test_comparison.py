import arviz as az
import numpy as np
import pytest
from scipy import special

import bayes_hitting as bh

from .. import reference
from ..conftest import warnings_allowed

LOGLIK = {name: fit.get("loglik") for name, fit in reference.FITS.items()}
EVIDENCE = {name: fit.get("log_evidence") for name, fit in reference.FITS.items()}


def test_no_column_costs_the_table(pairs, monkeypatch):
    monkeypatch.setattr(az, "loo", lambda *a, **k: float("tail"))
    with warnings_allowed():
        table = bh.compare(bh.Model(pairs), draws=20, tune=20, random_seed=1)
    assert table["aic"].notna().all()
    assert table[["elpd_loo", "probability"]].isna().all(axis=None)
    assert {"unreliable_loo", "imprecise_evidence"} <= {x.kind for x in table.attrs["warnings"]}


@pytest.mark.slow
def test_compare_on_the_motoneurone(motoneurone):
    with warnings_allowed():  # one outlying row can make LOO doubtful
        table = bh.compare(motoneurone, random_seed=1)
    assert list(table.index) == ["free", "equal", "proportional", "no_effect"]
    evidence = np.array([EVIDENCE[name] for name in table.index])
    np.testing.assert_allclose(table["log_evidence"], evidence, atol=0.05)
    np.testing.assert_allclose(table["loglik"], [LOGLIK[name] for name in table.index], atol=1e-4)
    np.testing.assert_allclose(table["aic"], 2 * ([4, 3, 3, 2] - table["loglik"]))
    assert table[["pvalue", "probability"]].isna().all(axis=None)  # its response is delayed
    assert "misfit" in {warning.kind for warning in table.attrs["warnings"]}
    assert (table["loglik"] - table["elpd_loo"]).between(1, 12).all()


def test_models_that_fit_get_probabilities_and_p_values(pairs):
    with warnings_allowed():
        table = bh.compare(bh.Model(pairs, threshold=10), draws=200, random_seed=1)
    np.testing.assert_allclose(table["probability"], special.softmax(table["log_evidence"]))
    assert table.loc["free", "pvalue"] == 0.001
