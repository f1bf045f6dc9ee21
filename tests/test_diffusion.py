import numpy as np
import pytest
from scipy import integrate, special

import bayes_hitting as bh
from bayes_hitting import Diffusion, DiffusionHittingTimes

from . import reference
from .conftest import censor, doubts_allowed, frame, sample
from .reference import Z, assert_uniform

ou = Diffusion.ornstein_uhlenbeck
LEAKY = DiffusionHittingTimes(ou(1.2, 1, 0.1), ou(1.8, 1, 0.2))


def central_draws(law):
    pairs = law.rvs(3000, 1)
    density = law.logpdf(*pairs.T)
    return pairs[density > np.quantile(density, 0.01)].T


@pytest.mark.parametrize(
    "parameters",
    [
        *[(1, 0.4, 0.1, var2) for var2 in (0.026, 0.059, 0.094, 0.131)],
        (1, 2, 1, 2),
        (1, 2, 0.1, 2),
        (1, 2, 10, 2),
    ],
)
def test_constant_coefficients_give_the_closed_form(parameters):
    exact = bh.HittingTimes(*parameters, 10)
    law = DiffusionHittingTimes(
        Diffusion(*parameters[:2]), Diffusion(*parameters[2:]), threshold=10
    )
    s, r = central_draws(exact)
    actual = np.abs(law.logpdf(s, r) - exact.logpdf(s, r)).max()
    assert actual < law.error <= 1e-4
    np.testing.assert_allclose(law.log_censored(s, r), exact.log_censored(s, r), atol=1e-4)
    np.testing.assert_allclose(law.cov(), exact.cov(), rtol=1e-6)


def test_every_method_matches_the_closed_form():
    exact = bh.HittingTimes(1, 0.4, 2, 1, 10)
    law = DiffusionHittingTimes(
        Diffusion(lambda x: 1, 0.4), Diffusion(2, lambda x: 1 + 0 * x), 0, 10
    )
    x = np.array([-0.3, 0, 0.5, 3, 6, 9.9, 12])
    for pick in (
        lambda a: a.before,
        lambda a: a.after,
        lambda a: a.position,
        lambda a: a.after_given(5),
        lambda a: a.position_given(np.c_[[2, 8]]),
    ):
        for method, arguments in (
            ("pdf", [x]),
            ("cdf", [x]),
            ("sf", [x]),
            ("mean", []),
            ("var", []),
        ):
            ours, theirs = (getattr(pick(each), method)(*arguments) for each in (law, exact))
            np.testing.assert_allclose(ours, theirs, atol=1e-4, strict=True)
    np.testing.assert_allclose(law.cdf(x[:, None], x), exact.cdf(x[:, None], x), atol=1e-6)
    np.testing.assert_allclose(
        law.logpdf([0, 9, 0], [5, 0, 0]), exact.logpdf([0, 9, 0], [5, 0, 0]), atol=1e-3
    )
    s, r = law.rvs(20_000, 1).T
    assert_uniform(exact.before.cdf(s))
    assert_uniform(exact.after_given(s).cdf(r))
    s, r = law.rvs_scheduled(np.full(5000, 10.0), 1).T
    reference.assert_rate(np.isfinite(r).sum(), 5000, 10 * exact.before.pdf(10))
    assert_uniform(exact.after_given(10).cdf(r[np.isfinite(r)]))
    with pytest.warns(bh.ResultWarning, match="too far in a tail"):
        law.logpdf(0.1, 0.1)


@pytest.mark.parametrize("lower", [None, 0])
def test_geometric_brownian_motion_through_its_logarithm(lower):
    before = Diffusion(lambda x: 0.5 * x, lambda x: 0.1 * x**2)
    after = Diffusion(lambda x: 0.3 * x, lambda x: 0.2 * x**2)
    law = DiffusionHittingTimes(before, after, start=1, threshold=10, lower=lower)
    exact = bh.HittingTimes(0.45, 0.1, 0.2, 0.2, np.log(10))
    s, r = central_draws(exact)
    np.testing.assert_allclose(law.logpdf(s, r), exact.logpdf(s, r), atol=1e-4)


@pytest.mark.parametrize(
    ("mu", "leak", "var"), [(2, 1, 0.1), (1, 1, 0.05), (0.4, 1, 0.1), (-1, 2, 1)]
)
def test_siegerts_mean_passage_time(mu, leak, var):
    limits = [(leak * x - mu) / np.sqrt(leak * var) for x in (0, 1)]
    siegert = np.sqrt(np.pi) / leak * integrate.quad(lambda u: special.erfcx(-u), *limits)[0]
    law = DiffusionHittingTimes(ou(mu, leak, var), ou(mu, leak, var))
    assert 1 / law.before.pdf(0) == pytest.approx(siegert, rel=1e-6)


@pytest.mark.parametrize("mu", [0.1, 1.5])
def test_fellers_mean_passage_time(mu):
    process = Diffusion.feller(mu, 0.3, 0.5)
    exact = integrate.quad(lambda x: special.hyp1f1(1, 1 + 4 * mu, 1.2 * x) / mu, 0.5, 3)[0]
    law = DiffusionHittingTimes(process, process, start=0.5, threshold=3)
    assert 1 / law.before.pdf(0) == pytest.approx(exact, rel=1e-5)


def test_a_reflecting_bound():
    law = DiffusionHittingTimes(Diffusion(0, 0.5), Diffusion(0, 1), lower=-1)
    assert 1 / law.before.pdf(0) == pytest.approx((2**2 - 1**2) / 0.5)


@pytest.mark.slow
def test_ornstein_uhlenbeck_against_simulated_paths(rng):
    before, after = (lambda x: 1.2 - x, lambda x: 0.1), (lambda x: 1.8 - x, lambda x: 0.2)
    s, r, x = reference.pairs_from_paths(50_000, before, after, 1, 9, 1e-3, rng)
    assert_uniform(LEAKY.before.cdf(s))
    assert_uniform(LEAKY.after_given(s).cdf(r))
    assert_uniform(LEAKY.position.cdf(x))
    product = (s - s.mean()) * (r - r.mean())
    assert abs(product.mean() - LEAKY.cov()[0, 1]) < Z * product.std() / np.sqrt(len(s))


@pytest.mark.parametrize(
    ("process", "message"),
    [
        (Diffusion(0, 1), "mean passage time is infinite"),
        (Diffusion(-1, 1), "mean passage time is infinite"),
        (Diffusion(lambda x: x - 0.5, 1), "mean passage time is infinite"),
        (Diffusion(lambda x: 0.1 * x, lambda x: 0.4 * x**2), "mean passage time is infinite"),
        (Diffusion(1, lambda x: 1.5 - x), "variance positive"),
        (Diffusion(1, 1e-9), "nearly deterministic"),
        (Diffusion(lambda x: max(x, 1), 1), "NumPy functions"),
    ],
)
def test_refusals(process, message):
    for pair in ((process, Diffusion(1, 1)), (Diffusion(1, 1), process)):
        with pytest.raises(bh.InputError, match=f"{message}|variance positive"):
            DiffusionHittingTimes(*pair, start=1, threshold=2)
    with pytest.raises(bh.InputError, match=message):
        DiffusionHittingTimes(process, process, start=1, threshold=2)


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
    from bayes_hitting._families import leaky, leaky_early
    from bayes_hitting._laws.terms import Term

    logs, total = np.log([2.4, 0.016, 2.6, 0.015]), np.linspace(0.38, 0.44, 7)
    finer = leaky._solution(logs, 2.24, False, level=3)
    earliest = []
    for term, in_force, share in (
        (Term.ENDED_AFTER, logs, 0.4),
        (Term.ENDED_BEFORE, logs[[0, 1, 0, 1]], 1),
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
        return family.solve(logs, rows, gradient=True)(Term.ENDED_AFTER, *times)

    value, gradient = blend(logs)
    np.testing.assert_allclose(value, finer.log_term(Term.ENDED_AFTER, *times)[0], atol=3e-3)
    slopes = [(blend(logs + step)[0] - blend(logs - step)[0]) / 2e-5 for step in 1e-5 * np.eye(4)]
    np.testing.assert_allclose(gradient, slopes, rtol=1e-3, atol=1e-3)


@pytest.mark.slow
def test_the_leaky_posterior_and_what_follows_from_it(spikes, leaky_mle, tmp_path):
    model = bh.Model(spikes, leak=1)
    with doubts_allowed():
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
    assert model.likelihood_ratio_test().pvalue < 1e-10
    assert bh.plots.survival(posterior).lines[1].get_ydata()[-1] < 0.1
    with pytest.raises(bh.InputError, match="share their parameters"):
        bh.Model(spikes.assign(x=spikes.index), leak=1, drift="x")


@pytest.mark.parametrize("design", ["stationary", "scheduled"])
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


def test_a_parameter_that_does_nothing_gets_no_error(spikes):
    def family(mu, idle):
        return DiffusionHittingTimes(ou(1.2, 1, 0.1), ou(mu, 1, 0.2))

    with pytest.warns(bh.ResultWarning, match="flat in idle"):
        fit = bh.fit_diffusion(spikes, family, {"mu": 2, "idle": 1})
    assert list(fit.se.isna()) == [False, True]
