import numpy as np
import pandas as pd
import pytest

import bayes_hitting as bh

from ..conftest import NAMES, TABLE_1, censor, frame, sample, warnings_allowed
from ..reference import Z

QUICK = {"draws": 20, "tune": 20, "chains": 1}


@pytest.fixture(scope="module")
def labelled(pairs):
    columns = {"arm": ["a", "b", "c"] * 20, "age": np.arange(60.0)}
    return censor(pairs[:60], 80).assign(**columns)[["age", "r", "arm", "event", "s"]]


def test_groups_from_several_columns(labelled, tmp_path):
    table = labelled.assign(odour=[1, 2] * 30)
    pasted = table.assign(both=table.arm + ", " + table.odour.astype(str))
    with warnings_allowed():
        sample(bh.Model(table, groups=["arm", "odour"]), **QUICK).save(tmp_path / "fit.nc")
        effect = bh.load(tmp_path / "fit.nc").effect(group=("b", 2))
        expected = sample(bh.Model(pasted, groups="both"), **QUICK).effect(group="b, 2")
    pd.testing.assert_frame_equal(effect.table, expected.table)


def test_groups_that_cannot_be_fitted_are_refused_at_once():
    table = pd.DataFrame(TABLE_1.rvs(6000, 1), columns=["s", "r"]).reset_index(names="id")
    with pytest.raises(bh.InputError, match="every row a group of its own"):
        bh.Model(table, groups="id")
    with pytest.raises(bh.InputError, match="3,000 groups, and the limit is 2,000"):
        bh.Model(table.assign(id=table.id // 2), groups="id")


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    dose, site = rng.uniform(1, 9, 400), rng.choice(["a", "b", "c"], 400)
    speed, noise = np.exp(0.1 * (dose - dose.mean())), np.where(site == "c", 2, 1)
    law = bh.HittingTimes(speed, 0.4 * noise, 2 * speed * np.where(site == "b", 0.5, 1), noise, 10)
    return frame(law.rvs(random_state=rng), dose=dose, site=site)


@pytest.fixture(scope="module")
def grouped():
    rng = np.random.default_rng(1)
    effects, neuron = rng.normal(0, 0.2, (2, 20)), np.repeat(np.arange(20), 15)
    mu1, mu2 = np.exp(effects[0, neuron]), 1.5 * np.exp(effects.sum(0)[neuron])
    data = frame(bh.HittingTimes(mu1, 0.4, mu2, 0.4, 10).rvs(random_state=rng), neuron=neuron)
    return sample(bh.Model(data, groups="neuron", threshold=10)), effects


def test_groups_are_recovered_without_divergences(grouped):
    posterior, effects = grouped
    assert not posterior.idata.sample_stats["diverging"].any()
    summary = posterior.summary().loc[[*NAMES, "sd_drift", "sd_effect"]]
    assert (
        np.abs(summary["mean"] - [1, 0.4, 1.5, 0.4, *effects.std(axis=1)]) < Z * summary["sd"]
    ).all()
    draws = posterior.idata.posterior["group_drift"]
    assert (
        np.abs(draws.mean(["chain", "draw"]) - effects[0]) < Z * draws.std(["chain", "draw"])
    ).all()


def test_old_and_new_groups(grouped):
    posterior, _ = grouped
    draws = posterior.idata.posterior
    ratio = draws["mu2"] / draws["mu1"] * np.exp(draws["group_effect"].sel(group="7"))
    assert posterior.effect(group=7).table.iloc[0, 0] == pytest.approx(float(ratio.median()))
    old, new = (
        posterior.predict(2, **unit).mean["with"] for unit in ({"group": 7}, {"new_group": True})
    )
    assert (new.upper / new.lower).item() > (old.upper / old.lower).item() ** 2
    with pytest.raises(bh.InputError, match="not seen group 99"):
        posterior.predict(2, group=99)


def test_groups_are_bayesian_only(grouped):
    posterior, _ = grouped
    for method in ("mle", "map", "likelihood_ratio_test"):
        with pytest.raises(bh.InputError, match="Bayesian only"):
            getattr(posterior.model, method)()
    assert posterior.check(replicates=99).passed
    with warnings_allowed():
        table = bh.compare(posterior.model, draws=300, tune=150, chains=2, random_seed=1)
    assert pd.isna(table["loglik"]).all()
    assert table.loc["no_effect", "probability"] < 1e-6


@pytest.mark.slow
def test_groups_of_two_rows_are_sampled():
    """Each pair's two effects could explain its two lifetimes with no noise at all."""
    rng = np.random.default_rng(1)
    pair, is_treated = np.repeat(np.arange(150), 2), np.tile([False, True], 150)
    speeds = np.exp(rng.normal(0, 0.8, 150))[pair] * np.where(is_treated, 0.5, 1)
    lives = rng.wald(1, 0.5, 300) / speeds
    times = np.minimum(lives, 2)
    table = {"s": np.where(is_treated, 0, times), "r": np.where(is_treated, times, np.nan)}
    table |= {"event": lives < 2, "pair": pair}
    with warnings_allowed():
        model = bh.Model(table, design="scheduled", variance="proportional", groups="pair")
        summary = sample(model).summary().loc[["mu1", "k", "mu2", "sd_drift"]]
    assert summary["r_hat"].max() < 1.05
    assert (np.abs(summary["mean"] - [1, 2, 0.5, 0.8]) < Z * summary["sd"]).all()
