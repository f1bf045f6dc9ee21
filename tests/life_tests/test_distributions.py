"""The verdict on a life test, its check of the formula, its priors and its plots."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayes_hitting as bh
from bayes_hitting._cli.main import main
from bayes_hitting._life_tests.life import life

from ..conftest import of_kind, sample, warnings_allowed, warns

EXPONENT, USE = "drift[log(volts)]", {"volts": 50}


def ideal_test(law, each, volts=(100, 140, 200), exponent=4.0):
    """Each level's lives are the law's own quantiles, which hold at 100 V."""
    lives = law.ppf((np.arange(each) + 0.5) / each)
    table = pd.DataFrame({"volts": np.repeat(volts, each), "stop": np.tile(lives, len(volts))})
    table["stop"] *= (table.volts / 100) ** -exponent
    return table.assign(unit=table.index, start=0)


def model_of(table, **settings):
    return bh.Model.from_segments(table, drift="log(volts)", **settings)


SMALL = ideal_test(stats.weibull_min(2, scale=1000), 7)
LARGE = ideal_test(stats.weibull_min(2, scale=1000), 60)


@pytest.fixture(scope="module")
def small():
    return model_of(SMALL).verdict(at=USE, times=[3000], random_seed=1)


def test_the_limits_cover_each_distribution_that_is_not_ruled_out(small):
    figures = small.figures
    assert list(figures.index[:5]) == ["B1", "B10", "median", "reliability[3000]", EXPONENT]
    assert figures.source["B1"] == "Weibull, inverse Gaussian, lognormal"
    with warnings_allowed():
        each = [
            life(x.fit._source, USE, None, [0.01], 0.95).quantiles
            for x in small._account.found.rivals
        ]
    each = pd.concat(each)
    expected = [each["median"].iloc[0], each.lower.min(), each.upper.max()]
    assert figures.loc["B1", ["estimate", "lower", "upper"]].tolist() == pytest.approx(expected)
    assert figures.lower["B1"] < 16 * stats.weibull_min(2, scale=1000).ppf(0.01)
    assert not figures.agree["B1"]
    screen = str(small)
    assert "The choice matters: B1" in " ".join(screen.split())


@pytest.mark.slow
def test_a_distribution_that_is_ruled_out_does_not_count(tmp_path, capsys):
    verdict = model_of(LARGE, distribution="inverse_gaussian").verdict(
        at=USE, method="mle", random_seed=1
    )
    b1 = verdict.figures.loc["B1"]
    assert b1.source == "Weibull"
    assert b1.lower < 16 * stats.weibull_min(2, scale=1000).ppf(0.01) < b1.upper < b1.model
    assert "unreliable" in str(verdict.estimate.life(USE))

    LARGE[["stop", "volts"]].to_csv(path := tmp_path / "test.csv", index=False)
    flags = ["--segments", "--start", "0", "--drift", "log(volts)", "--at", "volts=50"]
    assert main(["fit", str(path), *flags, "--method", "mle", "--seed", "1"]) == 0
    printed = capsys.readouterr().out
    assert f"{b1.estimate:.0f}" in printed
    assert f"{b1.model:.0f}" not in printed

    saved = tmp_path / "fit.nc"
    assert main(["fit", str(path), *flags, "--seed", "1", "--save", str(saved)]) == 0
    assert "give --distribution weibull" in " ".join(capsys.readouterr().out.split())
    with warnings_allowed():
        assert "k" in bh.load(saved).idata.posterior  # of the inverse Gaussian


def test_the_warnings_of_a_model_that_is_ruled_out_are_kept_but_not_issued():
    """Early failures of a few units put the inverse Gaussian on its boundary."""
    table = ideal_test(stats.weibull_min(0.4, scale=1e6), 100)
    table = table.assign(event=table.stop < 1000, stop=table.stop.clip(upper=1000))
    model = model_of(table)
    with warns("boundary"):
        model.mle()
    verdict = model.verdict(method="mle", random_seed=1)  # here a warning would be an error
    assert of_kind("boundary", verdict.estimate)


def test_profile_limits_against_scipy():
    verdict = model_of(LARGE, distribution="weibull").verdict(
        at=USE, quantiles=[0.01], times=[2000], method="mle", random_seed=1
    )

    def deviance(time, share):
        """With that share failed by that time, at the use stress."""

        def loss(x):
            scale = time / (-np.log1p(-share)) ** (1 / x[0]) * (LARGE.volts / 50) ** -x[1]
            return -stats.weibull_min(x[0], scale=scale).logpdf(LARGE.stop).sum()

        held = optimize.minimize(loss, [2, 4], method="Nelder-Mead", options={"fatol": 1e-8})
        return 2 * (verdict.estimate.loglik + held.fun)

    cutoff = 180 * np.log1p(stats.t(178).ppf(0.975) ** 2 / 178)
    # The lower limits go further, by up to twice the standard error of the log shape.
    furthest = (np.sqrt(cutoff) + 2 * np.sqrt(6 / np.pi**2 / 180)) ** 2
    for side, least, most in (("lower", cutoff + 0.2, furthest), ("upper", cutoff, cutoff)):
        failed = 1 - verdict.figures[side]["reliability[2000]"]
        for found in (deviance(verdict.figures[side]["B1"], 0.01), deviance(2000, failed)):
            assert least - 0.01 < found < most + 0.01


def test_compare_ranks_the_three():
    with warnings_allowed():
        table = bh.compare(model_of(LARGE), random_seed=1, draws=300)
    assert list(table.index) == ["weibull", "lognormal", "inverse_gaussian"]
    assert table.probability["weibull"] > 0.99
    assert table.loglik["lognormal"] == pytest.approx(
        model_of(LARGE, distribution="lognormal").mle().loglik
    )


def test_the_level_that_departs_is_named():
    table = ideal_test(stats.lognorm(0.5, scale=1000), 10, volts=(100, 120, 150, 200, 300))
    table.loc[table.volts == 300, "stop"] /= 10
    verdict = model_of(table).verdict(at=USE, method="mle", random_seed=1)
    screen = " ".join(str(verdict).split())
    assert verdict.figures.source["B1"].startswith("unreliable")
    assert "at volts = 300 the time to the event is 0.1 times" in screen
    checked = sample(model_of(table.query("volts < 300")), draws=500).check()
    assert checked.passed
    assert checked.table.pvalue["the formula"] > 0.9
    two_levels = sample(model_of(table.query("volts < 150")), draws=500).check(replicates=39)
    assert list(two_levels.table.index) == ["the lifetimes", "equal shapes"]


@pytest.fixture(scope="module")
def steep():
    """A long time at a harmless stress, which also moves the reference far from the failures."""
    table = ideal_test(stats.lognorm(0.7, scale=1000), 7, volts=(100, 110, 120), exponent=25.0)
    later = table.assign(start=50, stop=table.stop + 50, event=1)
    return pd.concat([table.assign(volts=20, stop=50, event=0), later])


@pytest.mark.parametrize("distribution", ["inverse_gaussian", "weibull"])
def test_the_priors_suit_a_steep_stress_and_are_saved(steep, distribution, tmp_path):
    model = model_of(steep, distribution=distribution)
    with warnings_allowed():
        fit = model.mle()
    assert not any(EXPONENT in warning for warning in of_kind("weakly_identified", fit))
    posterior = sample(model)
    median = float(posterior.idata.posterior[EXPONENT].median())
    assert abs(median - fit.params[EXPONENT]) < fit.se[EXPONENT] / 2
    life = posterior.life({"volts": 20}, quantiles=[0.5])
    assert "lies 80 below the tested range, 100 to 120" in life.warnings[0]
    assert f"{np.log(100 / 20) / np.log(120 / 100):.0%} of the range's width" in life.warnings[0]

    posterior.save(tmp_path / "fit.nc")
    again = bh.load(tmp_path / "fit.nc")
    assert again.priors.equals(posterior.priors)
    assert repr(again.life({"volts": 20}, quantiles=[0.5])) == repr(life)


def test_prior_draws_are_centred_where_the_failures_were(steep):
    model = model_of(steep, distribution="lognormal", time_scale=100)
    prior = model.sample_prior_predictive(2000, random_seed=1).prior
    shift = np.log(steep.query("event == 1").volts).mean() - np.log(steep.volts.mean())
    at_failures = (np.log(prior["median"]) - prior[EXPONENT] * shift).to_numpy().ravel()
    assert stats.kstest(at_failures, stats.norm(np.log(100), 5).cdf).pvalue > 0.001


def test_a_quantile_below_the_data_is_warned_of(small):
    with warns("extrapolation", "shape alone sets B1[.]"):
        weibull = small._account.found.best.fit
        weibull.life(USE, quantiles=[0.01, 0.5])


def test_the_plots(small):
    fit = small._account.found.best.fit
    ax = bh.plots.probability(fit, USE)
    lines = {line.get_label(): line for line in ax.lines}
    assert {"use at volts = 50", "volts = 100", "volts = 200"} <= set(lines)
    # On Weibull paper.
    shares = np.array([0.02, 0.2, 0.6, 0.9])
    heights = ax.yaxis.get_transform().transform(shares)
    assert np.corrcoef(heights, np.log(-np.log1p(-shares)))[0, 1] > 0.99999
    failures = ax.lines[ax.lines.index(lines["volts = 100"]) + 1]
    np.testing.assert_allclose(failures.get_xdata(), SMALL.stop[:7])
    np.testing.assert_allclose(failures.get_ydata(), (np.arange(7) + 0.5) / 7)

    ax = bh.plots.life(fit, USE)
    lines = {line.get_label(): line for line in ax.lines}
    on_screen = ax.transScale.transform(lines["median"].get_xydata())
    assert np.corrcoef(on_screen.T)[0, 1] < -0.99999
    np.testing.assert_allclose(np.sort(lines["failed"].get_ydata()), np.sort(SMALL.stop))
    plt.close("all")


def test_lives_are_for_segments(motoneurone):
    with pytest.raises(bh.InputError, match="one value for each stress"):
        model_of(SMALL).verdict(at=50)
    with pytest.raises(bh.InputError, match="from_segments"):
        motoneurone.verdict(at=USE)
    with pytest.raises(bh.InputError, match="give 'volts' in at="):
        model_of(SMALL).verdict(quantiles=[0.01])


def test_a_level_with_no_failure_is_warned_of():
    table = SMALL.assign(event=SMALL.volts > 100)
    model = bh.Model.from_segments(table, drift="C(volts)", distribution="weibull")
    with warnings_allowed():
        verdict = model.verdict(at={"volts": 100}, method="mle", random_seed=1)
    assert "on one side at most" in " ".join(str(verdict).split())
    assert verdict.figures.source["B1"].startswith("unreliable")


def test_a_life_at_another_level():
    model = model_of(LARGE, distribution="weibull")
    usual, narrow = (
        model.verdict(at=USE, quantiles=[0.5], method="mle", level=level, random_seed=1).figures
        for level in (0.95, 0.8)
    )
    widths = [np.log(x.upper / x.lower)[["median", EXPONENT]] for x in (narrow, usual)]
    np.testing.assert_allclose(widths[0] / widths[1], 1.2816 / 1.96, rtol=0.03)
