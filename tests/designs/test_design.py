import numpy as np
import pytest
from scipy import stats

import bayes_hitting as bh
from bayes_hitting._prediction.replicates import simulate_like

from .. import reference
from ..conftest import (
    NAMES,
    censor,
    frame,
    maintained,
    of_kind,
    refused,
    sample,
    warnings_allowed,
    warns,
)
from ..processes import trains

LAW = bh.HittingTimes(1, 2, 3, 4, 10)


@pytest.fixture(scope="module")
def step_stress():
    """Planned steps at 6 or 10; the test ends at 11, and a few units are withdrawn at 5."""
    s, r = LAW.rvs_scheduled(np.resize([6.0, 10.0], 300), 1).T
    end, stop = s + np.nan_to_num(r), np.where(np.arange(300) % 10, 11, 5)
    table = {"step": np.resize([6, 10], 300), "time": np.minimum(end, stop), "failed": end <= stop}
    return bh.pairs_from_follow_up(table, None, "step", "time", "failed")


def test_the_scheduled_likelihood_row_by_row(step_stress):
    fit = bh.Model(step_stress, design="scheduled", variance="free", threshold=10).mle()
    (s, r, event), law = step_stress.to_numpy().T, fit.law()
    passage = stats.invgauss(law.var1 / (10 * law.mu1), scale=100 / law.var1)
    reached = np.where(event, law.logpdf(s, r), law.log_censored(s, r)) + np.log(10 / law.mu1)
    early = np.where(event, passage.logpdf(s), passage.logsf(s))
    assert len({*zip(np.isnan(r), event, strict=True)}) == 4
    assert fit.loglik == pytest.approx(np.where(np.isnan(r), early, reached).sum())
    assert (np.abs(fit.params - [1, 2, 3, 4]) < reference.Z * fit.se).all()


def test_the_conditional_likelihood(rng):
    data = censor(frame(LAW.rvs_conditional(rng.uniform(0, 20, 2000), rng)), 3)
    fit = bh.Model(data, design="conditional", threshold=10).mle()
    given = fit.law().after_given(data.s)
    assert fit.loglik == pytest.approx(
        np.where(data.event, given.logpdf(data.r), np.log(given.sf(data.r))).sum()
    )
    assert (np.abs(fit.params - [1, 2, 3, 4]) < reference.Z * fit.se).all()


def test_a_drift_pushed_to_zero_is_a_boundary():
    # Four fail at once and the rest last: more spread than any positive drift allows.
    s = np.r_[0.1, 0.15, 0.2, 0.4, np.full(20, 5.0)]
    r = np.r_[np.full(4, np.nan), np.linspace(0.2, 2, 20)]
    with warnings_allowed():
        fit = bh.Model({"s": s, "r": r}, design="scheduled", variance="free").mle()
    assert "mu1" in fit.at_boundary
    assert fit.warnings[0].kind == "boundary"
    assert np.isnan(fit.se["mu1"])


def test_replicates_keep_the_plan_and_the_censoring(step_stress, rng):
    spec = bh.Model(step_stress, design="scheduled", variance="free", threshold=10)._spec
    rows = simulate_like(spec, np.log([1, 2, 3, 4]) - spec.family.log_units, 200, rng)
    assert set(rows.s[rows.treated]) == {6, 10}
    assert set((rows.s + rows.r)[~rows.event_observed].round(9)) == {5, 11}
    shares = np.bincount(rows.outcome.ravel()) / rows.outcome.size
    assert stats.chisquare(np.bincount(spec.rows.outcome), 300 * shares).pvalue > reference.P


@pytest.mark.parametrize("design", ["scheduled", "conditional"])
def test_everything_works_in_each_design(step_stress, design, tmp_path):
    data = step_stress[:120] if design == "scheduled" else step_stress[:120].dropna()
    model = bh.Model(data, design=design, threshold=10, variance="proportional")
    with warnings_allowed():
        posterior = sample(model, draws=200)
        posterior.save(tmp_path / "fit.nc")
        effect = bh.load(tmp_path / "fit.nc").effect()
        test = model.likelihood_ratio_test(calibration="bootstrap", replicates=39, random_seed=1)
        factor = model.bayes_factor(draws=200, random_seed=1)
    draws = [posterior.idata.posterior[name].to_numpy().reshape(-1, 1) for name in NAMES]
    means = bh.HittingTimes(*draws, 10).after_given(data.dropna().s).mean().mean(axis=1)
    assert effect.table.loc["mean_time_with", "median"] == pytest.approx(np.median(means))
    assert ("S" in posterior.check(replicates=39).table.index) == (design == "scheduled")
    assert len(bh.plots.joint(posterior).collections[1].get_offsets()) == data.dropna().event.sum()
    assert bh.plots.survival(posterior).lines[1].get_ydata()[0] == 1
    if design == "scheduled":
        assert test.pvalue == 1 / 40
        assert factor.log_bf10 > 3


def test_a_bare_table_is_refused_if_its_s_is_planned(pairs, rng):
    for s in (5.0, pairs.s + 50, rng.uniform(1.5, 4, 200), rng.choice([10, 20, 30], 200)):
        with refused("design="):
            bh.Model(pairs.assign(s=s))
        with warns("wrong_design"):
            bh.Model(pairs.assign(s=s), design="stationary")
    with refused("design="):
        bh.Model(bh.datasets.motoneurone().assign(s=50.0))
    with warns("wrong_design"):
        bh.Model(bh.datasets.motoneurone(), design="scheduled")
    with pytest.raises(bh.InputError, match="No unit reached"):
        bh.Model(pairs.assign(r=np.nan), design="scheduled")


def test_a_table_carries_its_design(rng):
    records = {"intervention": rng.uniform(0, 2, 300), "end": rng.gamma(3, 0.5, 300)}
    followed = bh.pairs_from_follow_up(records)
    for table, design in (
        (bh.datasets.light_bulbs(), "scheduled"),
        (followed, "scheduled"),
        (followed.dropna(), "conditional"),
    ):
        with warnings_allowed():
            ours, named = (bh.Model(table, design=x).mle() for x in (None, design))
        assert ours.loglik == named.loglik


def test_a_parameter_that_the_data_barely_inform_is_reported():
    model = bh.Model(frame(LAW.rvs_conditional(np.full(60, 0.01), 1)), design="conditional")
    with warnings_allowed():
        assert "mu1" in of_kind("weakly_identified", sample(model, draws=300))[0]
        assert any("var1" in warning for warning in model.mle().warnings)


@pytest.mark.parametrize(
    ("kind", "of_model", "of_posterior", "of_estimate"),
    [
        ("pairs", set(), {"effect", "response", "predict", "law"}, {"response", "predict", "law"}),
        ("trains", set(), {"effect", "response", "predict", "law"}, {"response", "predict", "law"}),
        ("segments", set(), {"life"}, {"life"}),
        ("maintained", {"trend_test"}, {"expected_failures"}, set()),
    ],
)
def test_a_result_has_the_methods_that_apply_to_it(
    kind, of_model, of_posterior, of_estimate, pairs, fleet_table, rng, tmp_path
):
    special = {"trend_test", "effect", "response", "predict", "law", "life", "expected_failures"}
    with warnings_allowed():
        model = {
            "pairs": lambda: bh.Model(pairs),
            "trains": lambda: bh.Model.from_events(
                trains("Wiener", 10, (-4, 4), rng), window=(-4, 4), response=None
            ),
            "segments": lambda: bh.Model.from_segments({"stop": pairs["r"]}, start=0),
            "maintained": lambda: maintained(fleet_table, frailty=False),
        }[kind]()
        posterior = sample(model, draws=50, chains=1)
        posterior.save(tmp_path / "fit.nc")
        loaded = bh.load(tmp_path / "fit.nc")
        estimates = [model.map(), loaded.model.mle()]
    assert isinstance(model, bh.Model)
    assert type(loaded.model) is type(model)
    assert special & set(dir(model)) == of_model
    assert special & set(dir(posterior)) == special & set(dir(loaded)) == of_posterior
    assert [special & set(dir(x)) for x in estimates] == [of_estimate] * 2


def test_a_plan_is_told_from_a_random_moment_in_a_hundred_rows(rng):
    law = bh.HittingTimes(1, 0.4, 1, 0.4, 10)
    for _ in range(30):
        with refused("design="):
            bh.Model(frame(law.rvs_scheduled(rng.uniform(0.5, 4, 100), rng)))
    # The density of s is nearly flat here, which is the hardest case. 0.1% would be 0.3 tables.
    with warnings_allowed():
        models = [bh.Model(frame(law.rvs(100, rng)), design="stationary") for _ in range(300)]
    assert sum(bool(model._spec.warnings()) for model in models) <= 2
