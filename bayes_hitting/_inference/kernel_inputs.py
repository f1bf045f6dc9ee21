"""What the compiled kernel needs to know of a model and its data."""

from typing import NamedTuple

import numpy as np

from .._data.rows import Rows
from .._laws.clock import Passage
from .._laws.numerics import Array
from .._specification.layout import Layout
from .._specification.specification import Specification


class KernelInputs(NamedTuple):
    """Times are on the inner scale. The last four are empty if no clock changes speed."""

    s: Array  # (data sets, n)
    r: Array
    powers: Array  # (terms, data sets, n): of each term in each row's likelihood
    base_size: int  # this and the next three are the `Layout`'s map from theta to the rows
    loading: Array
    columns: Array
    values: Array
    windows: Array  # this and the next two are the rows' `Passage`
    times: Array
    widths: Array
    clock_loading: Array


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
    return KernelInputs(
        s=np.ascontiguousarray(rows.s / time_scale),
        r=np.ascontiguousarray(rows.r / time_scale),
        powers=np.take(spec.design.powers, rows.outcome, axis=1),
        base_size=len(layout.base),
        loading=layout.loading,
        columns=layout.columns,
        values=layout.values,
        windows=passage.windows,
        times=passage.times / time_scale,
        widths=passage.widths / time_scale,
        clock_loading=clock_loading,
    )
