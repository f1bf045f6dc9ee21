import numpy as np
import pandas as pd
import pytest

import bayes_hitting as bh

from ..conftest import maintained, sample, warnings_allowed


def changed(table, row, **values):
    table = table.copy()
    for name, value in values.items():
        table.loc[row, name] = value
    return table


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"background": True}, "no single lifetime"),
        ({"resolution": 1}, "exactly when the failure came"),
        ({"earliest": "start"}, "exactly when the failure came"),
        ({"drift": "action"}, "is an outcome"),
        ({"action": "serviced", "drift": None}, "row 0: 0 names no action"),
    ],
)
def test_what_does_not_work_with_actions(fleet_table, settings, reason):
    with pytest.raises(bh.InputError, match=reason):
        maintained(fleet_table, **settings)


def test_a_broken_history_is_refused_with_its_row(fleet_table):
    first_stop = fleet_table["stop"][0]
    for row, values, words in [
        (0, {"start": 1.0}, "row 0: 1.0 is the first start of unit 0.*late entry"),
        (1, {"start": first_stop + 1}, "row 1.*leaves a gap"),
        (1, {"start": first_stop - 1}, "row 1.*overlaps"),
        (1, {"stop": first_stop, "event": 1}, "row 1.*two failures at one time"),
    ]:
        with pytest.raises(bh.InputError, match=words):
            maintained(changed(fleet_table, row, **values))
    with pytest.raises(bh.InputError, match="event="):
        maintained(fleet_table.drop(columns="event"))


def test_repeated_failures_need_an_action(fleet_table):
    with pytest.raises(bh.InputError, match="action="):
        bh.Model.from_segments(fleet_table)


def test_an_action_that_nothing_followed_has_no_restoration(fleet_table):
    model = maintained(fleet_table.fillna({"action": "scrapped"}))
    fit = model.mle()
    assert fit.loglik == pytest.approx(maintained(fleet_table).mle().loglik)
    assert "restoration[scrapped]" not in fit.params


def test_two_actions_at_one_time_both_count(fleet_table):
    """If each service is two half services, they leave the root of what the whole leaves."""
    services = fleet_table[fleet_table["action"] == "service"]
    doubled = pd.concat([fleet_table, services.assign(start=services["stop"])], ignore_index=True)
    once, twice = (maintained(table).mle() for table in (fleet_table, doubled))
    assert twice.loglik == pytest.approx(once.loglik, abs=1e-6)
    left = [1 - fit.params["restoration[service]"] for fit in (once, twice)]
    assert left[1] == pytest.approx(np.sqrt(left[0]), rel=1e-4)


def test_a_service_during_a_repair_is_still_a_service(fleet_table):
    repairs = fleet_table[fleet_table["event"] == 1]
    services = repairs[::3].assign(start=lambda x: x["stop"], event=0, action="service")
    table = pd.concat([fleet_table.replace({"service": None}), services], ignore_index=True)
    with warnings_allowed():
        model = maintained(table, drift=None)
        posterior = sample(model, draws=50, tune=100, chains=1)
    assert model._spec.record.services == ("service",)
    assert posterior.expected_failures(2000, [500]).table["services"].tolist() == [3]
