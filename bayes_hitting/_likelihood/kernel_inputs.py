"""What the compiled kernel needs to know of a model and its data."""

from typing import NamedTuple

import numpy as np

from .._data.rows import Rows
from .._laws.clock import Passage
from .._laws.numerics import Array
from .._nonparametric.adjustment import distinct
from .._specification.layout import Layout
from .._specification.specification import Specification


class KernelInputs(NamedTuple):
    """Times are on the inner scale. The last five are empty if no clock changes speed."""

    s: Array  # (data sets, n)
    r: Array
    outcome: Array
    powers: Array  # (terms, outcomes): of each term in a row's likelihood
    base_size: int  # this and the next three are the `Layout`'s map from theta to the rows
    loading: Array
    columns: Array
    values: Array
    windows: Array  # this and the next two are the rows' `Passage`
    times: Array
    widths: Array
    clock_loading: Array
    entry_time: Array  # empty too if no unit entered late


_GLANCE = 2000  # rows
_MANY_ALIKE = 0.2  # as a share of them
_NO_PASSAGE = Passage(np.empty((2, 0, 0), np.intp), np.empty((2, 0, 0)), np.empty(0))


def kernel_inputs(spec: Specification, rows: Rows, layout: Layout) -> KernelInputs:
    """For a stack of data sets, in the user's unit of time."""
    time_scale = spec.family.time_scale
    passage = None
    if layout.clock_loading.size:
        passage = spec.passage(rows)
    clock_loading = layout.clock_loading
    if passage is None:
        passage = _NO_PASSAGE
        clock_loading = np.empty((0, 0))
    entry_time = np.empty((0, 0))
    if rows.entry_time is not None:
        entry_time = np.ascontiguousarray(rows.entry_time / time_scale)
    return KernelInputs(
        s=np.ascontiguousarray(rows.s / time_scale),
        r=np.ascontiguousarray(rows.r / time_scale),
        outcome=np.array(rows.outcome, dtype=np.int8, order="C"),
        powers=spec.design.powers.copy(),
        base_size=len(layout.base),
        loading=layout.loading,
        columns=layout.columns,
        values=layout.values,
        windows=passage.windows,
        times=passage.times / time_scale,
        widths=passage.widths / time_scale,
        clock_loading=clock_loading,
        entry_time=entry_time,
    )


def by_outcome(rows: Rows) -> Array:
    """For a stack of data sets: an order for each, or one for all if they need none."""
    if (rows.outcome == rows.outcome.flat[0]).all():
        return np.arange(rows.n)[None]
    return np.argsort(rows.outcome, axis=1, kind="stable")


def distinct_rows(rows: Rows, layout: Layout) -> tuple[Array, Array]:
    """Of one data set: the first row of each kind, by outcome; and each row's kind."""
    keys = list(rows.fingerprints().T)
    if layout.columns.size:
        keys += [*layout.columns.T, *layout.values.T]
    return distinct([rows.outcome, *reversed(keys)])


def has_many_alike(rows: Rows) -> bool:
    """By a glance at one data set, as times on a grid often have."""
    times = rows.total[:_GLANCE]
    return len(np.unique(times)) < (1 - _MANY_ALIKE) * len(times)
