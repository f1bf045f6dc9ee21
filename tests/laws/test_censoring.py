import pytest

import bayes_hitting as bh

from .. import reference
from ..reference import error


@pytest.mark.slow
def test_censored_term_matches_quadrature():
    rows = reference.hard_rows(60, seed=2)
    exact = [reference.log_censored(*row) for row in rows]
    assert error(bh.HittingTimes(*rows.T[2:]).log_censored(*rows.T[:2]), exact) < 1e-6
