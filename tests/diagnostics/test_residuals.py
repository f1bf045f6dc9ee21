import numpy as np
import pytest

import bayes_hitting as bh
from bayes_hitting._diagnostics.residuals import obvious_misfit

from ..conftest import TABLE_1, frame


def test_an_outlier_with_no_intervention_has_no_r():
    data = frame(TABLE_1.rvs_scheduled(np.full(200, 9.0), 1))
    data.loc[0] = [0.5, np.nan]
    spec = bh.Model(data, design="scheduled", variance="free", threshold=10)._spec
    (warning,) = obvious_misfit(spec, np.log([1, 0.4, 0.1, 0.059]) - spec.family.log_units)
    assert "s = 0.5 and no intervention" in warning


@pytest.mark.parametrize("leak", [0, 0.02])
def test_a_heap_of_residuals_is_a_misfit_with_or_without_a_leak(leak):
    fit = bh.Model(bh.datasets.motoneurone().head(60), threshold=10, leak=leak).mle()
    assert any(warning.kind == "misfit" for warning in fit.warnings)
