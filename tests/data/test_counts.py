import arviz as az
import numpy as np
import pytest

import bayes_hitting as bh
from bayes_hitting._inference.mcmc.idata import groups_of_fit
from bayes_hitting._nonparametric.kaplan_meier import survival_of

from ..conftest import frame, refused, sample, warnings_allowed

QUICK = {"draws": 200, "tune": 200, "chains": 2}


def with_counts(design, rng):
    """A table with counts, and the same with each row repeated."""
    law = bh.HittingTimes.proportional(1, 1.5, 0.3)
    pairs = law.rvs(40, rng) if design == "stationary" else law.rvs_scheduled(rng.random(40), rng)
    data = frame(pairs, x=rng.normal(3, 1, 40), w=rng.integers(1, 5, 40))
    data = data.assign(r=data.r.clip(upper=0.9), event=~(data.r > 0.9))
    return data, data.loc[data.index.repeat(data.w)].drop(columns="w")


@pytest.mark.parametrize("design", ["stationary", "scheduled"])
def test_counts_equal_repeated_rows(design, rng):
    counted, repeated = with_counts(design, rng)
    settings = {"design": design, "variance": "proportional", "drift": "scale(x)"}
    models = bh.Model(counted, weights="w", **settings), bh.Model(repeated, **settings)

    def both(function, rtol=1e-6):
        with warnings_allowed():
            np.testing.assert_allclose(*map(function, models), rtol=rtol)

    assert models[0].priors.equals(models[1].priors)
    both(lambda x: x.mle().summary(), 1e-4)
    both(lambda x: x.map().loglik)
    for calibration in ("chi2", "bootstrap"):
        both(
            lambda x, c=calibration: (
                x.likelihood_ratio_test(None, c, replicates=39, random_seed=1).statistic
            )
        )
    both(
        lambda x: (
            x.likelihood_ratio_test(
                term="scale(x)", calibration="bootstrap", replicates=39, random_seed=1
            ).pvalue
        )
    )
    both(lambda x: x.model_free_test(random_seed=1).pvalue)
    both(lambda x: survival_of(x._spec.rows[x._spec.rows.treated]))
    if design == "scheduled":
        both(lambda x: x.model_free_test().hazard_ratio)

    # The same draws must give the same answers.
    with warnings_allowed():
        first = sample(models[0], **QUICK)
        density = sample(models[1], draws=4, tune=4)._draws.density
        draws = type(first._draws)(density, first._draws.theta, first._draws.stats)
        second = type(first)(models[1], draws, groups_of_fit(draws))
        np.testing.assert_allclose(first._draws.loo()[:2], draws.loo()[:2])
        np.testing.assert_allclose(az.loo(first.idata).se, az.loo(second.idata).se)
        np.testing.assert_allclose(first.effect().table, second.effect().table)
        tables = (x.check(replicates=39).table for x in (first, second))
        np.testing.assert_allclose(*tables, rtol=1e-5)


def test_large_counts_cost_nothing(rng):
    data = with_counts("scheduled", rng)[0]
    settings = {"design": "scheduled", "variance": "proportional", "weights": "w"}
    small, large = (bh.Model(data.assign(w=data.w * x), **settings) for x in (1, 10**6))
    fits = small.mle(), large.mle()
    np.testing.assert_allclose(fits[0].params, fits[1].params, rtol=1e-5)
    np.testing.assert_allclose(fits[0].se, 1000 * fits[1].se, rtol=1e-3)
    verdict = large.verdict(method="mle")
    assert verdict.model_free_test.pvalue < 1e-300
    with warnings_allowed():
        assert not sample(large, draws=20, tune=50).check().passed
    with pytest.raises(bh.InputError, match="simulates every unit"):
        large.likelihood_ratio_test(calibration="bootstrap")


def test_counts_that_are_odd_or_overlooked(pairs):
    with pytest.raises(bh.InputError, match="'w', row 0: 0.5 is not a whole number"):
        bh.Model(pairs.assign(w=0.5), weights="w")
    assert "100 units" in repr(bh.Model(pairs.assign(w=pairs.index % 2), weights="w"))
    with refused("'count'.*weights="):
        bh.Model(pairs.assign(count=3))
