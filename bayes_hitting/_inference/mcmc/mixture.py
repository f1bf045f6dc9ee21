"""A normal mixture that approximates a posterior, and the coordinates that it gives NUTS."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import gammaln

from ..._laws.numerics import Array, Objective
from ..._likelihood.native import Components
from ..optimize.newton import Optimum

_LEAST_CURVATURE = 0.25  # the priors bound the width in every direction
_EM_STEPS = 6
_LEAST_VARIANCE = 1e-10  # for points that coincide, as those of a chain that stuck
_SPLIT_OFFSET = 0.7  # in standard deviations
_PRIOR_POINTS = 3.0  # a component's old shape counts as so many effective points for each dimension


def log_sum(logs: Array) -> Array:
    """Return the log-sum-exp over the first axis. SciPy's is several times slower."""
    top = logs.max(axis=0)
    return top + np.log(np.exp(logs - top).sum(axis=0))


@dataclass(frozen=True, eq=False)
class Mixture:
    """Component k is the law of `centres[k] + roots[k] @ z`, with z standard normal.

    With finite `degrees` of freedom z is Student's instead, whose tails suit a proposal.
    """

    weights: Array  # (k,)
    centres: Array  # (k, d)
    roots: Array  # (k, d, d)

    @classmethod
    def at_modes(cls, modes: Sequence[tuple[Optimum, float]]) -> Self:
        """Return the mixture of Laplace's approximations at the modes, weighted by their masses."""
        roots = []
        for mode, _ in modes:
            curvature, axes = np.linalg.eigh(mode.information[0])
            roots.append(axes / np.sqrt(np.maximum(np.abs(curvature), _LEAST_CURVATURE)))
        masses = np.array([mass for _, mass in modes])
        centres = np.vstack([mode.point for mode, _ in modes])
        if len(modes) > 1:  # so that like directions of the components meet in z
            roots = list(np.linalg.cholesky([root @ root.T for root in roots]))
        return cls(masses / masses.sum(), centres, np.array(roots))

    @classmethod
    def normal(cls, centre: Array, root: Array) -> Self:
        return cls(np.ones(1), centre[None], root[None])

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def inverse_roots(self) -> Array:
        return np.linalg.inv(self.roots)

    @cached_property
    def log_volumes(self) -> Array:
        return np.linalg.slogdet(self.roots)[1]

    def scores(self, points: Array) -> Array:
        """Return each point's z in each component, with shape (k, points, d)."""
        return (points - self.centres[:, None]) @ self.inverse_roots.mT

    def log_parts(self, points: Array, degrees: float = np.inf) -> Array:
        """Return each component's weighted log density at each point, with shape (k, points)."""
        size = points.shape[-1]
        scores = self.scores(points)
        squares = np.einsum("kpd,kpd->kp", scores, scores)
        if degrees == np.inf:
            logs = -(squares + size * np.log(2 * np.pi)) / 2
        else:
            constant = gammaln((degrees + size) / 2) - gammaln(degrees / 2)
            constant -= size / 2 * np.log(degrees * np.pi)
            logs = constant - (degrees + size) / 2 * np.log1p(squares / degrees)
        return logs + (np.log(self.weights) - self.log_volumes)[:, None]

    def log_density(self, points: Array, degrees: float = np.inf) -> Array:
        return log_sum(self.log_parts(points, degrees))

    def components(self) -> Components:
        """Return the arrays that the compiled sampler takes."""
        return Components(
            centres=self.centres,
            roots=self.roots,
            roots_transposed=self.roots.mT,
            inverse_roots=self.inverse_roots,
            log_heights=np.log(self.weights) - self.log_volumes,
            log_volumes=self.log_volumes,
        )

    def draw(self, count: int, rng: np.random.Generator, degrees: float = np.inf) -> Array:
        component = rng.choice(len(self), count, p=self.weights)
        z = rng.standard_normal((count, self.centres.shape[1]))
        if degrees < np.inf:
            z /= np.sqrt(rng.chisquare(degrees, (count, 1)) / degrees)
        return self.centres[component] + np.einsum("pij,pj->pi", self.roots[component], z)

    def refitted(self, points: Array, weights: Array) -> "Mixture":
        """Refit the mixture by EM, to points whose weights add up to 1."""
        mixture = self
        for _ in range(_EM_STEPS):
            mixture = mixture._after_em_step(points, weights)
        return mixture

    def _after_em_step(self, points: Array, weights: Array) -> "Mixture":
        parts = self.log_parts(points)
        owned = np.exp(parts - log_sum(parts)) * weights + 1e-300
        totals = owned.sum(axis=1)
        owned /= totals[:, None]
        effective = 1 / (owned**2).sum(axis=1)
        trust = (effective / (effective + _PRIOR_POINTS * points.shape[1]))[:, None]
        centres = trust * (owned @ points) + (1 - trust) * self.centres
        offsets = points - centres[:, None]
        scatter = (offsets * owned[..., None]).mT @ offsets
        covariances = (
            trust[..., None] * scatter + (1 - trust[..., None]) * self.roots @ self.roots.mT
        )
        covariances += _LEAST_VARIANCE * np.eye(points.shape[1])
        return Mixture(totals / totals.sum(), centres, np.linalg.cholesky(covariances))

    def with_component(self, centre: Array, weight: float) -> "Mixture":
        """Add a component at `centre`, shaped like the one that is now likeliest there."""
        nearest = self.log_parts(centre[None]).argmax()
        return Mixture(
            np.append(self.weights * (1 - weight), weight),
            np.vstack([self.centres, centre]),
            self.roots[[*range(len(self)), nearest]],
        )

    def split(self, k: int, axis: int) -> "Mixture":
        """Split component k in two along one of its principal axes, of which 0 is the longest."""
        covariance = self.roots[k] @ self.roots[k].T
        variances, axes = np.linalg.eigh(covariance)
        offset = _SPLIT_OFFSET * np.sqrt(variances[-1 - axis]) * axes[:, -1 - axis]
        both = [*range(len(self)), k]
        weights, centres, roots = self.weights[both], self.centres[both], self.roots[both]
        weights[[k, -1]] /= 2
        centres[[k, -1]] += [-offset, offset]
        roots[[k, -1]] = np.linalg.cholesky(covariance - np.outer(offset, offset))
        return Mixture(weights, centres, roots)

    def with_flatter_weights(self, fraction: float) -> "Mixture":
        """Spread a fraction of the weight evenly, so that every component gets some draws."""
        return replace(self, weights=(1 - fraction) * self.weights + fraction / len(self))

    def only(self, chosen: Array) -> "Mixture":
        weights = self.weights[chosen]
        return Mixture(weights / weights.sum(), self.centres[chosen], self.roots[chosen])


# The coordinates that NUTS moves in, in which all the components of a `Mixture` coincide. A point z
# stands for one point y in each component. Its density is the sum of theirs, each times the
# probability of that component at y. Choosing one of those points in proportion to its term in the
# sum gives an exact draw of y, however poor the mixture, so a chain can change mode at any step.
# This is the Warp-U map of Wang, Jones and Meng (2022). With one component it only whitens. The
# mixture covers the named coordinates. The groups' coordinates are already whitened.


def points_of(z: Array, mixture: Mixture) -> Array:
    """Map each z to its y in each component: shape (points, p) to (components, points, p)."""
    named = mixture.centres.shape[1]
    y = np.tile(z, (len(mixture), 1, 1))
    y[..., :named] = mixture.centres[:, None] + z[:, :named] @ mixture.roots.mT
    return y


def _parts(density: Objective, z: Array, mixture: Mixture) -> tuple[Array, Array]:
    """Return the log of each component's term in the density of each z, and its gradient in z."""
    named = mixture.centres.shape[1]
    values = np.empty((len(mixture), len(z)))
    gradients = np.empty((len(mixture), *z.shape))
    with np.errstate(all="ignore"):
        for k, y in enumerate(points_of(z, mixture)):
            values[k], gradients[k] = density(y, np.zeros(len(z), dtype=np.int64))
            parts = mixture.log_parts(y[:, :named])
            log_responsibilities = parts - log_sum(parts)
            values[k] += log_responsibilities[k] + mixture.log_volumes[k]
            component_gradients = -mixture.scores(y[:, :named]) @ mixture.inverse_roots
            by_responsibility = component_gradients[k] - (
                np.exp(log_responsibilities)[..., None] * component_gradients
            ).sum(axis=0)
            by_y = gradients[k, :, :named] + by_responsibility
            gradients[k, :, :named] = by_y @ mixture.roots[k]
    is_finite = np.isfinite(values + gradients.sum(axis=-1))
    return np.where(is_finite, values, -np.inf), np.where(is_finite[..., None], gradients, 0.0)


def warped(density: Objective, mixture: Mixture, z: Array) -> tuple[float, Array]:
    """Return the log density of one z, and its gradient. `native` has a compiled version."""
    values, gradients = _parts(density, z[None], mixture)
    total = np.logaddexp.reduce(values[:, 0])
    if total == -np.inf:
        return total, np.zeros_like(z)
    return total, np.exp(values[:, 0] - total) @ gradients[:, 0]


def unwarped(density: Objective, mixture: Mixture, z: Array, rng: np.random.Generator) -> Array:
    """Draw a y for each draw of z."""
    flat = z.reshape(-1, z.shape[-1])
    points = points_of(flat, mixture)
    if len(mixture) == 1:
        return points.reshape(z.shape)
    values = _parts(density, flat, mixture)[0]
    chosen = np.argmax(values + rng.gumbel(size=values.shape), axis=0)
    return points[chosen, np.arange(len(flat))].reshape(z.shape)
