import numpy as np
import pytest

import bayes_hitting as bh
from bayes_hitting import Diffusion, DiffusionHittingTimes

from ..conftest import censor, frame, sample, warnings_allowed
from ..reference import Z

ou = Diffusion.ornstein_uhlenbeck
LEAKY = DiffusionHittingTimes(ou(1.2, 1, 0.1), ou(1.8, 1, 0.2))


@pytest.fixture(scope="module")
def spikes():
    return censor(frame(LEAKY.rvs(400, 1)), 1.0)


@pytest.fixture(scope="module")
def leaky_mle(spikes):
    return bh.Model(spikes, leak=1).mle()


def test_a_vanishing_leak_gives_the_wiener_fit(mle):
    fit = bh.Model(bh.datasets.motoneurone(), threshold=10, leak=1e-9).mle()
    assert fit.loglik == pytest.approx(mle.loglik, abs=1e-3)
    np.testing.assert_allclose([fit.params, fit.se], [mle.params, mle.se], rtol=1e-3)


def test_the_leaky_fit_recovers_the_truth(spikes, leaky_mle):
    assert (np.abs(leaky_mle.params - [1.2, 0.1, 1.8, 0.2]) < Z * leaky_mle.se).all()
    law = leaky_mle.law()
    terms = np.where(
        spikes.event, law.logpdf(spikes.s, spikes.r), law.log_censored(spikes.s, spikes.r)
    )
    assert leaky_mle.loglik == pytest.approx(terms.sum(), abs=0.01)
    scaled = bh.Model(spikes * [1e3, 1e3, 1], leak=1e-3, threshold=10).mle()
    np.testing.assert_allclose(
        scaled.params, leaky_mle.params * [1e-2, 1e-1, 1e-2, 1e-1], rtol=1e-4
    )


def test_very_early_events_match_a_much_finer_grid():
    from bayes_hitting._data.rows import Rows
    from bayes_hitting._families import leaky
    from bayes_hitting._families import leaky as leaky_early
    from bayes_hitting._laws.ops import Term

    logs, total = np.log([2.4, 0.016, 2.6, 0.015]), np.linspace(0.38, 0.44, 7)
    finer = leaky._solution(logs, 2.24, False, level=3)
    earliest = []
    for term, in_force, share in (
        (Term.EVENT_AFTER, logs, 0.4),
        (Term.EVENT_BEFORE, logs[[0, 1, 0, 1]], 1),
    ):
        given = (in_force, 2.24, share * total, (1 - share) * total)
        earliest.append(leaky_early.earliness(*given).max())
        exact = finer.log_term(term, *given[2:])[0]
        np.testing.assert_allclose(leaky_early.log_density_by_tangents(*given), exact, atol=3e-3)
    assert max(earliest) > 6

    # The likelihood blends the two forms, and its gradient must be that of the blend.
    family, times = leaky.Leaky(leak=2.24), (0.4 * total, 0.6 * total)
    rows = Rows.of(*times, True)

    def blend(logs):
        return family.solve(logs, rows, gradient=True)(Term.EVENT_AFTER, *times)

    value, gradient = blend(logs)
    np.testing.assert_allclose(value, finer.log_term(Term.EVENT_AFTER, *times)[0], atol=3e-3)
    slopes = [(blend(logs + step)[0] - blend(logs - step)[0]) / 2e-5 for step in 1e-5 * np.eye(4)]
    np.testing.assert_allclose(gradient, slopes, rtol=1e-3, atol=1e-3)


@pytest.mark.long
@pytest.mark.slow
def test_the_leaky_posterior_and_what_follows_from_it(spikes, leaky_mle, tmp_path):
    model = bh.Model(spikes, leak=1)
    with warnings_allowed():
        sample(model, draws=100, tune=50, chains=2).save(tmp_path / "fit.nc")
        posterior = bh.load(tmp_path / "fit.nc")
    summary = posterior.summary()
    assert (np.abs(summary["mean"] - [1.2, 0.1, 1.8, 0.2]) < Z * summary["sd"]).all()
    for band, truth in (
        (posterior.effect(level=0.999).table.loc["mean_time_with"], LEAKY.after.mean()),
        (
            posterior.predict(1, times=[0.2], level=0.999).survival["with"].iloc[0],
            LEAKY.after_given(1).sf(0.2),
        ),
    ):
        assert band["lower"] < truth < band["upper"]
    residuals = posterior.check(replicates=39).residuals
    np.testing.assert_allclose(residuals["s"], leaky_mle.law().before.cdf(spikes.s), atol=0.01)
    assert model.likelihood_ratio_test(calibration="chi2").pvalue < 1e-10
    assert bh.plots.survival(posterior).lines[1].get_ydata()[-1] < 0.1
    with pytest.raises(bh.InputError, match="share their parameters"):
        bh.Model(spikes.assign(x=spikes.index), leak=1, drift="x")


@pytest.mark.parametrize("design", ["stationary", "scheduled"])
@pytest.mark.slow
def test_a_users_family_agrees_with_the_leaky_model(spikes, design):
    data = (
        spikes
        if design == "stationary"
        else frame(LEAKY.rvs_scheduled(np.resize([0.5, 1.5], 300), 1))
    )
    expected = bh.Model(data, leak=1, design=design, variance="equal").mle()

    def family(mu, change, var):
        return DiffusionHittingTimes(ou(mu, 1, var), ou(mu + change, 1, var))

    fit = bh.fit_diffusion(
        data, family, {"mu": 1, "change": 0, "var": 0.3}, signed=["change"], design=design
    )
    assert fit.loglik == pytest.approx(expected.loglik, abs=0.01)
    np.testing.assert_allclose(
        fit.params[["mu", "var"]], expected.params[["mu1", "var1"]], rtol=1e-3
    )
    np.testing.assert_allclose(fit.se[["mu", "var"]], expected.se[["mu1", "var1"]], rtol=1e-2)
