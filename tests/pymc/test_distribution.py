"""Graphs are compiled only where the backend is the point; the rest run in Python, to save time."""

import os
import subprocess
import sys

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayes_hitting as bh

from .. import reference
from ..conftest import TABLE_1, censor, warnings_allowed

LAW = (1.0, 0.4, 0.1, 0.059, 10.0)
long_on_pymc_5 = pytest.mark.long if pm.__version__.startswith("5.") else pytest.mark.slow


@pytest.mark.once
def test_compiled_value_and_gradient_in_the_tails():
    rows = reference.hard_rows(200, seed=6)
    logs, event = pt.dmatrix(), pt.dvector()
    x = pt.exp(logs)
    logp = pm.logp(bh.PerturbedWiener.dist(*(x[:, i] for i in range(2, 7)), event=event), x[:, :2])
    function = pytensor.function([logs, event], [logp, pytensor.grad(logp.sum(), logs)])

    value, gradient = function(np.log(rows), np.ones(len(rows)))
    assert reference.error(value, [float(reference.log_density(*row)) for row in rows]) < 1e-9
    assert reference.error(gradient, [reference.log_density_gradient(*row) for row in rows]) < 1e-6

    def censored(shift):
        moved = (rows * np.exp(shift)).T
        return bh.HittingTimes(*moved[2:]).log_censored(*moved[:2])

    value, gradient = function(np.log(rows), np.zeros(len(rows)))
    assert reference.error(value, censored(0)) < 1e-9
    slopes = np.array([censored(step) - censored(-step) for step in 1e-6 * np.eye(7)]).T / 2e-6
    assert (np.abs(gradient - slopes).max(1) < 1e-5 * np.maximum(1, np.abs(slopes).max(1))).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Cannot cache")  # as PyTensor itself does
@pytest.mark.parametrize("factor", [1.0, np.linspace(0.5, 2, 300)], ids=["shared", "by row"])
def test_numba_takes_the_compiled_terms_and_agrees_with_the_graph(factor):
    pairs = TABLE_1.rvs_scheduled(np.full(300, 10.0), 1)  # more than two blocks, some untreated
    event, logs = np.arange(300) % 3 > 0, pt.dvector()
    law = [pt.exp(logs[i]) for i in range(4)]
    law[2] = law[2] * factor
    dist = bh.PerturbedWiener.dist(*law, 10, event=event, design="scheduled")
    logp = pm.logp(dist, pairs)
    outputs = [logp, pytensor.grad(logp.sum(), logs)]
    functions = [pytensor.function([logs], outputs, mode=x) for x in ("NUMBA", "FAST_COMPILE")]
    names = [{str(node.op) for node in each.maker.fgraph.apply_nodes} for each in functions]
    assert ["CompiledProduct" in each for each in names] == [True, False]
    for ours, theirs in zip(*(each(np.log(LAW[:4])) for each in functions), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7)


@pytest.mark.parametrize("n", [1, 2, 3])
@pytest.mark.parametrize("per_row", [False, True])
def test_one_log_probability_for_each_pair(interpreted, n, per_row):
    pairs = TABLE_1.rvs(n, 1)
    mu2 = 0.1 * np.arange(1, n + 1) if per_row else 0.1
    with pm.Model() as model:
        variable = bh.PerturbedWiener("pairs", 1, 0.4, mu2, 0.059, threshold=10, observed=pairs)
    expected = bh.HittingTimes(1, 0.4, mu2, 0.059, 10).logpdf(*pairs.T)
    np.testing.assert_allclose(model.logp(sum=False)[0].eval(), expected, strict=True)
    assert pm.draw(variable, random_seed=1).shape == (n, 2)


def test_zeros_and_points_outside_have_the_right_value_and_a_finite_gradient(interpreted):
    pairs = np.array([[0, 90], [9, 0], [0, 0], [-1, 5], [1, np.inf]] * 2)
    event, law = np.repeat([1, 0], 5), pt.dvector()
    logp = pm.logp(bh.PerturbedWiener.dist(*(law[i] for i in range(5)), event=event), pairs)
    expected = np.where(event, TABLE_1.logpdf(*pairs.T), TABLE_1.log_censored(*pairs.T))
    np.testing.assert_allclose(logp.eval({law: LAW}), expected)
    assert np.isfinite(pytensor.grad(logp.sum(), law).eval({law: LAW})).all()


@pytest.mark.parametrize("drifts", [(-0.5, 0.0), (0.0, -0.3), (1.0, 0.1)])
def test_drifts_of_either_sign_for_units_followed_from_their_start(interpreted, drifts):
    def exact(mu1, mu2):
        row = (2.0, 3.0, mu1, 0.8, mu2, 1.5, 2.0)
        return [float(reference.log_from_start(*row)), reference.log_censored_from_start(*row)]

    mu = pt.dvector()
    settings = {"design": "scheduled", "s": 2.0}
    dist = bh.PerturbedWiener.dist(mu[0], 0.8, mu[1], 1.5, 2, event=[1, 0], **settings)
    logp = pm.logp(dist, np.array([[2.0, 3.0]] * 2))
    function = pytensor.function([mu], [logp, pytensor.grad(logp.sum(), mu)])
    value, gradient = function(np.array(drifts))
    np.testing.assert_allclose(value, exact(*drifts), atol=1e-8)
    slopes = [(function(drifts + x)[0] - function(drifts - x)[0]).sum() for x in 1e-5 * np.eye(2)]
    np.testing.assert_allclose(gradient, np.divide(slopes, 2e-5), atol=1e-6)

    dist = bh.PerturbedWiener.dist(drifts[0], 0.8, drifts[1], 1.5, 2, size=5000, **settings)
    r = pm.draw(dist, random_seed=1)[:, 1]
    reference.assert_rate(np.sum(r > 3), 5000, np.exp(value[1]))


@pytest.mark.once
def test_second_derivatives(interpreted):
    pairs, event, logs = TABLE_1.rvs(4, 1), np.array([1, 0, 1, 0]), pt.dvector()
    dist = bh.PerturbedWiener.dist(*(pt.exp(logs[i]) for i in range(4)), 10, event=event)
    gradient = pytensor.grad(pm.logp(dist, pairs).sum(), logs)
    # Merged products would pass the 32 operands that PyTensor's interpreter can take.
    mode = pytensor.compile.get_default_mode().excluding("canonicalize")
    both = pytensor.function([logs], [gradient, pytensor.grad(gradient.sum(), logs)], mode=mode)
    at = np.log(LAW[:4])
    np.testing.assert_allclose(
        both(at)[1], (both(at + 1e-5)[0] - both(at - 1e-5)[0]) / 2e-5, atol=1e-4
    )


def test_bad_input(interpreted):
    mu = pt.dscalar()
    with pytest.raises(pm.logprob.utils.ParameterValueError):
        pm.logp(bh.PerturbedWiener.dist(mu, 1, 1, 1), [1.0, 1.0]).eval({mu: -1})
    with pytest.raises(bh.InputError, match="var2"):
        bh.PerturbedWiener.dist(1, 1, 1, 0)
    with pytest.raises(bh.InputError, match="event"):
        bh.PerturbedWiener.dist(1, 1, 1, 1, event=[1, 2])
    for observed, message in ((np.ones((2, 5)), r"\(n, 2\)"), ([[1, 1], [1, np.nan]], "row 1")):
        with pm.Model(), pytest.raises(bh.InputError, match=message):
            bh.PerturbedWiener("pairs", *LAW, observed=observed)
    with pm.Model(), pytest.raises(bh.InputError, match="row 1. The columns are s and then r"):
        bh.PerturbedWiener("pairs", *LAW, design="scheduled", observed=[[1, 1], [np.nan, 1]])


@pytest.mark.parametrize("holder", [np.asarray, lambda pairs: pm.Data("data", pairs)])
def test_a_planned_intervention_in_the_default_design_is_refused(holder):
    pairs = TABLE_1.rvs_conditional(np.full(20, 4.0), 1)
    with pm.Model():
        observed = holder(pairs)
        with pytest.raises(bh.InputError, match="design="):
            bh.PerturbedWiener("default", *LAW, observed=observed)
        bh.PerturbedWiener("planned", *LAW, design="conditional", observed=observed)


def test_support_point_and_draws(interpreted):
    with pm.Model() as model:
        variable = bh.PerturbedWiener("pairs", *LAW, shape=(3000, 2))
    np.testing.assert_allclose(np.exp(model.initial_point()["pairs_log__"][7]), TABLE_1.mean())
    s, r = pm.draw(variable, random_seed=1).T
    reference.assert_uniform(TABLE_1.after_given(s).cdf(r))


@pytest.mark.slow
@long_on_pymc_5
def test_a_users_model_from_spawned_chains_to_new_predictions():
    pairs = TABLE_1.rvs(60, 1)
    seen = pairs[:, 1] < 90
    pairs[~seen, 1] = 90
    with pm.Model(coords={"row": range(60), "time": ["s", "r"]}):
        data = pm.Data("data", pairs, dims=("row", "time"))
        event = pm.Data("event", seen * 1.0, dims="row")
        mu2 = pm.LogNormal("mu2", -2, 1)
        bh.PerturbedWiener(
            "pairs", 1, 0.4, mu2, 0.059, 10, event=event, observed=data, dims=("row", "time")
        )
        idata = pm.sample(
            300, tune=300, chains=2, cores=2, mp_ctx="spawn", nuts_sampler="pymc", random_seed=1,
            progressbar=False,
        )  # fmt: skip
        with pytensor.config.change_flags(mode="FAST_COMPILE"):
            pm.compute_log_likelihood(idata, progressbar=False)
            assert pm.sample_prior_predictive(5).prior_predictive["pairs"].shape == (1, 5, 60, 2)
            pm.set_data({"data": np.ones((7, 2)), "event": np.ones(7)}, coords={"row": range(7)})
            new = pm.sample_posterior_predictive(idata, predictions=True, progressbar=False)
    assert idata.log_likelihood["pairs"].shape == (2, 300, 60)
    assert new.predictions["pairs"].shape == (2, 300, 7, 2)

    logs = np.linspace(-2.7, -1.9, 200)
    law = bh.HittingTimes(1, 0.4, np.exp(logs)[:, None], 0.059, 10)
    log_posterior = np.where(seen, law.logpdf(*pairs.T), law.log_censored(*pairs.T)).sum(1)
    exact = np.average(np.exp(logs), weights=np.exp(log_posterior - (logs + 2) ** 2 / 2 + 400))
    draws = idata.posterior["mu2"].to_numpy()
    assert abs(draws.mean() - exact) < reference.Z * az.mcse(draws, method="mean")


def test_a_table_is_read_by_its_names(pairs, interpreted):
    table = censor(pairs[:20], 60)

    def logp(**given):
        with pm.Model() as model:
            bh.PerturbedWiener("pairs", 1, 0.4, 0.1, 0.06, 10, **given)
        return model.compile_logp()({})

    expected = logp(observed=table[["s", "r"]].to_numpy(), event=table.event)
    assert logp(observed=table[["r", "event", "s"]]) == expected
    assert logp(observed=table[["r", "s"]], event=table.event) == expected
    with pytest.raises(bh.InputError, match="no column 's'"):
        logp(observed=table[["r", "event"]])
    flags = np.arange(20) % 2
    expected = logp(observed=table, treated=flags, design="scheduled")
    assert logp(observed=table.assign(treated=flags), design="scheduled") == expected
    assert logp(observed=table, design="scheduled") != expected


@pytest.mark.slow
@pytest.mark.filterwarnings("error:Numba will use object mode")
def test_drawing_raises_no_warning():
    assert pm.draw(bh.PerturbedWiener.dist(1, 0.4, 2, 0.1, shape=(3, 2))).shape == (3, 2)


TWO_DESIGNS = """
import sys
import pymc as pm, pytensor, pytensor.tensor as pt
import bayes_hitting as bh

for design in sys.argv[1:]:
    mu, given = pt.dscalar("mu"), {"s": [1.0]} if design == "conditional" else {}
    dist = bh.PerturbedWiener.dist(mu, 0.4, 0.5, 0.3, 2, design=design, **given)
    logp = pm.logp(dist, [[1.0, 1.5]]).sum()
    print(pytensor.function([mu], logp, mode="NUMBA")(1.0))
"""


@pytest.mark.slow
def test_products_from_the_caches_of_two_processes_stay_apart(tmp_path):
    def logps(*designs):
        env = os.environ | {"PYTHONHASHSEED": "0", "PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
        command = [sys.executable, "-c", TWO_DESIGNS, *designs]
        return list(map(float, subprocess.check_output(command, env=env).split()))

    apart = logps("stationary") + logps("conditional")
    assert apart[0] == pytest.approx(float(reference.log_density(1, 1.5, 1, 0.4, 0.5, 0.3, 2)))
    assert logps("stationary", "conditional") == apart


def test_a_background_is_that_of_a_model(interpreted):
    bulbs = bh.datasets.light_bulbs()
    with warnings_allowed():
        fit = bh.Model(bulbs).map()
    *law, _, share, rate = fit.params
    settings = {"design": "scheduled", "event": bulbs.event, "background": (share, rate)}
    with_nan = bh.PerturbedWiener.dist(*law, **settings)
    without = bh.PerturbedWiener.dist(*law, treated=bulbs.r.notna(), **settings)
    for pairs, value in ((with_nan, bulbs), (without, bulbs.fillna(0))):
        logp = pm.logp(pairs, value[["s", "r"]].to_numpy())
        assert logp.eval().sum() == pytest.approx(fit.loglik)
    planned = bh.PerturbedWiener.dist(
        *law, design="conditional", s=np.full(4000, 5.0), background=(0.5, 0.2)
    )
    mixed = bh.HittingTimes(*law).after_given(5)
    survived = stats.invgauss(law[1] / law[0], scale=1 / law[1]).sf(5)
    weight = np.exp(-1) / (np.exp(-1) + survived)
    r = pm.draw(planned, random_seed=1)[:, 1]
    rate_after = 0.2 * law[2] / law[0]
    reference.assert_uniform(weight * -np.expm1(-rate_after * r) + (1 - weight) * mixed.cdf(r))


def test_a_mixture_takes_untreated_units(interpreted):
    bulbs = bh.datasets.light_bulbs()
    laws = [(mu, mu, 2 * mu, 2 * mu) for mu in (0.005, 0.02)]
    settings = {"design": "scheduled", "event": bulbs.event}
    with pm.Model() as model:
        pairs = pm.Data("data", bulbs[["s", "r"]].fillna(0).to_numpy())
        parts = [bh.PerturbedWiener.dist(*x, treated=bulbs.r.notna(), **settings) for x in laws]
        pm.Mixture("pairs", [0.3, 0.7], parts, observed=pairs)
    assert not model.free_RVs
    each = [
        pm.logp(bh.PerturbedWiener.dist(*x, **settings), bulbs[["s", "r"]].values) for x in laws
    ]
    expected = np.log([0.3, 0.7] @ np.exp([x.eval() for x in each])).sum()
    assert model.logp().eval() == pytest.approx(expected)


def test_what_would_be_ignored_is_refused():
    for settings in ({"censored": [0]}, {"weights": [2]}, {"treated": [0]}, {"background": True}):
        with pytest.raises(bh.InputError, match=next(iter(settings))):
            bh.PerturbedWiener.dist(1, 1, 1, 1, **settings)


def test_a_derived_model_draws_at_its_own_times(interpreted):
    old, new = np.array([[[1.0, 1], [2, 1]], [[3, 1], [4, 1]]])
    with pm.Model() as model:
        data = pm.Data("data", old)
        bh.PerturbedWiener("pairs", 0.1, 0.1, 0.2, 0.2, design="conditional", observed=data)
    copied = model.copy()
    pm.set_data({"data": new}, model=copied)
    for derived in (copied, pm.do(model, {"data": new})):
        np.testing.assert_array_equal(pm.draw(derived["pairs"])[:, 0], new[:, 0])
    with pm.observe(model, {"pairs": new}) as observed:
        np.testing.assert_array_equal(pm.draw(observed["pairs"])[:, 0], new[:, 0])
    np.testing.assert_array_equal(pm.draw(model["pairs"])[:, 0], old[:, 0])
    for each, pairs in ((observed, new), (model, old)):
        prior = pm.sample_prior_predictive(1, model=each).prior_predictive
        posterior = pm.sample_posterior_predictive([{}], model=each).posterior_predictive
        for drawn in (prior, posterior):
            np.testing.assert_array_equal(drawn["pairs"][0, 0, :, 0], pairs[:, 0])
