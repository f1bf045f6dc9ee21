import numpy as np

from bayes_hitting._laws.censoring import log_censored_by_orthants, log_censored_pair

from .. import reference


def by_orthants(s, r, mu1, var1, mu2, var2, threshold):
    return log_censored_by_orthants(mu1 * s, var1 * s, mu2 * r, var2 * r, threshold)


def rows_of_either_sign(count, rng):
    threshold = 10 ** rng.uniform(-1, 1, count)
    mu1, mu2 = np.sinh(rng.normal(0, 2.5, (2, count))) / threshold
    s, r = threshold**2 * 10 ** rng.uniform([-4, -3], [2, 4], (count, 2)).T
    return np.column_stack([s, r, mu1, np.ones(count), mu2, np.ones(count), threshold])


def test_wherever_it_answers_it_agrees_with_the_quadrature(rng):
    rows = np.vstack([rows_of_either_sign(4000, rng), reference.hard_rows(1000, 1)])
    ours = np.array([by_orthants(*row) for row in rows])
    answers = ~np.isnan(ours[:, 0])
    assert 0.3 < answers.mean() < 0.9
    assert reference.error(ours[answers].T, log_censored_pair(*rows[answers].T)) < 1e-6


def test_against_mpmath(rng):
    rows = [row for row in rows_of_either_sign(60, rng) if not np.isnan(by_orthants(*row)[0])][:8]
    exact = [reference.log_censored_from_start(*row) for row in rows]
    assert reference.error([by_orthants(*row)[0] for row in rows], exact) < 1e-9
