import numpy as np
import pytest

import bayes_hitting as bh

from ..conftest import frame


def test_where_no_test_is_valid(pairs):
    one_step = frame(bh.HittingTimes(1, 2, 3, 4, 10).rvs_scheduled(np.full(50, 8.0), 1))
    for model, reason in (
        (bh.Model(pairs, design="conditional"), "conditional design"),
        (bh.Model(one_step, design="scheduled"), "one common step"),
        (bh.Model(pairs.assign(event=pairs.index % 4 > 0)), "one common censoring time"),
    ):
        with pytest.raises(bh.InputError, match=reason):
            model.model_free_test()
