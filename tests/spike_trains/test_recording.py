import pytest

import bayes_hitting as bh

from ..conftest import refused
from ..processes import table_of, trains


@pytest.mark.parametrize("count", [40, 700])
def test_trials_that_would_merge(count, rng):
    table = table_of(trains("Poisson", count, (-1, 0.5), rng)).rename(columns={"trial": "trial_id"})
    with refused("'trial_id'.*by="):
        bh.Model.from_events(table, window=(-1, 0.5))
    with refused("'trial_id'.*by="):
        bh.pairs_from_events(table)


@pytest.mark.parametrize("name", ["onset", "Stim_Time"])
def test_a_column_of_onsets_that_is_not_used(name, rng):
    table = table_of(trains("Wiener", 20, (-4, 4), rng))
    table[name] = table["trial"] % 3 / 10
    with refused(f"onset='{name}'"):
        bh.Model.from_events(table, window=(-3, 3))
    bh.Model.from_events(table, onset=name, window=(-3, 3))
