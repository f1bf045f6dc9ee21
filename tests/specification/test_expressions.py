from contextlib import nullcontext

import pytest

import bayes_hitting as bh

from ..conftest import refused
from ..processes import STEPS, step_stress_units


@pytest.fixture
def segments(rng):
    return bh.segments_from_schedule(step_stress_units(40, rng), STEPS)


@pytest.mark.parametrize(
    ("formula", "is_odd"),
    [
        ("arrhenius(celsius + 273.15)", True),
        ("arrhenius(celsius - 273)", True),
        ("arrhenius(tempF)", True),
        ("arrhenius(I(tempF))", True),
        ("arrhenius(TK)", True),
        ("arrhenius((tempF - 32) / 1.8)", False),
        ("arrhenius(TK - 273.15)", False),
        ("arrhenius(celsius + 15)", False),
    ],
)
def test_temperatures_on_other_scales(segments, formula, is_odd):
    table = segments.assign(tempF=1.8 * segments.celsius + 32, TK=segments.celsius + 273.15)
    with refused("Celsius") if is_odd else nullcontext():
        bh.Model.from_segments(table, drift=formula)
