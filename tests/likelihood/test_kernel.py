"""The compiled likelihood is the law's own formula, with a correct gradient."""

import numpy as np

import bayes_hitting as bh
from bayes_hitting._data.rows import Rows
from bayes_hitting._designs.catalogue import STATIONARY
from bayes_hitting._families.wiener import Wiener
from bayes_hitting._likelihood import kernel
from bayes_hitting._likelihood.likelihood import likelihood_of
from bayes_hitting._specification.specification import Specification

from .. import reference
from ..conftest import censor, sample, warnings_allowed


def one_row_each(rows, seen):
    s, r, *parameters, threshold = rows.T
    stack = Rows.of(s[:, None], r[:, None], seen)
    likelihood = likelihood_of(Specification(stack[0], STATIONARY, Wiener()), stack)
    theta = np.log(np.array(parameters) / threshold ** np.c_[[1, 2, 1, 2]]).T
    return lambda shift=0: likelihood(theta + shift, np.arange(len(rows)))


def test_value_and_gradient_match_120_digits():
    rows = reference.hard_rows(200, seed=4)
    value, gradient = one_row_each(rows, True)()
    assert reference.error(value, [float(reference.log_density(*row)) for row in rows]) < 1e-9
    assert (
        reference.error(gradient, [reference.log_density_gradient(*row)[2:6] for row in rows])
        < 1e-6
    )


def test_censored_rows_match_the_law_and_their_own_differences():
    rows = reference.hard_rows(3000, seed=5)
    evaluate = one_row_each(rows, False)
    value, gradient = evaluate()
    assert reference.error(value, bh.HittingTimes(*rows.T[2:]).log_censored(*rows.T[:2])) < 1e-9
    slopes = (
        np.array([evaluate(step)[0] - evaluate(-step)[0] for step in 1e-6 * np.eye(4)]).T / 2e-6
    )
    assert (np.abs(gradient - slopes).max(1) < 1e-5 * np.maximum(1, np.abs(slopes).max(1))).all()


def test_one_compilation_serves_every_model(pairs):
    with warnings_allowed():
        for variance, data in (("free", pairs), ("equal", censor(pairs[:57], 70))):
            model = bh.Model(data.assign(x=data.index % 3), variance=variance, drift="x")
            sample(model, draws=20, tune=20).check(replicates=39)
            model.mle().confint("profile")
    assert len(kernel.kernel_of(Wiener()).evaluate.dispatcher.signatures) == 1


def test_a_kernel_is_cached_under_all_that_it_is_built_from():
    def constant(value):
        return lambda s, r, parameters: (value, 0.0, 0.0, 0.0, 0.0)

    def with_formulas(**changes):
        return Wiener().formulas._replace(**changes), (0.0, 0.0, 1.0, 1.0)

    own, speed_loading = with_formulas()
    builds = [
        (own, speed_loading),
        (own, (0.0, 0.0, 1.0, 2.0)),
        with_formulas(event_before=own.survival_before, survival_before=own.event_before),
        with_formulas(mean_lifetime=constant(1.0)),
        with_formulas(mean_lifetime=constant(2.0)),
    ]
    assert len({kernel._version_of(*build) for build in builds}) == len(builds)
    assert kernel._version_of(*with_formulas(mean_lifetime=constant(2.0))) == kernel._version_of(
        *builds[-1]
    )


def test_the_same_formulas_on_another_clock_get_another_kernel():
    other = Wiener()
    vars(other)["speed_loading"] = 2 * other.speed_loading
    assert kernel.kernel_of(other).step.__name__ != kernel.kernel_of(Wiener()).step.__name__
