import numpy as np
import pytest
import xarray as xr

import bayes_hitting as bh
from bayes_hitting._inference.density import Density
from bayes_hitting._inference.mcmc.draws import Draws
from bayes_hitting._likelihood.likelihood import likelihood_of
from bayes_hitting._maintenance.actions import maintenance_of
from bayes_hitting._maintenance.service_plans import service_plans
from bayes_hitting._maintenance.wear import fitted_mean_failures
from bayes_hitting._prediction.target import Target

from ..conftest import maintained, of_kind
from ..families.test_restored import LIVES, survival_given_the_past
from ..fleets import history

TRUTH = {"scale": 800, "shape": 2.5, "median": 700, "sd_of_log": 0.4, "mu1": 1 / 700, "k": 0.2}
TRUTH |= {"restoration[repair]": 0.4, "restoration[service]": 0.6, "drift[serviced]": -0.4}


def at_truth(table, distribution, **changes):
    spec = maintained(table, distribution=distribution, frailty="frailty_variance" in changes)._spec
    theta = [spec.layout.to_inner(name, (TRUTH | changes)[name]) for name in spec.layout.names]
    stats = xr.Dataset(coords={"chain": [0], "draw": range(50)})
    return Draws(Density(likelihood_of(spec)), np.tile(theta, (1, 50, 1)), stats)


@pytest.mark.parametrize("distribution", LIVES)
def test_the_mean_is_that_of_units_simulated_one_by_one(fleet_table, distribution, rng):
    draws = at_truth(fleet_table, distribution)
    table = service_plans(draws, 2000, [700, np.inf], None, Target(rng=rng), 0.95).table
    assert table["services"].tolist() == [2, 0]
    truth = {"life": LIVES[distribution](TRUTH), "service": 0.6, "rate": np.exp(-0.4)}
    truth["speed"] = np.exp(0.4 * fleet_table["serviced"].mean())
    for interval, services in [(700, [700, 1400]), (np.inf, [])]:
        units = [[x for _, x in history(rng, services, 2000, **truth)] for _ in range(400)]
        counts = np.array([kinds.count("failure") for kinds in units])
        error = counts.std() / np.sqrt(len(counts))
        assert table.loc[interval, "median"] == pytest.approx(counts.mean(), abs=4 * error)
        # The simulation's own noise must not pass for uncertainty.
        assert table.loc[interval, "upper"] < 1.07 * table.loc[interval, "lower"]


def test_a_new_unit_has_a_frailty_of_its_own(fleet_table, rng):
    """A factor on a Weibull hazard is a factor on the speed, to the power of the shape."""
    draws = at_truth(fleet_table, "weibull", **{"frailty_variance": 1.0, "drift[serviced]": 0})
    (found,) = service_plans(draws, 2000, [np.inf], None, Target(rng=rng), 0.95).table.itertuples()
    speeds = rng.exponential(size=600) ** (1 / TRUTH["shape"])
    counts = [len([*history(rng, [], 2000, LIVES["weibull"](TRUTH), speed=x)]) - 1 for x in speeds]
    assert found.median == pytest.approx(np.mean(counts), abs=4 * np.std(counts) / np.sqrt(600))
    assert found.upper < 1.07 * found.lower


def test_minimal_repair_and_perfect_services_have_a_closed_form(fleet_table, rng):
    ends = {"restoration[repair]": 1e-12, "restoration[service]": 1 - 1e-12, "drift[serviced]": 0}
    draws = at_truth(fleet_table, "weibull", **ends)
    table = service_plans(draws, 2000, [100, 1000, 2000], None, Target(rng=rng), 0.95).table
    intervals = table.index.to_numpy()
    assert table["services"].tolist() == [19, 1, 0]
    np.testing.assert_allclose(table["median"], 2000 / intervals * (intervals / 800) ** 2.5, 1e-6)


@pytest.mark.parametrize("distribution", LIVES)
@pytest.mark.parametrize("frailty", [{}, {"frailty_variance": 0.1}])
def test_the_fitted_mean_adds_up_the_hazards_of_the_units(fleet_table, distribution, frailty):
    """No unit's observation ends before 2,000, so until then it is a plain mean."""
    draws = at_truth(fleet_table, distribution, **frailty)
    maintenance = maintenance_of(draws.spec)
    times = np.array([0, 777, 2000])
    (curve,) = fitted_mean_failures(draws.spec, maintenance, draws.flat[:1], times)
    for time, fitted in zip(times[1:], curve[1:], strict=True):
        stop = np.clip(time, fleet_table["start"], fleet_table["stop"])
        values = {"frailty_variance": 1e-8} | TRUTH | frailty
        survival = survival_given_the_past(fleet_table.assign(stop=stop), distribution, values)
        hazards = -np.log(survival)
        assert fitted == pytest.approx(hazards.sum() / 60, rel=1e-3)


def test_plans_from_a_posterior(fleet_posterior):
    plans = fleet_posterior.expected_failures(2500, level=0.9)
    assert len(plans.table) == 4
    assert plans.table["median"].is_monotonic_increasing
    upper = plans.draws["expected_failures"].quantile(0.95, ("chain", "draw"))
    np.testing.assert_allclose(plans.table["upper"], upper)
    assert "without a service" in of_kind("extrapolation", plans)[0]
    assert not fleet_posterior.expected_failures(1000, [900]).warnings


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"intervals": [0]}, "positive"),
        ({"intervals": [np.nan]}, "positive"),
        ({"intervals": [1]}, "over 500 services"),
        ({"action": "oil"}, "no action 'oil'"),
        ({"at": {"serviced": 1}}, "follows the plan"),
    ],
)
def test_plans_that_are_refused(fleet_posterior, asked, words):
    with pytest.raises(bh.InputError, match=words):
        fleet_posterior.expected_failures(2500, **asked)


def test_only_maintained_units_have_a_plot_of_failures(posterior):
    with pytest.raises(bh.InputError, match="action="):
        bh.plots.failures(posterior)


def test_a_time_with_too_many_failures_is_refused_at_once(fleet_posterior):
    for intervals, words in ((None, "500 services"), ([np.inf], "fail over 500 times")):
        with pytest.raises(bh.InputError, match=words):
            fleet_posterior.expected_failures(1e7, intervals)


def test_with_two_kinds_of_service_each_column_follows_its_own(fleet_table, rng):
    """Overhauls here are services by another name, so both give the plan of the plain table."""
    is_overhaul = (fleet_table["action"] == "service") & (fleet_table.index % 4 == 0)
    table = fleet_table.assign(action=fleet_table["action"].mask(is_overhaul, "overhaul"))
    two_kinds = at_truth(table, "weibull", **{"restoration[overhaul]": 0.6})
    cases = [(at_truth(fleet_table, "weibull"), None), (two_kinds, None), (two_kinds, "overhaul")]
    plain, *others = (
        service_plans(draws, 2000, [700], action, Target(rng=rng), 0.95).table["median"].item()
        for draws, action in cases
    )
    assert others == pytest.approx([plain, plain], rel=0.01)
