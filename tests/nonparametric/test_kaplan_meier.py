from dataclasses import replace

import numpy as np
import pytest

from bayes_hitting._data.rows import Rows
from bayes_hitting._nonparametric.kaplan_meier import survival_of


@pytest.mark.parametrize("width", [None, np.full(4, 0.01)])
def test_a_unit_is_not_at_risk_before_it_enters(width):
    rows = Rows.of(np.zeros(4), np.array([1.0, 2, 3, 4]), True)
    found = survival_of(replace(rows, entry_time=np.array([0, 0, 1.5, 1.5]), width=width))
    np.testing.assert_allclose(found.asof([1.2, 2.2, 3.2]), [1 / 2, 1 / 3, 1 / 6], atol=1e-5)
