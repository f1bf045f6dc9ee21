"""`cure=True`: fits against an independent likelihood, invariances, and refusals."""

import json

import numpy as np
import pandas as pd
import preliz as pz
import pytest
from scipy import optimize, stats

import bayes_hitting as bh
from bayes_hitting._cli.main import main
from bayes_hitting._likelihood.likelihood import likelihood_of

from ..conftest import warnings_allowed
from ..follow_up import WITH_CURE, follow_up

NAMES = ["mu1", "var1", "mu2", "var2", "background_share", "background_rate"]


def mle(data, **settings):
    with warnings_allowed():
        return bh.Model(data, **WITH_CURE | settings).mle()


def loglik_of_arms(parameters, data):
    """With every intervention at 0, each arm is a plain mixture."""
    mu1, var1, mu2, var2, share, rate = parameters
    treated = data.r.notna().to_numpy()
    time = data.r.fillna(data.s).to_numpy()
    seen = data.event.to_numpy() == 1
    mu, var = np.where(treated, mu2, mu1), np.where(treated, var2, var1)
    spread = np.sqrt(var * time)
    density = stats.norm.pdf((1 - mu * time) / spread) / (spread * time)
    mirror = np.exp(2 * mu / var) * stats.norm.cdf(-(1 + mu * time) / spread)
    lasting = stats.norm.cdf((1 - mu * time) / spread) - mirror
    hazard = rate * var / var1
    background = np.exp(-hazard * time) * np.where(seen, hazard, 1)
    return np.log((1 - share) * np.where(seen, density, lasting) + share * background).sum()


def test_a_trials_maximum_and_errors_are_those_of_a_closed_form():
    data = follow_up("myeloid arms")
    fit = mle(data)
    found = fit.params[NAMES].to_numpy()
    assert fit.params.mu2 < fit.params.mu1 < 0
    assert fit.loglik == pytest.approx(loglik_of_arms(found, data), abs=1e-6)
    search = optimize.minimize(lambda x: -loglik_of_arms(x * found, data), np.full(6, 1.05))
    assert -search.fun == pytest.approx(fit.loglik, abs=1e-4)

    def at(shift):
        return loglik_of_arms(found * (1 + shift), data)

    steps = 1e-3 * np.eye(6)
    hessian = [[at(a + b) - at(a - b) - at(b - a) + at(-a - b) for a in steps] for b in steps]
    errors = np.abs(found) * np.sqrt(np.diag(np.linalg.inv(-np.array(hessian) / 4e-6)))
    np.testing.assert_allclose(fit.se[NAMES], errors, rtol=0.01)


@pytest.mark.parametrize("design", ["scheduled", "conditional"])
def test_with_positive_drifts_it_is_the_plain_likelihood(design):
    data = follow_up("bmt")
    if design == "conditional":
        data = data.dropna(subset="r")
    with warnings_allowed():
        plain, signed = (
            bh.Model(data, design=design, background=True, **settings)._spec
            for settings in ({"variance": "proportional"}, {"cure": True})
        )
    k, mu1, mu2, background = 0.7, 1.3, 0.4, [-1.0, 0.2]
    shape = np.arcsinh(1 / k)
    of_plain = [*np.log([mu1, k, mu2]), *background]
    of_signed = [shape, np.log(k * mu1), shape, np.log(k * mu2), *background]
    np.testing.assert_allclose(
        likelihood_of(signed).pointwise(np.array([of_signed])),
        likelihood_of(plain).pointwise(np.array([of_plain])),
        atol=1e-9,
    )


def test_units_order_and_counts_change_nothing():
    data = follow_up("bmt")[["s", "r", "event"]]
    doubled = mle(pd.concat([data, data])[::-1])
    in_weeks = data.assign(s=data.s / 7, r=data.r / 7, count=2)
    counted = mle(in_weeks, weights="count", threshold=10)
    assert doubled.params.mu2 < 0 < doubled.params.mu1
    units = [70, 700, 70, 700, 1, 7]
    np.testing.assert_allclose(counted.params[NAMES], doubled.params[NAMES] * units, rtol=1e-3)
    np.testing.assert_allclose(counted.se[NAMES], doubled.se[NAMES] * units, rtol=1e-2)


def test_a_formula_multiplies_the_speed(rng):
    """Squeezing one group's times by 3 must give its coefficient log 3, and change nothing else."""
    data = follow_up("bmt")[["s", "r", "event"]]
    both = pd.concat([data.assign(fast=0), data.assign(s=data.s / 3, r=data.r / 3, fast=1)])
    fit = mle(both, drift="fast", effect="fast")
    assert fit.params["drift[fast]"] == pytest.approx(np.log(3), abs=1e-4)
    assert fit.params["effect[fast]"] == pytest.approx(0, abs=1e-4)
    assert fit.params.delta2 == pytest.approx(mle(data).params.delta2, rel=1e-3)


def test_the_nulls_remove_what_they_say():
    with warnings_allowed():
        model = bh.Model(follow_up("bmt"), **WITH_CURE)
        nulls = ("no_effect", "proportional", "equal_variance")
        tests = [model.likelihood_ratio_test(null=null) for null in nulls]
    assert [test.df for test in tests] == [2, 1, 1]
    assert tests[0].statistic > tests[1].statistic > 15 > tests[2].statistic
    with pytest.raises(bh.InputError, match="null='proportional'"):
        model.likelihood_ratio_test(null="equal_drift")


def test_the_command_line_fits_a_cure(tmp_path, capsys):
    follow_up("bmt").to_csv(path := tmp_path / "bmt.csv", index=False)
    flags = ["--design", "scheduled", "--cure", "--background", "--method", "mle", "--json"]
    assert main(["fit", str(path), *flags, "--seed", "1"]) == 0
    found = json.loads(capsys.readouterr().out)["mle"]
    assert found["loglik"] == pytest.approx(mle(follow_up("bmt")).loglik)


@pytest.mark.long
@pytest.mark.slow
def test_compare_prefers_a_cure_where_survival_levels_off():
    with warnings_allowed():
        table = bh.compare(
            bh.Model(follow_up("bmt"), **WITH_CURE), draws=200, random_seed=1, progressbar=False
        )
    assert table["aic"].idxmin() == table["probability"].idxmax() == "cure + background"


def test_a_prior_on_delta_may_be_negative():
    with warnings_allowed():
        model = bh.Model(follow_up("bmt"), **WITH_CURE, priors={"delta2": pz.Uniform(-3, -2)})
        drawn = model.sample_prior_predictive(50, random_seed=1)
    assert ((drawn.prior["delta2"] > -3) & (drawn.prior["mu2"] < 0)).all()
    assert np.nanmax(drawn.prior_predictive["r"]) <= 2640


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"design": "stationary"}, "no random moment"),
        ({"variance": "proportional"}, "needs free variances"),
        ({"response": [30]}, "cures no unit"),
        ({"leak": 0.1, "background": False}, "leak"),
        ({"noise": "z1"}, "Put those covariates in drift="),
        ({"priors": {"mu1": pz.Normal(0, 1)}}, "tied to others"),
        ({"cure": "yes"}, "True or False"),
    ],
)
def test_refusals(settings, reason):
    data = follow_up("bmt", "z1").dropna(subset="r")
    with warnings_allowed(), pytest.raises(bh.InputError, match=reason):
        bh.Model(data, **WITH_CURE | settings)
