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
