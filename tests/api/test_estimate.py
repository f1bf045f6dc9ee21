import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytest
from scipy import optimize, stats

import bayes_hitting as bh

from ..conftest import NAMES, TABLE_1, censor, frame, sample, warnings_allowed, warns
from ..reference import FITS


def maximize_locally(function, start):
    options = {"xatol": 1e-8, "fatol": 1e-10, "maxfev": 5000}
    fit = optimize.minimize(
        lambda x: -function(*np.exp(x)), np.log(start), method="Nelder-Mead", options=options
    )
    return np.exp(fit.x), -fit.fun


def loglik(data, *parameters):
    return bh.HittingTimes(*parameters, 10).logpdf(data["s"], data["r"]).sum()


@pytest.fixture(scope="module")
def at_zero():
    """The first sample, at the paper's mu2 = 10, whose likelihood peaks at var2 = 0."""
    for seed in range(50):
        data = frame(bh.HittingTimes(1, 0.4, 10, 0.1, 10).rvs(100, seed))
        best, height = maximize_locally(lambda *x, data=data: loglik(data, *x, 1e-12), [1, 0.4, 10])
        if all(loglik(data, *best, var2) < height - var2 for var2 in (1e-3, 1e-2, 0.1)):
            return data, best, height
    pytest.fail("no such sample")


@pytest.mark.parametrize("variance", ["free", "equal", "proportional"])
def test_motoneurone(variance):
    fit = bh.Model(bh.datasets.motoneurone(), variance=variance, threshold=10).mle()
    height, params, se = (FITS[variance][key] for key in ("loglik", "params", "se"))
    assert fit.loglik == pytest.approx(height, abs=1e-4)
    assert fit.aic == pytest.approx(2 * (3 + (variance == "free") - height))
    np.testing.assert_allclose(fit.params[NAMES], params, rtol=1e-3)
    np.testing.assert_allclose(fit.se[NAMES], se, rtol=1e-2)
    assert ("k" in fit.params, fit.converged, fit.at_boundary) == (
        variance == "proportional",
        True,
        [],
    )


def test_find_map_does_the_climbing(pairs, monkeypatch):
    from bayes_hitting import _compat

    ends, real = [], _compat.find_map
    monkeypatch.setattr(_compat, "find_map", lambda *a, **k: ends.append(real(*a, **k)) or ends[-1])
    fit = bh.Model(pairs).mle()
    np.testing.assert_allclose(ends, [fit._fit.theta], atol=1e-4)
    monkeypatch.setattr(pm, "find_MAP", lambda **options: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        bh.Model(pairs).map()


def test_the_mle_ignores_priors_and_the_map_is_the_mode_that_nuts_samples(pairs):
    data = pairs[:40]
    priors = {"var1": pz.Gamma(3, 10), "mu2": pz.Uniform(0.01, 1)}
    model = bh.Model(data, threshold=10, priors=priors, time_scale=20)

    def log_posterior(mu1, var1, mu2, var2):
        prior = stats.lognorm.logpdf([mu1, var2], [1.5, 1.5], scale=[0.5, var1]).sum()
        prior += stats.gamma.logpdf(var1, 3, scale=0.1)
        # The coordinates are the logs, and for mu2 the logit of its log's place in its range.
        jacobian = np.log(mu1 * var1 * mu2 * var2 * np.log(mu2 / 0.01) * np.log(1 / mu2))
        return loglik(data, mu1, var1, mu2, var2) + prior + jacobian

    start = [1, 0.4, 0.1, 0.06]
    np.testing.assert_allclose(
        model.map().params, maximize_locally(log_posterior, start)[0], rtol=1e-5
    )
    np.testing.assert_allclose(
        model.mle().params, maximize_locally(lambda *x: loglik(data, *x), start)[0], rtol=1e-5
    )


def test_fit_from_s_alone(pairs):
    def of_s(mu, var):
        return (
            stats.invgauss.logsf(pairs["s"], var / (10 * mu), scale=100 / var) + np.log(mu / 10)
        ).sum()

    fit, (best, height) = (
        bh.Model(pairs, threshold=10).mle(s_only=True),
        maximize_locally(of_s, [1, 0.4]),
    )
    np.testing.assert_allclose(fit.params[["mu1", "var1"]], best, rtol=1e-5)
    assert fit.loglik == pytest.approx(height, abs=1e-6)


@pytest.mark.parametrize(("clock", "threshold"), [(1e6, 10), (1e-6, 10), (1, 1e-3), (1e-6, 1e4)])
@pytest.mark.parametrize("method", ["mle", "map"])
def test_other_units_give_the_same_fit(pairs, clock, threshold, method):
    data = censor(pairs, 90)
    usual = getattr(bh.Model(data, threshold=10), method)()
    other = getattr(bh.Model(data * [clock, clock, 1], threshold=threshold), method)()
    factor = (threshold / 10) ** np.array([1, 2, 1, 2]) / clock
    np.testing.assert_allclose(
        [other.params, other.se], [usual.params * factor, usual.se * factor], rtol=1e-5
    )
    assert other.loglik == pytest.approx(usual.loglik - (200 + data["event"].sum()) * np.log(clock))


def test_a_variance_at_zero_is_reported_and_profiled(at_zero):
    data, best, height = at_zero
    with warns("boundary", r"boundary for var2 \(zero\)"):
        fit = bh.Model(data, threshold=10).mle()
    assert (fit.at_boundary, fit.converged) == (["var2"], True)
    assert fit.loglik == pytest.approx(height, abs=1e-6)
    assert (
        list(fit.se.isna())
        == list(fit.confint("wald")["lower"].isna())
        == [False, False, False, True]
    )
    assert "(zero)" in repr(fit)

    limits = fit.confint("profile")
    lower, upper = limits.loc["var2"]
    assert lower == 0
    held = maximize_locally(lambda *x: loglik(data, *x, upper), best)[1]
    assert 2 * (height - held) == pytest.approx(3.8415, abs=1e-3)
    for ratio in limits.loc["drift_ratio"]:
        held = maximize_locally(
            lambda a, b, c, ratio=ratio: loglik(data, a, b, ratio * a, c), [1, 0.4, 0.1]
        )[1]
        assert 2 * (height - held) == pytest.approx(3.8415, abs=1e-3)


def test_intervals(pairs):
    fit = bh.Model(pairs, threshold=10).mle()
    np.testing.assert_allclose(fit.confint("wald", 0.9)["upper"], fit.params + 1.644854 * fit.se)
    for var1 in fit.confint("profile", level=0.9).loc["var1"]:
        held = maximize_locally(
            lambda a, b, c, var1=var1: loglik(pairs, a, var1, b, c), [1, 0.1, 0.06]
        )[1]
        assert 2 * (fit.loglik - held) == pytest.approx(2.70554, abs=1e-3)
    with pytest.raises(bh.InputError, match="mle"):
        bh.Model(pairs).map().confint("profile")


def test_an_unbounded_likelihood_says_so():
    s = np.linspace(0.1, 9.9, 30)
    with pytest.warns(bh.ResultWarning) as caught:
        fit = bh.Model(pd.DataFrame({"s": s, "r": 10 - s})).mle()
    assert "not_converged" in [warning.message.kind for warning in caught]
    assert not fit.converged
    assert fit.se.isna().all()


def test_rounded_data_with_zeros_fit():
    data = frame(TABLE_1.rvs(300, 2).round())
    assert (data["s"] == 0).any()
    assert (data["r"] == 0).any()
    with warnings_allowed():
        fit = bh.Model(data, threshold=10, resolution=0).mle()
    assert fit.loglik == pytest.approx(loglik(data, *fit.params))


def test_reprs_show_the_fit_and_its_misfit(mle, pairs):
    for text in (repr(mle), mle._repr_html_()):
        assert all(part in text for part in ("0.08033", "-4302.61"))
    with warnings_allowed():
        assert not bh.Model(pairs).mle().warnings


def test_the_default_intervals_stay_in_range():
    law = bh.HittingTimes(1, 0.4, 2, 0.1, threshold=10)
    model = bh.Model(frame(law.rvs(100, random_state=0)), threshold=10)
    with warnings_allowed():
        fit = model.map()
    assert not any("profile" in warning for warning in fit.warnings)
    for table in (fit.confint(), fit.summary()):
        assert (table["lower"] > 0).all()
    # Laplace's approximation, against the draws: within a quarter of the log interval's width.
    drawn = np.log(sample(model).summary()[["lower", "upper"]])
    errors = (np.log(fit.confint()) - drawn).div(drawn.upper - drawn.lower, axis=0)
    assert errors.abs().max(axis=None) < 0.25

    mle = bh.Model(bh.datasets.light_bulbs(), design="scheduled", variance="proportional").mle()
    assert mle.confint("wald", 0.99).lower["var2"] < 0 < mle.confint(level=0.99).lower["var2"]
    pd.testing.assert_frame_equal(mle.confint(), mle.summary()[["lower", "upper"]])
