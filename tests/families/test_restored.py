"""The model of maintained units against plain loops, and with each of the usual results."""

import arviz as az
import numpy as np
import pandas as pd
import preliz as pz
import pytest
from scipy import optimize, special, stats

import bayes_hitting as bh
from bayes_hitting._likelihood.likelihood import likelihood_of
from bayes_hitting._prediction.replicates import Replicates, simulate_like, simulate_with_uncensored

from ..conftest import maintained, sample, warnings_allowed, warns
from ..fleets import fleet, power_law_loglik, segment_logliks, with_frailty

LIVES = {
    "weibull": lambda x: stats.weibull_min(x["shape"], scale=x["scale"]),
    "lognormal": lambda x: stats.lognorm(x["sd_of_log"], scale=x["median"]),
    "inverse_gaussian": lambda x: stats.invgauss(x["k"], scale=1 / (x["k"] * x["mu1"])),
}


def by_loops(table, distribution, values):
    logliks = of_like_units(table, distribution, values)
    if "frailty_variance" not in values:
        return logliks
    hazards = -of_like_units(table.assign(event=0), distribution, values)
    return with_frailty(table, logliks, hazards, values["frailty_variance"])


def survival_given_the_past(table, distribution, values):
    """The gamma posterior of a unit's frailty gives this, whether or not the segment failed."""
    hazards = -of_like_units(table.assign(event=0), distribution, values)
    own = pd.DataFrame({"failures": table["event"], "hazard": hazards})
    shape, rate = (
        own.groupby(table["unit"]).cumsum() - own + 1 / values["frailty_variance"]
    ).T.values
    return (rate / (rate + hazards)) ** shape


def of_like_units(table, distribution, values):
    restorations = {x: values[f"restoration[{x}]"] for x in ("repair", "service")}
    speeds = np.exp(values["drift[serviced]"] * (table["serviced"] - table["serviced"].mean()))
    return segment_logliks(table, LIVES[distribution](values), restorations, speeds)


@pytest.mark.parametrize("distribution", LIVES)
@pytest.mark.parametrize(
    ("null", "held", "frailty"),
    [
        (None, None, False),
        (None, None, True),
        ("as_bad_as_old", 0, True),
        ("as_good_as_new", 1, True),
    ],
)
def test_each_segments_likelihood_and_the_gradient(
    fleet_table, distribution, null, held, frailty, rng
):
    table = fleet_table[fleet_table["unit"] < 25]  # more rows than the kernel takes at once
    spec = maintained(table, distribution=distribution, frailty=frailty)._spec
    if null:
        spec = spec.restricted(null, None)[0]
    theta = rng.normal(0, 0.4, (1, spec.layout.size))
    if frailty:  # small enough for the quadrature
        theta[0, spec.layout.names.index("frailty_variance")] = np.log(0.05)
    values = {"restoration[service]": held}
    values |= {name: spec.layout.value(name, theta[0]) for name in spec.layout.names}
    likelihood = likelihood_of(spec)
    expected = by_loops(table, distribution, values)
    np.testing.assert_allclose(likelihood.pointwise(theta)[0], expected, rtol=1e-8, atol=1e-10)

    # A simulated study has rows of its own, and the observed past.
    simulated = likelihood_of(spec, simulate_like(spec, theta[0], 2, rng))
    steps = 1e-6 * np.eye(spec.layout.size)
    for function, which in ((likelihood, 0), (simulated, 1)):
        above, below = (function(theta + x, np.full(len(x), which))[0] for x in (steps, -steps))
        gradient = function(theta, np.full(1, which))[1][0]
        np.testing.assert_allclose(gradient, (above - below) / 2e-6, rtol=1e-5, atol=1e-5)


def test_with_minimal_repair_it_is_the_power_law_process():
    times = np.array([12.0, 31, 45, 52, 66, 71, 79, 83, 90, 94])
    log = {"unit": "pump", "time": times, "kind": "failure"}
    table = bh.segments_from_log(pd.DataFrame(log), start=0, end=100).assign(action=None)
    fit = maintained(table, drift=None).mle()
    shape = len(times) / np.log(100 / times).sum()  # Crow's estimates
    assert fit.params.tolist() == pytest.approx([100 / len(times) ** (1 / shape), shape], rel=1e-5)
    assert [x.kind for x in fit.warnings] == ["minimal_repair"]


def test_the_maximum_is_that_of_a_general_optimizer():
    table = bh.segments_from_log(fleet(8, np.random.default_rng(2)))

    def loss(x):
        names = ["scale", "shape", "restoration[repair]", "restoration[service]", "drift[serviced]"]
        values = dict(zip(names, [*np.exp(x[:2]), *special.expit(x[2:]), 0], strict=True))
        return -by_loops(table, "weibull", values).sum()

    best = optimize.minimize(loss, [7, 1, 0, 0], method="L-BFGS-B")
    with warnings_allowed():
        alike = maintained(table, drift=None, frailty=False).mle()
        assert alike.loglik == pytest.approx(-best.fun, abs=1e-3)
        assert maintained(table, drift=None).mle().loglik > alike.loglik - 1e-6


def test_the_unit_of_time_the_order_of_rows_and_counts_change_nothing(fleet_table, rng):
    fit = maintained(fleet_table).mle()
    minutes = fleet_table.assign(start=60 * fleet_table["start"], stop=60 * fleet_table["stop"])
    other = maintained(minutes.sample(frac=1, random_state=rng)).mle()
    np.testing.assert_allclose(other.params / [60, 1, 1, 1, 1, 1], fit.params, 1e-4, 1e-6)

    counted = fleet_table.assign(count=1 + fleet_table["unit"] % 2)
    copies = counted[counted["count"] == 2]
    repeated = pd.concat([counted, copies.assign(unit=copies["unit"] + 100)]).drop(columns="count")
    weighted = maintained(counted, weights="count")
    pd.testing.assert_frame_equal(
        weighted.mle().summary(), maintained(repeated).mle().summary(), rtol=1e-3
    )
    assert repr(weighted).splitlines()[2] == repr(maintained(repeated)).splitlines()[2]
    with warnings_allowed():
        posterior = sample(weighted, draws=50, chains=1)
        assert posterior.check(replicates=39).table["pvalue"].notna().all()
    assert posterior.sample_posterior_predictive().posterior_predictive.sizes["row"] == len(
        repeated
    )


def test_a_restoration_at_an_end_says_so_and_its_interval_holds_that_end():
    table = bh.segments_from_log(fleet(40, np.random.default_rng(1), service=-0.3))
    with warns("boundary", r"restoration\[service\] \(zero\)"):
        fit = maintained(table, drift=None).mle()
    lower, upper = fit.confint("profile").loc["restoration[service]"]
    assert lower == 0 < upper < 0.2


def test_a_constant_hazard_leaves_the_restorations_unknown():
    log = fleet(40, np.random.default_rng(1), life=stats.expon(scale=600))
    model = maintained(bh.segments_from_log(log), priors={"shape": pz.LogNormal(0, 0.001)})
    with warns("weakly_identified", r"restoration\[repair\], restoration\[service\]"):
        sample(model, draws=500)


def test_the_posterior_holds_the_truth_and_arviz_takes_it(fleet_posterior):
    table = fleet_posterior.summary()
    truth = {"shape": 2.5, "restoration[repair]": 0.4, "restoration[service]": 0.7}
    for name, value in (truth | {"drift[serviced]": 0}).items():
        assert abs(table.loc[name, "mean"] - value) < 3 * table.loc[name, "sd"]
    assert fleet_posterior.warnings == []
    assert "restoration[service]" in az.summary(fleet_posterior.idata).index
    assert fleet_posterior.priors["restoration[repair]"] == "Uniform(0, 1)"


@pytest.mark.parametrize("distribution", LIVES)
@pytest.mark.parametrize("variance", [None, 0.7])
def test_simulated_segments_fail_as_often_as_their_past_implies(
    fleet_table, distribution, variance
):
    spec = maintained(fleet_table, distribution=distribution, frailty=bool(variance))._spec
    layout = spec.layout
    theta = np.log([variance if name == "frailty_variance" else 0.8 for name in layout.names])
    pairs = simulate_with_uncensored(spec, theta, 400, np.random.default_rng(1))[1]
    values = {"frailty_variance": 1e-8} | {name: layout.value(name, theta) for name in layout.names}
    survival = survival_given_the_past(fleet_table, distribution, values)
    outlasts = pairs[..., 1] > (fleet_table["stop"] - fleet_table["start"]).to_numpy()
    z = (outlasts.mean(axis=0) - survival) / np.sqrt((survival * (1 - survival) + 1e-3) / 400)
    assert abs(z.mean()) < 4 / np.sqrt(len(z))
    assert z.std() < 1.15


def test_units_that_differ_need_the_frailty():
    table = bh.segments_from_log(fleet(100, np.random.default_rng(1), frailty=0.35))
    fit = maintained(table)._quick_estimate()
    assert (
        abs(fit.params["restoration[repair]"] - 0.4) < 3 * fit.summary().se["restoration[repair]"]
    )
    assert fit.confint("profile").loc["frailty_variance", "lower"] > 0.1
    with warnings_allowed():
        alike = maintained(table, frailty=False).mle()
    check = alike._checked(Replicates(39, np.random.default_rng(1)))
    assert not check.passed
    assert check.table.pvalue["successive intervals"] < 0.001


def test_units_that_are_alike_get_no_warning_of_a_boundary():
    times = np.array([12.0, 31, 45, 52, 66, 71, 79, 83, 90, 94])
    log = pd.DataFrame({"unit": np.repeat([1, 2], 10), "time": [*times] * 2, "kind": "failure"})
    table = bh.segments_from_log(log, start=0, end=100).assign(action=None)
    fit = maintained(table, drift=None).mle()
    assert fit.params["frailty_variance"] < 1e-6
    assert fit.loglik == pytest.approx(power_law_loglik(log, 100))
    assert "boundary" not in [x.kind for x in fit.warnings]


def test_the_check_passes_the_model_and_finds_a_period_with_too_few_failures(fleet_posterior, rng):
    assert fleet_posterior.check(replicates=99, random_seed=1).passed
    log = fleet(100, rng)
    is_lost = (log["kind"] == "failure") & log["time"].between(1500, 1800)
    with warnings_allowed():
        check = maintained(bh.segments_from_log(log[~is_lost])).mle()._checked(Replicates(99, rng))
    assert not check.passed
    assert check.table.pvalue["events seen and expected"] == 0.01


def test_a_users_prior_counts(fleet_table):
    priors = {"restoration[service]": pz.Beta(2000, 8000)}
    assert maintained(fleet_table, priors=priors).map().params[
        "restoration[service]"
    ] == pytest.approx(0.2, abs=0.01)
    with pytest.raises(bh.InputError, match="above 1"):
        maintained(fleet_table, priors={"restoration[service]": pz.LogNormal(0, 1)})


@pytest.mark.both_stacks
@pytest.mark.parametrize("names", [{"service": "oil/filter"}, {"service": None, "repair": None}])
def test_a_saved_fit_comes_back_whole(fleet_table, names, tmp_path):
    table = fleet_table.assign(action=fleet_table["action"].replace(names), count=2)
    with warnings_allowed():
        before = sample(maintained(table, weights="count"), draws=20, tune=50, chains=2)
        before.save(tmp_path / "fit.nc")
        after = bh.load(tmp_path / "fit.nc")
        assert after.model.mle().loglik == before.model.mle().loglik
    assert repr(after) == repr(before)
    if names["service"]:
        assert "restoration[oil/filter]" in after.summary().index
        assert "restoration[oil|filter]" in after.idata.posterior


@pytest.mark.slow
def test_the_pymc_model_has_the_same_likelihood_and_draws(fleet_table, interpreted):
    import pymc as pm

    table = fleet_table[fleet_table["unit"] < 6]
    values = {"scale": 900.0, "shape": 2.0, "drift[serviced]": -0.3}
    values |= {"restoration[repair]": 0.2, "restoration[service]": 0.6, "frailty_variance": 0.3}
    model = maintained(table).to_pymc()
    fixed = pm.do(model, values)
    (terms,) = fixed.logp([fixed["pairs"]], sum=False)
    np.testing.assert_allclose(terms.eval(), by_loops(table, "weibull", values), rtol=1e-7)

    lengths = pm.draw(fixed["pairs"], 200, random_seed=1)[..., 1]
    survival = survival_given_the_past(table, "weibull", values)
    outlasts = lengths > (table["stop"] - table["start"]).to_numpy()
    assert outlasts.mean(axis=0) == pytest.approx(survival, abs=4 * 0.5 / np.sqrt(200))


def test_the_three_distributions_are_compared(fleet_table):
    with warnings_allowed():
        table = bh.compare(maintained(fleet_table), method="mle")
    assert table["aic"].idxmin() == "weibull"
    assert table["restoration[service]"].between(0, 1).all()


def test_what_is_for_one_life_is_refused(fleet_posterior):
    for plot in (bh.plots.probability, bh.plots.life):
        with pytest.raises(bh.InputError, match="no action="):
            plot(fleet_posterior)
    with pytest.raises(bh.InputError, match=r"plots\.failures"):
        bh.plots.survival(fleet_posterior)
    for call in (fleet_posterior.model.model_free_test, fleet_posterior.model.model_free_effect):
        with pytest.raises(bh.InputError, match="no standard method"):
            call()
