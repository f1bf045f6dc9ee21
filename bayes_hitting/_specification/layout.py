"""The free coordinates of a model, and the linear map from them to each row's log-parameters.

Inside the package the threshold is 1 and time is in units of the time scale, so no fit depends on
the user's units. A vector `theta` holds the logs of the base parameters, then the coefficients per
spread of their columns, then the logs of the groups' spreads, then the groups' own effects.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._laws.numerics import Array
from .._laws.wiener import PARAMETERS

VARIANCES = ("free", "equal", "proportional")

# How each base coordinate loads on log (mu1, var1, mu2, var2).
STRUCTURES: dict[str, dict[str, tuple[int, int, int, int]]] = {
    "free": {"mu1": (1, 0, 0, 0), "var1": (0, 1, 0, 0), "mu2": (0, 0, 1, 0), "var2": (0, 0, 0, 1)},
    "equal": {"mu1": (1, 0, 0, 0), "var1": (0, 1, 0, 1), "mu2": (0, 0, 1, 0)},
    "proportional": {"mu1": (1, 1, 0, 0), "k": (0, 1, 0, 1), "mu2": (0, 0, 1, 1)},
    "equal_drift": {"mu1": (1, 0, 1, 0), "var1": (0, 1, 0, 0), "var2": (0, 0, 0, 1)},
    "no_effect": {"mu1": (1, 0, 1, 0), "var1": (0, 1, 0, 1)},
    "proportional_no_effect": {"mu1": (1, 1, 1, 1), "k": (0, 1, 0, 1)},
}

# What is reported, as combinations of the same four logs.
QUANTITIES = {
    **dict(zip(PARAMETERS, np.eye(4), strict=True)),
    "k": np.array([-1.0, 1, 0, 0]),
    "drift_ratio": np.array([-1.0, 0, 1, 0]),
    "variance_ratio": np.array([0.0, -1, 0, 1]),
}


def block_loading(block: str, proportional: bool) -> tuple[int, int, int, int]:
    """How a term of a formula, or a group's effect, loads on the four log-parameters."""
    follows = int(proportional)
    return {
        "drift": (1, follows, 1, follows),
        "effect": (0, 0, 1, follows),
        "noise": (0, 1, 0, 1),
    }[block]


@dataclass(frozen=True, eq=False)
class Layout:
    base: tuple[str, ...]
    coefficients: tuple[str, ...]
    pooled: tuple[str, ...]  # the blocks that vary between groups
    group_count: int
    loading: Array  # (size, 4)
    columns: Array  # (n, q): the coordinates, beyond the base, that each row involves
    values: Array  # (n, q): the row's multiplier of each
    spreads: Array  # of the coefficients' columns
    log_units: Array  # of (mu1, var1, mu2, var2): the user's value is exp(log + log unit)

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
        """What results list: the four parameters whether tied or not, then all the others."""
        return tuple(dict.fromkeys((*PARAMETERS, *self.names)))

    def direction(self, name: str) -> Array:
        """The vector whose product with theta gives a quantity on the inner scale."""
        vector = np.zeros(self.size)
        if name in QUANTITIES:
            vector[: len(self.base)] = self.loading[: len(self.base)] @ QUANTITIES[name]
        else:
            vector[self.names.index(name)] = 1
        return vector

    def log_unit(self, name: str) -> float:
        return float(QUANTITIES[name] @ self.log_units) if name in QUANTITIES else 0.0

    def to_user(self, name: str, inner: Array | float) -> Array:
        if name in self.coefficients:
            return inner / self.spreads[self.coefficients.index(name)]
        return np.exp(inner + self.log_unit(name))

    def to_inner(self, name: str, value: Array | float) -> Array:
        if name in self.coefficients:
            return value * self.spreads[self.coefficients.index(name)]
        with np.errstate(divide="ignore"):
            return np.log(value) - self.log_unit(name)

    def slope(self, name: str, inner: Array | float) -> Array:
        """The derivative of `to_user`."""
        return self.to_user(name, np.ones_like(inner) if name in self.coefficients else inner)

    def value(self, name: str, theta: Array) -> Array:
        return self.to_user(name, theta @ self.direction(name))

    def base_logs(self, theta: Array) -> Array:
        """Inner logs of (mu1, var1, mu2, var2) at the reference point: shape (..., 4)."""
        return theta[..., : len(self.base)] @ self.loading[: len(self.base)]

    def row_logs(self, theta: Array, rows: Array | slice = slice(None)) -> Array:
        """The same for every row: shape (..., n, 4), or (..., 1, 4) where all rows agree."""
        logs = self.base_logs(theta)[..., None, :]
        for columns, values in zip(self.columns[rows].T, self.values[rows].T, strict=True):
            logs = logs + (theta[..., columns] * values)[..., None] * self.loading[columns]
        return logs

    def from_logs(self, logs: Array) -> Array:
        """The theta, with no covariate effects, that comes nearest to four log-parameters."""
        theta = np.zeros((*logs.shape[:-1], self.size))
        inverse = np.linalg.pinv(self.loading[: len(self.base)])
        theta[..., : len(self.base)] = np.einsum("...i,ij->...j", logs, inverse)
        return theta

    def embed(self, theta: Array, smaller: "Layout") -> Array:
        """Express a point of a nested model in this one."""
        result = self.from_logs(smaller.base_logs(theta))
        for name in smaller.coefficients:
            result[..., self.names.index(name)] = theta[..., smaller.names.index(name)]
        return result
