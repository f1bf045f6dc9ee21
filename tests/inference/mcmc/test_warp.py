import numpy as np
import preliz as pz
import pytest
from scipy import stats

import bayes_hitting as bh
from bayes_hitting._inference.density import Density
from bayes_hitting._inference.mcmc.mixture import Mixture, unwarped, warped
from bayes_hitting._likelihood.likelihood import likelihood_of
from bayes_hitting._likelihood.native import NativeStep

from ...conftest import warnings_allowed
from ...follow_up import RECOMMENDED, cracks, follow_up
from ...reference import Z


def test_draws_are_exact_however_poor_the_mixture(rng):
    """Logistic modes of shares 0.8 and 0.2, under a mixture that has them the other way round."""
    parts = [stats.logistic(-6, 0.5), stats.logistic(9, 1.5)]

    def density(y, _):
        values = np.log(0.8 * parts[0].pdf(y[:, 0]) + 0.2 * parts[1].pdf(y[:, 0]))
        return values, np.zeros_like(y)

    mixture = Mixture(np.array([0.1, 0.9]), np.array([[-5.0], [7.0]]), np.array([[[2.0]], [[1.5]]]))
    grid = np.linspace(-25, 25, 2001)
    heights = np.exp([warped(density, mixture, np.array([z]))[0] for z in grid])
    assert heights.sum() * (grid[1] - grid[0]) == pytest.approx(1, abs=1e-6)
    z = rng.choice(grid, (20_000, 1), p=heights / heights.sum())
    y = unwarped(density, mixture, z, rng)[:, 0]
    for edge in (-6.5, 0, 10):
        exact = 0.8 * parts[0].cdf(edge) + 0.2 * parts[1].cdf(edge)
        on_grid = 0.025 * 2 * 0.4  # the widest step in y, times the highest density
        assert np.mean(y < edge) == pytest.approx(
            exact, abs=Z * 0.5 / np.sqrt(len(y)) + on_grid / 2
        )


MODELS = {
    "modes": lambda: bh.Model(follow_up("bmt"), **RECOMMENDED, priors={"k": pz.Gamma(2, 4)}),
    "groups": lambda: bh.Model(follow_up("bmt", "group"), **RECOMMENDED, groups="group"),
    "floor": lambda: bh.Model(follow_up("bmt")[["s", "r"]] // 300 + 1, **RECOMMENDED),
    "intervals": cracks,
    "rounded": lambda: bh.Model(
        bh.datasets.motoneurone()[:40].round(), variance="proportional", resolution=1
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_c_function_is_the_warped_density(name, rng):
    with warnings_allowed():
        density = Density(likelihood_of(MODELS[name]()._spec))
    centres = density.mode().point + rng.normal(0, 0.5, (3, density.named))
    roots = np.tril(rng.normal(0, 0.1, (3, density.named, density.named))) + 0.4 * np.eye(
        density.named
    )
    mixture = Mixture(np.array([0.5, 0.3, 0.2]), centres, roots)
    step = density.warped(mixture)
    assert isinstance(step, NativeStep)

    z, other = rng.normal(0, 1, (2, density.layout.size))
    (value, gradient), (expected, its_gradient) = step(z), warped(density, mixture, z)
    rise = warped(density, mixture, other)[0] - expected
    assert step(other)[0] - value == pytest.approx(rise, abs=1e-4)
    np.testing.assert_allclose(gradient, its_gradient, rtol=1e-4, atol=1e-4)
    differences = [(step(z + h)[0] - step(z - h)[0]) / 2e-6 for h in 1e-6 * np.eye(len(z))]
    np.testing.assert_allclose(gradient, differences, rtol=1e-3, atol=1e-3)
