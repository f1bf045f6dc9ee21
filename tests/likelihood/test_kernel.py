"""The compiled likelihood is the law's own formula, with a correct gradient."""

import copy
import gc

import numpy as np

import bayes_hitting as bh
from bayes_hitting._data.rows import Rows
from bayes_hitting._designs.design import STATIONARY
from bayes_hitting._families.wiener import Wiener
from bayes_hitting._laws.ops import Term
from bayes_hitting._likelihood import compiling, kernel_inputs
from bayes_hitting._likelihood.likelihood import likelihood_of
from bayes_hitting._likelihood.term_kernel import version_of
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
    def fit(data, variance, drift):
        model = bh.Model(data.assign(x=data.index % 3), variance=variance, drift=drift)
        with warnings_allowed():
            sample(model, draws=20, tune=20).check(replicates=39)
            model.mle().confint("profile")

    fit(pairs, "free", None)
    compiled = set(compiling._c_functions)
    fit(censor(pairs[:57], 70), "equal", "x")
    assert set(compiling._c_functions) == compiled


def test_only_the_terms_that_the_rows_need_are_compiled(pairs):
    def needed(data):
        spec = bh.Model(data)._spec
        inputs = kernel_inputs.kernel_inputs(spec, spec.rows[None], spec.layout)
        return {Term(term) for term in np.flatnonzero(inputs.terms)}

    assert needed(pairs) == {Term.EVENT_AFTER, Term.MEAN_LIFETIME}
    assert needed(censor(pairs, 70)) == {Term.EVENT_AFTER, Term.SURVIVAL_AFTER, Term.MEAN_LIFETIME}


def test_a_term_is_cached_under_all_that_it_is_built_from():
    def constant(value):
        return lambda s, r, parameters: (value, 0.0, 0.0, 0.0, 0.0)

    own = Wiener().formulas
    builds = [(own.event_before, 4), (own.event_before, 6), (own.survival_before, 4)]
    builds += [(constant(1.0), 4), (constant(2.0), 4)]
    assert len({version_of(*build) for build in builds}) == len(builds)
    assert version_of(constant(2.0), 4) == version_of(*builds[-1])


def test_a_copy_of_a_likelihood_outlives_the_original(pairs):
    likelihood = likelihood_of(bh.Model(pairs)._spec)
    point = (np.zeros((1, 4)), np.zeros(1, int))
    value, gradient = likelihood(*point)
    copied = copy.deepcopy(likelihood)
    assert copied._summed.address != likelihood._summed.address
    del likelihood
    gc.collect()
    assert copied(*point)[0] == value
    assert (copied(*point)[1] == gradient).all()
