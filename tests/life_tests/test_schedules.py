import numpy as np
import pandas as pd
import pytest

import bayes_hitting as bh

from ..conftest import refused
from ..processes import STEPS, step_stress_units


@pytest.fixture(scope="module")
def units():
    return step_stress_units(120, np.random.default_rng(1))


def test_several_schedules():
    units = pd.DataFrame(
        {"unit": list("xyz"), "schedule": [2, 1, 1], "hours": [7, 5, 9], "failed": [1, 1, 0]}
    )
    steps = pd.DataFrame({"schedule": [1, 1, 2, 2], "start": [5, 0, 0, 3], "volts": [2, 1, 1, 4]})
    table = bh.segments_from_schedule(units, steps, "hours", "failed")
    assert table.to_numpy().tolist() == [
        ["x", 0, 3, 0, 1, 2], ["x", 3, 7, 1, 4, 2],
        ["y", 0, 5, 1, 1, 1],
        ["z", 0, 5, 0, 1, 1], ["z", 5, 9, 0, 2, 1],
    ]  # fmt: skip
    assert list(table) == ["unit", "start", "stop", "event", "volts", "schedule"]
    for tables, message in (
        ((units.assign(schedule=3), steps), "no schedule in the steps"),
        ((units, steps.assign(start=steps.start + 1)), "starts the first step"),
        ((units, steps.drop(columns="schedule")), "starts two steps"),
        ((units.assign(volts=1), steps), "Both tables"),
    ):
        with pytest.raises(bh.InputError, match=message):
            bh.segments_from_schedule(*tables, "hours", "failed")


def test_steps_with_a_pause(rng):
    units = step_stress_units(10, rng)
    bh.segments_from_schedule(units, STEPS.assign(stop=[400, 550, 620]))
    for steps in (STEPS.assign(stop=[380, 550, 620]), STEPS.assign(duration=[380, 150, 70])):
        with refused("from 0 ends at 380"):
            bh.segments_from_schedule(units, steps)


def test_too_many_segments():
    steps = pd.DataFrame({"start": range(3000), "volts": range(3000)})
    with pytest.raises(bh.InputError, match="over 5,000,000 segments"):
        bh.segments_from_schedule(pd.DataFrame({"time": np.linspace(1, 3000, 20_000)}), steps)
