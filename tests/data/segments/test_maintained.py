import numpy as np
import pandas as pd
import pytest

import bayes_hitting as bh

from ...conftest import maintained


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


@pytest.mark.parametrize("coding", [{0: 0, 1: 1}, {0: False, 1: True}, {0: "no", 1: "yes"}])
def test_a_switching_term_is_noted_unless_an_action_explains_it(fleet_table, coding):
    table = fleet_table.assign(serviced=fleet_table["serviced"].map(coding))
    failed_before = table.groupby("unit")["event"].cumsum() - table["event"]
    first_lives = bh.Model.from_segments(table[failed_before == 0], drift="serviced")
    (note,) = [x for x in first_lives._spec.warnings() if x.kind == "rate_or_restoration"]
    assert "'serviced'" in note
    assert "action=" in note
    assert not maintained(table)._spec.warnings()
    only_repairs = table.assign(action=table["action"].where(table["event"] == 1))
    assert [x.kind for x in maintained(only_repairs)._spec.warnings()] == [note.kind]


def test_a_term_that_is_constant_in_each_unit_is_not_noted(fleet_table):
    first = fleet_table.drop_duplicates("unit").assign(odd=lambda x: x["unit"] % 2)
    assert not bh.Model.from_segments(first, drift="odd")._spec.warnings()
