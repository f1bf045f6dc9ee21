"""The sampler's coordinates for the groups' own effects; see docs/background/numerics.md.

With the likelihood replaced by a quadratic, a group's effects given all else are normal. Its
coordinates z are their standard scores under that law. They are nearly independent of everything,
however small the spread between groups, so no funnel forms and no dense matrix is needed.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._laws.numerics import Array
from .compiling import Compiled
from .vector_math import inlined

_LOG_2PI = math.log(2 * math.pi)
_DIFFERENCE_STEP = 1e-5


class GroupMap(NamedTuple):
    """A quadratic approximation to the log-likelihood in each group's own effects.

    A group has an effect on the drift and, if the intervention has an effect, one on that too.
    """

    information: Array  # (groups, 2, 2)
    pull: Array  # (groups, 2, named + 1): the quadratic's gradient at 0, affine in the named theta

    @classmethod
    def about(
        cls,
        likelihood: Callable[[Array, Array], tuple[Array, Array]],
        theta: Array,
        named: int,
        count: int,
    ) -> "GroupMap":
        """Expand the log-likelihood about `theta`, by central differences of its gradient.

        No row is in two groups, so one difference gives every group's curvature at once.
        """
        blocks = (len(theta) - named) // count
        directions = np.zeros((named + blocks, len(theta)))
        directions[:named, :named] = np.eye(named)
        directions[named:, named:] = np.repeat(np.eye(blocks), count, axis=1)
        steps = _DIFFERENCE_STEP * np.vstack([np.zeros_like(theta), directions, -directions])
        with np.errstate(all="ignore"):
            gradients = likelihood(theta + steps, np.zeros(len(steps), dtype=np.int64))[1]
        by_group = np.nan_to_num(gradients[:, named:], posinf=0, neginf=0)
        by_group = by_group.reshape(len(steps), blocks, count).T
        above, below = np.split(by_group[..., 1:], 2, axis=-1)
        by_named, by_own = np.split((above - below) / (2 * _DIFFERENCE_STEP), [named], axis=-1)
        curvature, axes = np.linalg.eigh(-(by_own + by_own.mT) / 2)
        own = axes * np.abs(curvature)[:, None] @ axes.mT
        effects = theta[named:].reshape(blocks, count).T
        linear_term = (
            by_group[..., 0] + (own @ effects[..., None])[..., 0] - by_named @ theta[:named]
        )

        information = np.zeros((count, 2, 2))
        pull = np.zeros((count, 2, named + 1))
        information[:, :blocks, :blocks] = own
        pull[:, :blocks] = np.dstack([by_named, linear_term])
        return cls(information, pull)


NO_GROUPS = GroupMap(np.empty((0, 2, 2)), np.empty((0, 2, 1)))


@inlined
def _precisions(pull: Array, theta: Array) -> tuple[bool, float, float]:
    """Return whether there are two blocks of effects, and each block's prior precision."""
    named = pull.shape[2] - 1
    if len(theta) == named + len(pull):
        return False, math.exp(-2 * theta[named - 1]), 1.0
    return True, math.exp(-2 * theta[named - 2]), math.exp(-2 * theta[named - 1])


@inlined
def _conditional(
    information: Array, pull: Array, theta: Array, group: int, first: float, second: float
) -> tuple[float, float, float, float, float]:
    """Return the upper Cholesky factor U of the group's precision, and U times its mean."""
    named = pull.shape[2] - 1
    h1 = pull[group, 0, named]
    h2 = pull[group, 1, named]
    for i in range(named):
        h1 = h1 + pull[group, 0, i] * theta[i]
        h2 = h2 + pull[group, 1, i] * theta[i]
    u11 = math.sqrt(information[group, 0, 0] + first)
    u12 = information[group, 0, 1] / u11
    u22 = math.sqrt(max(information[group, 1, 1] - u12 * u12, 0.0) + second)
    return u11, u12, u22, h1 / u11, (h2 - u12 * h1 / u11) / u22


@inlined
def to_effects(information: Array, pull: Array, theta: Array) -> float:
    """Turn the z in theta into effects, and return their log prior density with the Jacobian."""
    count = len(pull)
    named = pull.shape[2] - 1
    value = 0.0
    has_two, first, second = _precisions(pull, theta)
    for group in range(count):
        u11, u12, u22, v1, v2 = _conditional(information, pull, theta, group, first, second)
        if has_two:
            effect2 = (v2 + theta[named + count + group]) / u22
        else:
            effect2 = 0.0
        effect1 = (v1 + theta[named + group] - u12 * effect2) / u11
        theta[named + group] = effect1
        if has_two:
            theta[named + count + group] = effect2
        value -= 0.5 * (first * effect1**2 + second * effect2**2) + math.log(u11 * u22)
    return value + 0.5 * count * (math.log(first * second) - (1 + has_two) * _LOG_2PI)


@inlined
def pull_back(information: Array, pull: Array, theta: Array, gradient: Array) -> None:
    """Turn a gradient in the effects into one in z, and add that of the value of `to_effects`."""
    count = len(pull)
    named = pull.shape[2] - 1
    has_two, first, second = _precisions(pull, theta)
    by_spread1 = by_spread2 = 0.0
    for group in range(count):
        u11, u12, u22, v1, v2 = _conditional(information, pull, theta, group, first, second)
        at1 = named + group
        at2 = named + count + group
        effect1 = theta[at1]
        effect2 = theta[at2] if has_two else 0.0
        # The steps of `to_effects` and `_conditional`, in reverse.
        by_z1 = (gradient[at1] - first * effect1) / u11
        if has_two:
            by_z2 = (gradient[at2] - second * effect2 - by_z1 * u12) / u22
        else:
            by_z2 = 0.0
        by_h2 = by_z2 / u22
        by_h1 = (by_z1 - by_h2 * u12) / u11
        by_u22 = -by_z2 * effect2 - by_h2 * v2 - 1 / u22
        by_u12 = -by_z1 * effect2 - by_h2 * v1 - by_u22 * u12 / u22
        by_u11 = -by_z1 * effect1 - by_h1 * v1 - (1 + by_u12 * u12) / u11
        by_spread1 += first * (effect1**2 - by_u11 / u11) - 1
        by_spread2 += second * (effect2**2 - by_u22 / u22) - 1
        gradient[at1] = by_z1
        if has_two:
            gradient[at2] = by_z2
        for i in range(named):
            gradient[i] += by_h1 * pull[group, 0, i] + by_h2 * pull[group, 1, i]
    gradient[named - 1 - has_two] += by_spread1
    if has_two:
        gradient[named - 1] += by_spread2


# These take many points, one in each row, and work in place.


@Compiled
def each_to_effects(information: Array, pull: Array, thetas: Array, values: Array) -> None:
    for k in range(len(thetas)):
        values[k] = to_effects(information, pull, thetas[k])


@Compiled
def each_pulled_back(information: Array, pull: Array, thetas: Array, gradients: Array) -> None:
    for k in range(len(thetas)):
        pull_back(information, pull, thetas[k], gradients[k])


@Compiled
def each_to_scores(information: Array, pull: Array, thetas: Array) -> None:
    count = len(pull)
    named = pull.shape[2] - 1
    for k in range(len(thetas)):
        theta = thetas[k]
        has_two, first, second = _precisions(pull, theta)
        for group in range(count):
            u11, u12, u22, v1, v2 = _conditional(information, pull, theta, group, first, second)
            if has_two:
                effect2 = theta[named + count + group]
            else:
                effect2 = 0.0
            theta[named + group] = u11 * theta[named + group] + u12 * effect2 - v1
            if has_two:
                theta[named + count + group] = u22 * effect2 - v2
