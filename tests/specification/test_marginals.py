import numpy as np
import preliz as pz
import pytest

import bayes_hitting as bh
from bayes_hitting._inference.mcmc.mixture import Mixture


@pytest.mark.parametrize(
    ("prior", "is_smooth"),
    [(pz.Gamma(4, 4), True), (pz.Uniform(0.5, 2), True), (pz.Triangular(0.5, 0.95, 2), False)],
)
def test_a_users_prior_is_compiled_unless_it_has_a_corner(pairs, prior, is_smooth):
    from bayes_hitting._inference.density import Density
    from bayes_hitting._likelihood.likelihood import likelihood_of
    from bayes_hitting._likelihood.native import NativeStep

    density = Density(likelihood_of(bh.Model(pairs, threshold=10, priors={"mu1": prior})._spec))
    centre, points = density.mode().point[0], np.outer([0, 1, -3, 30], np.ones(4))
    step = density.warped(Mixture.normal(centre, 0.05 * np.eye(4)))
    assert isinstance(step, NativeStep) == is_smooth
    differences = [step(x)[0] for x in points] - density(centre + 0.05 * points, np.zeros(4, int))[
        0
    ]
    assert np.ptp(differences) < 1e-6
