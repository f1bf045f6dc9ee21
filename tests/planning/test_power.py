import numpy as np
import pytest

import bayes_hitting as bh

from ..conftest import TABLE_1, frame, warns
from ..reference import Z

QUIET = {"random_seed": 1, "progressbar": False}
NO_EFFECT = bh.HittingTimes(1, 0.4, 1, 0.4, 10)


@pytest.mark.long
@pytest.mark.slow
def test_sample_size_reaches_its_power():
    law = bh.HittingTimes(1, 0.4, 1.2, 0.4, 10)
    size = bh.sample_size(law, 0.8, "equal", **QUIET)
    rng, hits = np.random.default_rng(2), 0
    for _ in range(400):
        hits += (
            bh.Model(frame(law.rvs(size.n, rng)), variance="equal").likelihood_ratio_test().pvalue
            < 0.05
        )
    assert abs(hits / 400 - 0.8) < Z * np.hypot(0.02, size.power.se)
    assert f"n = {size.n}" in repr(size)
    with pytest.raises(bh.InputError, match="no sample size"):
        bh.sample_size(NO_EFFECT)


def test_a_structure_that_the_law_lacks_is_reported():
    with warns("misspecified_study"):
        bh.power(TABLE_1, variance="equal", replicates=10, **QUIET)


def test_a_search_with_no_replicates_is_refused():
    with pytest.raises(bh.InputError, match="replicates must be"):
        bh.sample_size(TABLE_1, replicates=0, **QUIET)
