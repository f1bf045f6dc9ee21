"""What the compiled kernel needs to know of a model and its data."""

from typing import NamedTuple

import numpy as np

from .._data.rows import Rows
from .._families.restored import Restored, restoration_of
from .._laws.clock import Passage
from .._laws.numerics import Array
from .._laws.ops import Term
from .._nonparametric.adjustment import distinct
from .._specification.layout import Layout
from .._specification.specification import Specification
from .compiling import CodeMatrix, IndexMatrix, IndexStack, IndexVector, Matrix, Stack, Vector
from .term_kernel import compiled_term


class Actions(NamedTuple):
    """What sets the virtual age from one window to the next. All is empty with no maintenance."""

    lengths: Vector  # of the windows, as they were observed
    kept: Vector  # 0 if the next window starts from new whatever theta is, and else 1
    coordinates: IndexVector  # of the free restorations in theta
    done: IndexMatrix  # (windows, free restorations)


class KernelInputs(NamedTuple):
    """The data and the model's structure as arrays, with times on the inner scale.

    The four fields from `windows` to `clock_loading` are empty if no clock changes speed.
    """

    s: Matrix  # (data sets, n)
    r: Matrix
    outcome: CodeMatrix
    powers: CodeMatrix  # (terms, outcomes): the exponent of each term in a row's likelihood
    terms: IndexVector  # the address of each term's C function; 0 if no row needs it
    speed_loading: Vector  # the powers by which a faster clock multiplies the parameters
    base_size: int  # this and the next three are the `Layout`'s map from theta to the rows
    loading: Matrix
    columns: IndexMatrix
    values: Matrix
    windows: IndexStack  # this and the next two are the rows' `Passage`
    times: Stack
    widths: Vector
    clock_loading: Matrix
    entry_time: Matrix  # empty if no unit entered late
    actions: Actions


_ROWS_TO_INSPECT = 2000
_MANY_TIES = 0.2  # as a proportion of those rows
_NO_PASSAGE = Passage(np.empty((2, 0, 0), np.intp), np.empty((2, 0, 0)), np.empty(0))


def kernel_inputs(spec: Specification, rows: Rows, layout: Layout) -> KernelInputs:
    """Return the kernel's inputs for a stack of data sets given in the user's unit of time."""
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
        entry_time = rows.entry_time / time_scale
    return KernelInputs(
        s=rows.s / time_scale,
        r=rows.r / time_scale,
        outcome=rows.outcome,
        powers=spec.design.powers,
        terms=_needed_terms(spec, rows),
        speed_loading=spec.family.steady.speed_loading,
        base_size=len(layout.base),
        loading=layout.loading,
        columns=layout.columns,
        values=layout.values,
        windows=passage.windows,
        times=passage.times / time_scale,
        widths=passage.widths / time_scale,
        clock_loading=clock_loading,
        entry_time=entry_time,
        actions=_actions(spec, layout),
    )


def _actions(spec: Specification, layout: Layout) -> Actions:
    if not isinstance(spec.family, Restored):
        return Actions(np.empty(0), np.empty(0), np.empty(0), np.empty((0, 0)))
    maintenance = spec.family.record
    fixed = dict(spec.family.fixed)
    free = [x for x in maintenance.actions if x not in fixed]
    is_renewal = [fixed.get(x) == 1 for x in maintenance.actions]
    return Actions(
        lengths=maintenance.lengths / spec.family.time_scale,
        kept=~(maintenance.is_last | maintenance.done[:, is_renewal].any(axis=1)),
        coordinates=np.array([layout.names.index(restoration_of(x)) for x in free]),
        done=maintenance.done[:, [x in free for x in maintenance.actions]],
    )


def _needed_terms(spec: Specification, rows: Rows) -> Array:
    """Compile the terms that these rows need. A family with windows has its steady family's."""
    steady = spec.family.steady
    assert steady.formulas is not None
    enters_late = rows.entry_time is not None or isinstance(spec.family, Restored)
    addresses = np.zeros(len(Term), dtype=np.int64)
    for term, formula in zip(Term, steady.formulas, strict=True):
        outcomes = np.flatnonzero(spec.design.powers[term]).tolist()
        is_for_entry = term is Term.SURVIVAL_AFTER and enters_late
        if is_for_entry or any((rows.outcome == outcome).any() for outcome in outcomes):
            addresses[term] = compiled_term(formula, len(steady.speed_loading))
    return addresses


def by_outcome(rows: Rows) -> Array:
    """Return the order that sorts each data set by outcome; one order if all outcomes are equal."""
    if (rows.outcome == rows.outcome.flat[0]).all():
        return np.arange(rows.n)[None]
    return np.argsort(rows.outcome, axis=1, kind="stable")


def distinct_rows(rows: Rows, layout: Layout) -> tuple[Array, Array]:
    """Return the first index of each distinct row, sorted by outcome, and each row's class."""
    keys = list(rows.fingerprints().T)
    if layout.columns.size:
        keys += [*layout.columns.T, *layout.values.T]
    return distinct([rows.outcome, *reversed(keys)])


def has_many_ties(rows: Rows) -> bool:
    """Return whether the first rows of a data set have many tied times, as on a coarse grid."""
    times = rows.total[:_ROWS_TO_INSPECT]
    return len(np.unique(times)) < (1 - _MANY_TIES) * len(times)
