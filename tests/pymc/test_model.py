"""`to_pymc()` is the model that is sampled, and predictions come in ArviZ's terms."""

import subprocess
import sys
import warnings

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytest
from scipy import stats

import bayes_hitting as bh
from bayes_hitting._designs.design import design_named
from bayes_hitting._inference.density import Density
from bayes_hitting._inference.mcmc.mixture import Mixture
from bayes_hitting._likelihood.likelihood import likelihood_of

from .. import reference
from ..conftest import NAMES, TABLE_1, sample, warnings_allowed
from ..families.test_family import model_of

DESIGNS = ["stationary", "scheduled", "conditional"]


def once(settings):
    return pytest.param(settings, marks=pytest.mark.once)


def study(name, n, rng):
    design = design_named(name)
    rows = design.simulator.censored(
        design.simulator.draw(TABLE_1, np.resize([6.0, 9.0], n), rng), 55
    )
    return rows.table().assign(x=rng.normal(5, 3, n), g=np.arange(n) % 3)


def scalar_names(layout):
    return [x for x in layout.names if not (layout.family.is_curve and x.startswith("drift_ratio"))]


def pymc_point(density, y, names):
    layout, theta = density.layout, density.theta(y)
    point, family = {}, layout.family
    for name in [*scalar_names(layout), "drift_ratio"]:
        link = layout.link(name)
        for spelling in (f"{link.name}_{name}", f"{name}_log__"):
            if spelling in names:
                point[spelling] = link.forward(layout.value(name, theta))
        if name in names:
            point[name] = layout.value(name, theta)
        if f"unconstrained_{name}" in names:
            point[f"unconstrained_{name}"] = y[layout.names.index(name)]
    if family.is_curve:
        logs = family.log_drift_ratios(layout.base_logs(theta))
        point["drift_ratio_step"] = np.diff(logs, prepend=0)
    for block in layout.pooled:
        spread = layout.value(f"sd_{block}", theta)
        point[f"group_{block}_z"] = theta[layout.group_slice(block)] / spread
    return point


def assert_same_density(model, rng):
    density, layout = Density(likelihood_of(model._spec)), model._spec.layout
    named = density.named
    y = np.append(density.start(), np.zeros(layout.size - named)) + rng.normal(0, 0.1, layout.size)

    built = model.to_pymc()
    by_name = {value.name: variable for value, variable in built.values_to_rvs.items()}

    def point(y):
        return pymc_point(density, y, by_name)

    def differences(function, y, step):
        steps = step * np.eye(layout.size)
        return np.array([function(y + x) - function(y - x) for x in steps]) / (2 * step)

    def jacobian(y):
        return differences(lambda y: np.hstack(list(point(y).values())), y, 1e-4)

    def log_volume(y):
        return np.linalg.slogdet(jacobian(y))[1]

    slopes = built.dlogp([by_name[name] for name in point(y)])
    logp, slope = built.compile_fn([built.logp(), slopes])(point(y))
    (value,), (gradient,) = density(y[None], np.zeros(1, dtype=int))
    assert value + density.likelihood.unit_change[0] == pytest.approx(
        logp + log_volume(y), abs=1e-6
    )
    expected = jacobian(y) @ slope + differences(log_volume, y, 1e-3)
    np.testing.assert_allclose(gradient, expected, rtol=1e-4, atol=1e-4)
    # The sampler's own step differs from that density by a constant.
    step, white = (
        density.warped(Mixture.normal(y[:named], np.eye(named))),
        rng.normal(0, 0.05, layout.size),
    )
    (there,), (slope_there,) = density((y + white)[None], np.zeros(1, dtype=int))
    here = np.append(np.zeros(named), y[named:])
    rise, slope = step(here + white)[0] - step(here)[0], step(here + white)[1]
    if not model._spec.rows.resolution:  # there it may take fewer nodes, which test_nodes bounds
        assert rise == pytest.approx(there - value, abs=1e-7)
        np.testing.assert_allclose(slope, slope_there, atol=1e-5)
    assert rise == pytest.approx(there - value, abs=0.015)
    assert np.isfinite(slope).all()


@pytest.mark.parametrize(
    "settings",
    [
        {"variance": "proportional", "drift": "x", "effect": "C(g)", "noise": "x"},
        once({"design": "scheduled", "groups": "g", "priors": {"sd_drift": pz.Gamma(2, 3)}}),
        once({"design": "conditional", "variance": "equal", "priors": {"var1": pz.Gamma(2, 3)}}),
        {"background": True, "effect": "x", "priors": {"background_share": pz.Beta(2, 9)}},
        once(
            {"background": True, "design": "scheduled", "variance": "proportional", "groups": "g"}
        ),
        {"response": [20, 45], "effect": "x", "priors": {"drift_ratio[45:]": pz.Gamma(2, 3)}},
        once({"response": [20], "design": "conditional", "groups": "g", "background": True}),
        {"response": "curve", "design": "scheduled"},
        once({"resolution": 4, "weights": "w", "effect": "x"}),
        once({"r_max": "r_max", "design": "scheduled", "response": [20, 45], "resolution": 1}),
        once({"weights": "w", "design": "conditional", "variance": "proportional", "groups": "g"}),
        once(
            {"cure": True, "background": True, "design": "scheduled", "effect": "x", "groups": "g"}
        ),
        {"leak": 0.01, "priors": {"mu2": pz.Gamma(2, 3)}},
        {"leak": 0.01, "design": "scheduled"},
    ],
    ids=lambda settings: "-".join(settings),
)
def test_values_and_gradients_agree(interpreted, settings, rng):
    data = study(settings.get("design", "stationary"), 30, rng)
    if step := settings.get("resolution"):
        data[["s", "r"]] = (data[["s", "r"]] / step).round() * step
    if "weights" in settings:
        data["w"] = rng.integers(1, 4, 30)
    if "r_max" in settings:
        data["r_max"] = (data.r + np.resize([30, 1e-6, np.nan], 30)).where(data.event == 1)
    assert_same_density(bh.Model(data, threshold=10, **settings), rng)


@pytest.mark.once
def test_they_agree_for_times_that_round_to_zero(interpreted, rng):
    cells = [(4, 4), (10, 0), (0, 6), (0, 0), (2, 30), (30, 2), (6, 2), (0, 2), (8, 0)]
    data = pd.DataFrame(cells, columns=["s", "r"]).assign(
        event=[1] * 6 + [0, 0, 1], x=rng.normal(size=9)
    )
    assert_same_density(bh.Model(data, threshold=10, resolution=2, drift="x"), rng)


@pytest.mark.once
@pytest.mark.parametrize("design", DESIGNS)
def test_they_agree_for_a_new_family(interpreted, design, rng):
    rows = bh.Model(study(design, 30, rng), design=design)._spec.rows
    assert_same_density(model_of(rows, design), rng)


@pytest.mark.filterwarnings("ignore:Deleting a single level")  # within ArviZ
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.slow
def test_predictions_keep_the_design_and_arviz_draws_them(design, rng):
    data = study(design, 60, rng)
    with warnings_allowed():
        model = bh.Model(data, design=design, threshold=10, variance="equal")
        posterior = sample(model, draws=50, chains=2)
    idata = posterior.sample_posterior_predictive(random_seed=1)
    drawn = idata.posterior_predictive
    assert drawn["pairs"].shape == (2, 50, 60, 2)
    assert not hasattr(posterior.idata, "posterior_predictive")
    s, r, event = (
        drawn["pairs"].to_numpy()[..., 0],
        drawn["r"].to_numpy(),
        drawn["event"].to_numpy(),
    )
    followed = s + np.nan_to_num(r) if design == "scheduled" else r
    np.testing.assert_allclose(followed[event == 0], 55)
    assert followed[event == 1].max() < 55
    assert np.isnan(r).any() == (design == "scheduled")
    if design != "stationary":
        assert set(s[~np.isnan(r)]) == {6, 9}

    # Each study comes from its own draw: R given S is uniform under that draw, up to censoring.
    law = bh.HittingTimes(*(idata.posterior[name].to_numpy()[..., None] for name in NAMES), 10)
    below = law.after_given(s).cdf(np.nan_to_num(r))
    reference.assert_uniform(
        (below + (1 - below) * rng.random(r.shape) * (1 - event))[~np.isnan(r)]
    )

    prior = model.sample_prior_predictive(random_seed=1)
    assert prior.prior_predictive["pairs"].shape == (1, 500, 60, 2)
    reference.assert_uniform(stats.norm.cdf(np.log(prior.prior["mu2"] / prior.prior["mu1"])[0]))
    plot = getattr(az, "plot_ppc_dist", None) or az.plot_ppc
    plt.close("all")
    plot(idata)
    assert max(len(ax.lines) for ax in plt.gcf().axes) > 10  # a curve for each of many studies
    plt.close("all")


@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")  # within ArviZ
def test_loo_pit_works_on_a_copy_of_idata(rng):
    draws, pairs = 1000, bh.HittingTimes(1, 0.4, 2, 0.8, 10).rvs(200, rng)
    model = bh.Model({"s": pairs[:, 0], "r": pairs[:, 1]}, variance="proportional")
    posterior = sample(model, draws=draws // 2, chains=2)
    idata = posterior.sample_posterior_predictive(random_seed=1)
    idata.log_likelihood["r"] = idata.log_likelihood["pairs"]
    assert list(posterior.idata.log_likelihood.data_vars) == ["pairs"]

    if az.__version__.startswith("0."):
        pit = az.loo_pit(idata, y="r")
    else:
        pit = az.loo_pit(idata, var_names=["r"])["r"]
    errors = np.asarray(pit) - model.mle().law().after.cdf(pairs[:, 1])
    # A share u of the draws has the variance u(1 - u) / draws, which is 1 / (6 draws) on average.
    assert np.sqrt(np.mean(errors**2)) < 2 * np.sqrt(1 / (6 * draws))


@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")  # within ArviZ
def test_prior_sensitivity_finds_a_prior_at_odds_with_the_data(pairs):
    if not hasattr(az, "psense"):
        pytest.skip("ArviZ 0.x has no such diagnostic")
    for priors, sensitive in (({}, False), ({"mu1": pz.Gamma(800, 1000)}, True)):
        idata = sample(bh.Model(pairs, threshold=10, priors=priors)).idata
        assert (az.psense(idata, group="prior")["mu1"].item() > 0.05) == sensitive


@pytest.mark.parametrize("settings", [{"design": x} for x in DESIGNS] + [{"leak": 0.01}], ids=str)
def test_the_pymc_model_draws(interpreted, settings, rng):
    design = settings.get("design", "stationary")
    model = bh.Model(study(design, 1000, rng), variance="free", threshold=10, **settings)
    truth = dict(zip(NAMES, [1, 0.4, 0.2, 0.059], strict=True))
    s, r = pm.draw(pm.do(model.to_pymc(), truth)["pairs"], random_seed=1).T
    law = model._spec.family.law(np.log(list(truth.values())) - model._spec.family.log_units)
    reached = ~np.isnan(r)
    reference.assert_uniform(law.after_given(s[reached]).cdf(r[reached]))
    assert reached.all() == (design != "scheduled")


def test_a_users_own_step_stress_model(interpreted, rng):
    data = study("scheduled", 40, rng)
    fit = bh.Model(data, design="scheduled", variance="equal", threshold=10).mle()
    with pm.Model() as model:
        given = {"design": "scheduled", "event": data.event, "observed": data[["s", "r"]]}
        bh.PerturbedWiener("pairs", *fit.params, 10, **given)
    assert model.logp().eval() == pytest.approx(fit.loglik)
    s, r = pm.draw(
        bh.PerturbedWiener.dist(*fit.params, 10, design="scheduled", s=np.full(99, 9.0))
    ).T
    assert ((s == 9) == ~np.isnan(r)).all()


@pytest.mark.parametrize("priors", [{}, {"mu2": pz.Gamma(2, 100)}], ids=["default", "on mu2"])
def test_setting_the_drift_ratio_to_one_removes_the_effect(interpreted, priors):
    bulbs = bh.datasets.light_bulbs()
    model = bh.Model(bulbs, variance="proportional", priors=priors).to_pymc()
    null = pm.do(model, {"drift_ratio": 1.0, "mu1": 0.01, "k": 0.5})
    law, total = stats.invgauss(0.5, scale=200), bulbs.s + bulbs.r.fillna(0)
    expected = np.where(bulbs.event, law.logpdf(total), law.logsf(total)).sum()
    assert null.observedlogp.eval() == pytest.approx(expected)


@pytest.mark.slow
def test_to_pymc_needs_no_private_name_of_pytensors():
    code = (
        "import pytensor.link.numba.dispatch.basic as basic, pymc, bayes_hitting as bh\n"
        "del basic.register_funcify_and_cache_key\n"
        "print(*bh.Model(bh.datasets.motoneurone()).to_pymc().observed_RVs)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "pairs"


@pytest.mark.slow
@pytest.mark.skipif(pm.__version__.startswith("5."), reason="its JAX backend has no erfcx")
def test_numpyro_samples_the_same_posterior():
    model = bh.Model(bh.datasets.light_bulbs(), variance="proportional")
    with model.to_pymc(), warnings.catch_warnings(action="ignore"):
        idata = pm.sample(nuts_sampler="numpyro", chains=1, random_seed=1, progressbar=False)
    theirs, ours = (np.log(x.posterior["drift_ratio"].values) for x in (idata, sample(model).idata))
    error = np.hypot(*(x.std() / np.sqrt(az.ess(x)) for x in (theirs, ours)))
    assert abs(theirs.mean() - ours.mean()) < reference.Z * error
