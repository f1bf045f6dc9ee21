import numpy as np
import pytest

import bayes_hitting as bh

from .. import reference
from ..conftest import censor, frame, warnings_allowed
from ..processes import PROCESSES, interrupted


@pytest.mark.parametrize(
    ("process", "end", "step"), [("gamma", 9, 0), ("pauses", 1.2, 0), ("uniform", 9, 0.05)]
)
@pytest.mark.slow
def test_the_split_test_keeps_its_level(process, end, step, rng):
    pvalues = []
    with warnings_allowed():
        for _ in range(300):
            data = interrupted(PROCESSES[process], 200, rng)
            data = (data / step).round() * step if step else data
            model = bh.Model(censor(data, end), design="stationary", resolution=0)
            test = model.model_free_test(replicates=39, random_seed=rng)
            pvalues.append(test.pvalue)
    reference.assert_uniform(pvalues - rng.random(300) / 40)


def test_it_sees_a_lasting_change_and_a_pulse_with_no_net_effect(rng):
    lasting = frame(bh.HittingTimes.proportional(1, 1.3, 0.4, 10).rvs(200, rng))
    pulse = frame(bh.HittingTimes(1, 0.4, 1, 0.4, 10).rvs(400, rng))
    # The clock runs four times as fast from r = 2 to 2.4, and then stands nearly still until 3.6.
    pulse["r"] = np.interp(pulse.r, [0, 2, 3.59, 3.6, 99], [0, 2, 2.4, 3.6, 99])
    for data in (lasting, pulse):
        assert bh.Model(data).model_free_test(random_seed=1).pvalue <= 0.01
