"""From a start-stop table with actions to checked rows, one for each segment."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._data import columns, times
from .._data.observed import CovariatesIn, Observed
from .._data.rows import Rows, check_enough
from .._display import variable_name
from .._errors import InputError, counted, shown
from .._laws.numerics import Array
from .._laws.precision import DOUBLE
from .._laws.virtual_age import Maintenance
from .._life_tests.segments import SegmentArguments, SegmentTable
from .._warnings import Kind, WarningRecord

_MOST_ACTIONS = 20
# As the label of an action these would surely mean that nothing was done.
_NO_ACTION = ("none", "nothing", "no", "false", "0", "-", "nan", "na")


def observed_maintenance(
    data: object, names: SegmentArguments, covariates_in: CovariatesIn
) -> tuple[Observed, Maintenance]:
    _refuse_inexact_times(names)
    found = SegmentTable(data, names, covariates_in)
    table, failed = found.table, found.event_observed
    if found.event_name is None:
        raise InputError("There is no column 'event'. Name the failures' column with event=.")
    actions, done = _actions_in(columns.column(table, names.action))

    is_instant = ~DOUBLE.as_typed().is_after(found.stop, found.start)
    is_second_action = is_instant & (found.stop >= found.start) & done.any(axis=1) & ~found.is_first
    remedy = "Correct its time; of two failures at one time, move one a little later."
    found.refuse(names.stop, is_instant & failed, "is not after its start, in a failure", remedy)
    found.refuse_broken_histories(is_instant & ~is_second_action)
    remedy = (
        "With action=, the wear at a late entry would depend on repairs that were not seen. Add "
        "the earlier segments, or count time from when the unit was last new."
    )
    found.refuse(
        found.names.start, found.is_first & (found.start > 0), "is the first start", remedy
    )

    # A segment of no length holds one more action at the stop of the segment before it.
    kept = np.flatnonzero(~is_instant)
    done = np.add.reduceat(done, kept, axis=0)
    whole = Maintenance(found.start[kept], found.stop[kept], failed[kept], actions, done)
    maintenance = _without_final_actions(whole)
    rows = replace(
        Rows.of(np.zeros(len(kept)), maintenance.lengths, maintenance.failed),
        weight=None if found.weight is None else found.weight[kept],
        history=np.arange(len(kept)),
        precision=found.precision,
    )
    check_enough(rows)
    columns.refuse_doubtful_levels(names.action, actions)
    warnings = found.warnings + _notes_on_unrepaired(maintenance, found.places[kept])
    unit = found.time_unit or times.noted_unit(table, found.stop.max())
    return Observed(table.iloc[kept], found.places[kept], rows, warnings, unit), maintenance


def _refuse_inexact_times(names: SegmentArguments) -> None:
    for name, value in (("earliest", names.earliest), ("resolution", names.resolution)):
        if value:
            raise InputError(
                f"{name}= does not work with action=: the wear after a repair depends on exactly "
                "when the failure came. Leave it out, and give the time of the repair."
            )


def _actions_in(values: pd.Series) -> tuple[tuple[str, ...], Array]:
    """Return the kinds of action, and a matrix with 1 where a row has that kind."""
    is_filled = ~columns.blank(values)
    if not is_filled.any():
        return (), np.zeros((len(values), 0), dtype=np.int64)
    labels = columns.categories(values[is_filled])
    is_nothing = np.isin([columns.folded(x) for x in labels.categories], _NO_ACTION)
    remedy = "Leave the cell empty where nothing was done, and name each action, as 'service'."
    columns.refuse_where(values[is_filled], is_nothing[labels.codes], "names no action", remedy)
    # netCDF takes no control character in a name.
    actions = tuple("".join(c if c.isprintable() else "?" for c in x) for x in labels.categories)
    if len(set(map(variable_name, actions))) < len(actions):
        raise InputError(f"Two actions in column {shown(values.name)} are too alike. Rename one.")
    if len(actions) > _MOST_ACTIONS:
        raise InputError(
            f"Column {shown(values.name)} holds {len(actions):,} kinds of action, and the limit is "
            f"{_MOST_ACTIONS}. Each gets a restoration of its own, so merge those that are alike."
        )
    done = np.zeros((len(values), len(actions)), dtype=np.int64)
    done[is_filled, labels.codes] = 1
    return actions, done


def _without_final_actions(whole: Maintenance) -> Maintenance:
    """Leave out the kinds that came only at the end of observation, as nothing followed them."""
    is_followed = whole.done[~whole.is_last].sum(axis=0) > 0
    actions = tuple(x for x, followed in zip(whole.actions, is_followed, strict=True) if followed)
    return replace(whole, actions=actions, done=whole.done[:, is_followed])


def _notes_on_unrepaired(maintenance: Maintenance, index: pd.Index) -> list[WarningRecord]:
    is_bare = maintenance.failed & ~maintenance.is_last & ~maintenance.done.any(axis=1)
    if not is_bare.any():
        return []
    first = columns.row_name(index, int(is_bare.argmax()))
    return [
        WarningRecord(
            Kind.MINIMAL_REPAIR,
            f"There is no action after {counted(int(is_bare.sum()), 'failure')}, from {first}, so "
            "the unit is taken to go on as worn as it was (minimal repair).",
            "To estimate what a repair removes, name it as an action.",
            is_note=True,
        )
    ]
