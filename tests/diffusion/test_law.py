import numpy as np
import pytest
from scipy import integrate, special

import bayes_hitting as bh
from bayes_hitting import Diffusion, DiffusionHittingTimes

from .. import reference
from ..conftest import warns
from ..reference import Z, assert_uniform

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
    with warns("numerical_error"):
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
