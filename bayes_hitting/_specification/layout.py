"""The free coordinates of a model, and the linear map from them to each row's parameters.

All are on the family's inner scale, so no fit depends on the user's units. A vector `theta` holds
the family's own coordinates (the *base*), then the coefficients per spread of their columns, then
the logs of the groups' spreads, then the groups' own effects.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .._data.rows import Rows
from .._families.family import Family
from .._families.parameters import LOG, Link
from .._laws.numerics import Array
from .._laws.ops import Value, larger

DRIFT_RATIO = "drift_ratio"
END_OF_LOGIT = 20.0  # at which a proportion is as good as 0 or 1
_LEAST_SPREAD = 0.5  # in steps of the grid
_SOFTNESS = 0.1  # below the floor, the prior falls like a normal density with this sd in the log


@dataclass(frozen=True, eq=False)
class Layout:
    family: Family
    base: tuple[str, ...]
    loading: Array  # (size, parameters): what each coordinate adds to the family's `logs`
    columns: Array  # (n, q): the coordinates, beyond the base, that each row involves
    values: Array  # (n, q): the row's multiplier of each
    coefficients: tuple[str, ...] = ()
    spreads: tuple[float, ...] = ()  # of the coefficients' columns
    pooled: tuple[str, ...] = ()  # the blocks that vary between groups
    group_count: int = 0
    terms_on_clock: Array | None = None  # (coefficients, windows), if they change with time
    unlisted: tuple[str, ...] = ()  # the family's parameters that say nothing of these data

    @classmethod
    def of_logs(cls, family: Family) -> Self:
        """Return the layout whose theta is the family's `logs` themselves."""
        names = tuple(parameter.name for parameter in family.parameters)
        return cls(family, names, np.eye(len(names)), np.empty((1, 0), np.int64), np.empty((1, 0)))

    def for_rows(self, positions: Array) -> Self:
        if not self.columns.size:
            return self
        return replace(self, columns=self.columns[positions], values=self.values[positions])

    @cached_property
    def clock_loading(self) -> Array:
        """What the leading coordinates add to the log of the clock's speed in each window."""
        if self.terms_on_clock is not None:
            of_base = np.zeros((len(self.base), self.terms_on_clock.shape[1]))
            return np.vstack([of_base, self.terms_on_clock])
        return self.loading[: len(self.base), len(self.family.steady.parameters) :].copy()

    def window_speeds(self, theta: Array) -> Array:
        """Return the clock's speed in each window, on the last axis."""
        return np.exp(theta[..., : len(self.clock_loading)] @ self.clock_loading)

    @property
    def size(self) -> int:
        return len(self.loading)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The leading coordinates, each of which has a name and a prior."""
        return (*self.base, *self.coefficients, *(f"sd_{block}" for block in self.pooled))

    def group_slice(self, block: str) -> slice:
        start = len(self.names) + self.pooled.index(block) * self.group_count
        return slice(start, start + self.group_count)

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """The family's parameters whether tied or not, then all the others."""
        main = [x for x in self.family.parameters if x.name and not x.auxiliary]
        listed = [x.name for x in main if x.name not in self.unlisted]
        return tuple(dict.fromkeys((*listed, *self.names)))

    @property
    def listed(self) -> tuple[str, ...]:
        """The quantities that the family derives, followed by the `parameters`."""
        return (*self.family.derived, *self.parameters)

    def direction(self, name: str) -> Array:
        """Return the vector whose product with theta gives a quantity on the inner scale."""
        vector = np.zeros(self.size)
        if name in self.family.quantities:
            vector[: len(self.base)] = self.loading[: len(self.base)] @ self.family.quantities[name]
        else:
            vector[self.names.index(name)] = 1
        return vector

    def link(self, name: str) -> Link:
        """Return the link function of a quantity that is not a coefficient."""
        return next((x.link for x in self.family.parameters if x.name == name), LOG)

    def log_unit(self, name: str) -> float:
        weights = self.family.quantities.get(name)
        if weights is None:
            return 0.0
        return float(weights @ self.family.log_units)

    def to_user(self, name: str, inner: Array | float) -> Array:
        if name in self.coefficients:
            return np.divide(inner, self.spreads[self.coefficients.index(name)])
        return self.link(name).inverse(inner + self.log_unit(name))

    def to_inner(self, name: str, value: Array | float) -> Array:
        if name in self.coefficients:
            return np.multiply(value, self.spreads[self.coefficients.index(name)])
        with np.errstate(divide="ignore"):
            return self.link(name).forward(value) - self.log_unit(name)

    def derivative(self, name: str, inner: Array | float) -> Array:
        """Return the derivative of `to_user`."""
        if name in self.coefficients:
            return self.to_user(name, np.ones_like(inner))
        return self.link(name).derivative(inner + self.log_unit(name))

    def value(self, name: str, theta: Array) -> Array:
        if name in self.family.derived:
            return self.family.derive(name, lambda parameter: self.value(parameter, theta))
        return self.to_user(name, theta @ self.direction(name))

    def describe_effect(self, theta: Array) -> str:
        """Describe the effect at theta, in enough detail to tell one mode from another."""
        if self.family.derived:
            return " and ".join(f"{x} = {self.value(x, theta):.3g}" for x in self.family.derived)
        ratios = np.exp(self.family.log_drift_ratios(self.base_logs(theta)))
        if self.family.changes_nothing:
            return f"{self.base[0]} = {self.value(self.base[0], theta):.3g}"
        if len(ratios) == 1:
            return f"a drift ratio of {ratios[0]:.3g}"
        return f"drift ratios from {ratios.min():.3g} to {ratios.max():.3g}"

    def base_logs(self, theta: Array) -> Array:
        """Return the family's `logs` at the reference point, of shape (..., parameters)."""
        return theta[..., : len(self.base)] @ self.loading[: len(self.base)]

    def row_logs(self, theta: Array, rows: Array | slice = slice(None)) -> Array:
        """Return each row's `logs`, of shape (..., n, parameters), with 1 for n if all agree."""
        logs = self.base_logs(theta)[..., None, :]
        for columns, values in zip(self.columns[rows].T, self.values[rows].T, strict=True):
            logs = logs + (theta[..., columns] * values)[..., None] * self.loading[columns]
        return logs

    def mean_logs(self, theta: Array, rows: Array) -> Array:
        """Return the mean of these rows' `logs`, of shape (..., parameters)."""
        weights = np.bincount(self.columns[rows].ravel(), self.values[rows].ravel(), self.size)
        return self.base_logs(theta) + (theta * weights / len(rows)) @ self.loading

    def speeds(self, theta: Array, terms: Array) -> Array:
        """Return the clock's speed at each row of `terms`, of shape (points, rows)."""
        return np.exp(theta[:, len(self.base) :] @ terms.T)

    def from_logs(self, logs: Array) -> Array:
        """Return the theta, with no covariate effects, that comes nearest to these `logs`."""
        theta = np.zeros((*logs.shape[:-1], self.size))
        inverse = np.linalg.pinv(self.loading[: len(self.base)])
        theta[..., : len(self.base)] = np.einsum("...i,ij->...j", logs, inverse)
        return theta

    def embed(self, theta: Array, other: "Layout") -> Array:
        """Return the point nearest to another model's theta, which is exact if it is nested."""
        logs = other.base_logs(theta)
        if other.family.windows != self.family.windows:
            logs = self.family.from_steady(other.family.to_steady(logs))
        result = self.from_logs(logs)
        for name in set(other.coefficients) & set(self.coefficients):
            result[..., self.names.index(name)] = theta[..., other.names.index(name)]
        for name in other.family.held.keys() & set(self.names):
            result[..., self.names.index(name)] = END_OF_LOGIT * (2 * other.family.held[name] - 1)
        return result


class LayoutBuilder:
    """Starts from the family's own coordinates, and adds the terms and then the groups."""

    def __init__(self, family: Family, rows: Rows, by_drift_ratio: bool) -> None:
        """Start a layout. With `by_drift_ratio`, that ratio is a coordinate in place of mu2."""
        base = {name: coordinate.loading for name, coordinate in family.coordinates.items()}
        if by_drift_ratio:
            after = family.drift_after
            assert after.replaces is not None
            base[after.replaces] = base[after.replaces] + base[after.name]
            base[after.name] = family.ratio_power * base[after.name]
            base = {DRIFT_RATIO if name == after.name else name: x for name, x in base.items()}
        self._base = tuple(base)
        self._family = family
        self._n = rows.n
        self._loading = list(base.values())
        self._spreads: dict[str, float] = {}
        self._columns: list[Array] = []
        self._values: list[Array] = []
        self._pooled: tuple[str, ...] = ()
        self._group_count = 0

    def add_term(self, name: str, spread: float, loading: Array, by_row: Array | None) -> None:
        """Add a coefficient. With no values `by_row`, it acts through the clock alone."""
        self._spreads[name] = spread
        if by_row is None:
            self._loading.append(self._no_loading)
            return
        self._columns.append(np.full(self._n, len(self._loading)))
        self._values.append(by_row)
        self._loading.append(loading)

    def add_groups(self, codes: Array, count: int) -> None:
        if self._family.changes_drift:
            self._pooled = ("drift", "effect")
        else:
            self._pooled = ("drift",)
        self._group_count = count
        self._loading += [self._no_loading] * len(self._pooled)  # their spreads
        for block in self._pooled:
            self._columns.append(len(self._loading) + codes)
            self._values.append(np.ones(self._n))
            self._loading += [self._family.block_loading(block)] * count

    def layout(self) -> Layout:
        return Layout(
            family=self._family,
            base=self._base,
            loading=np.array(self._loading),
            columns=self._by_row(self._columns, np.int64),
            values=self._by_row(self._values, float),
            coefficients=tuple(self._spreads),
            spreads=tuple(self._spreads.values()),
            pooled=self._pooled,
            group_count=self._group_count,
        )

    @property
    def _no_loading(self) -> Array:
        return np.zeros(len(self._family.parameters))

    def _by_row(self, arrays: list[Array], dtype: type) -> Array:
        return np.array(arrays, dtype=dtype).reshape(len(arrays), self._n).T.copy()


# A floor under the spread of a mixture's Wiener part, where exact times lie on a grid. With a
# smaller spread, the density at one grid point times the grid's step would exceed 1. The posterior
# would then collapse into a spike on the tied times.


class Floor(NamedTuple):
    """A soft lower bound. A point lies `offset - theta @ direction` sds below it."""

    direction: Array  # over the base coordinates
    offset: float

    def depth(self, base: Value) -> Value:
        """Return how far a point lies below the floor, or 0. Takes arrays or tensors."""
        return larger(self.offset - base @ self.direction, 0.0)


def floor_of(layout: Layout, rows: Rows) -> Floor | None:
    if not layout.family.arguments.background:  # only a mixture's part can shrink onto tied times
        return None
    spread = layout.family.log_spread
    is_exact = rows.event_observed & ~rows.is_interval
    if spread is None or rows.resolution or not is_exact.any():
        return None
    grid = rows.grid_of(rows.total, is_exact)
    if grid is None:
        return None
    level = np.log(_LEAST_SPREAD * grid.step / layout.family.time_scale)
    direction = layout.loading[: len(layout.base)] @ spread
    return Floor(direction / _SOFTNESS, float(level / _SOFTNESS))
