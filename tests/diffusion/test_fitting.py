import numpy as np
import pytest

import bayes_hitting as bh
from bayes_hitting import Diffusion, DiffusionHittingTimes

from ..conftest import censor, frame, warns

ou = Diffusion.ornstein_uhlenbeck
LEAKY = DiffusionHittingTimes(ou(1.2, 1, 0.1), ou(1.8, 1, 0.2))


@pytest.fixture(scope="module")
def spikes():
    return censor(frame(LEAKY.rvs(400, 1)), 1.0)


def test_a_parameter_that_does_nothing_gets_no_error(spikes):
    def family(mu, idle):
        return DiffusionHittingTimes(ou(1.2, 1, 0.1), ou(mu, 1, 0.2))

    with warns("boundary"):
        fit = bh.fit_diffusion(spikes, family, {"mu": 2, "idle": 1})
    assert list(fit.se.isna()) == [False, True]


@pytest.mark.slow
def test_rounded_times_give_the_fit_of_the_closed_form():
    pairs = frame(np.round(bh.HittingTimes(1, 0.4, 1, 0.4, 10).rvs(300, 1)))

    def family(mu1, mu2, var):
        before, after = Diffusion(mu1, var), Diffusion(mu2, var)
        return DiffusionHittingTimes(before, after, threshold=10)

    fit = bh.fit_diffusion(pairs, family, {"mu1": 1, "mu2": 1, "var": 0.5})
    expected = bh.Model(pairs, threshold=10, variance="equal", resolution=1).mle()
    assert fit.loglik == pytest.approx(expected.loglik, abs=0.02)  # the solver's stated error
    assert list(fit.params) == pytest.approx(
        list(expected.params[["mu1", "mu2", "var1"]]), rel=0.005
    )
