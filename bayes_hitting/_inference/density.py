"""The log posterior density, in unconstrained coordinates that suit a sampler.

The coordinates `y` equal theta, except for a parameter whose prior is bounded and for the groups'
own effects. For a y with only the named coordinates, the log density is averaged over the groups',
which approximates the marginal. The priors are those that `priors.declared` gives.
"""

from dataclasses import replace
from functools import cached_property, partial
from itertools import product

import numpy as np
from scipy.special import softmax

from .._families.parameters import Normal
from .._families.restored import Restored
from .._laws.numerics import Array, Step
from .._likelihood.group_map import (
    NO_GROUPS,
    GroupMap,
    each_pulled_back,
    each_to_effects,
    each_to_scores,
)
from .._likelihood.likelihood import Likelihood, likelihood_of
from .._likelihood.native import Priors
from .._specification.layout import Floor
from .._specification.priors import Marginal, declared, followed_direction, log_density_of_z
from .mcmc.mixture import Mixture, warped
from .optimize.newton import Optimum, newton_maximize
from .optimize.search import distinct_modes, maximize_from_restarts, maximize_locally, moment_start

_LEAST_MODE_MASS = 0.01  # the posterior probability at which a peak counts as a mode
_NEGLIGIBLE_MASS = 1e-4  # small, as Laplace's approximation may be far too low for a broad peak
_MOST_PEAKS = 6
_PROBES = 100  # points of the posterior, at which a likelihood may check a shortcut
_LEAST_CURVATURE = 0.01  # the priors bound a peak's width in every direction
_SUBSAMPLE_SIZE = 3000  # a large study is searched for its peaks on this many units
_FIRST_SPREAD = 0.15  # the starting value of the standard deviation between groups
# These control the iteration that fits the groups' coordinates.
_MOST_ROUNDS = 12
_MOVE_TOLERANCE = 0.02
_LONGEST_MOVE = 0.5


def log_mass(peak: Optimum) -> float:
    """Return Laplace's approximation to the log of the integral around one peak."""
    curvatures = np.maximum(np.linalg.eigvalsh(peak.information), _LEAST_CURVATURE)
    return float(peak.value + np.log(2 * np.pi / curvatures).sum() / 2)


class Density:
    """An `Objective`: likelihood times prior, normalised so that it integrates to the evidence."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        self.spec = spec = likelihood.spec
        self.layout = layout = spec.layout
        priors = declared(spec)
        self.named = len(layout.names)
        self.normals = normals = {name: x for name, x in priors.items() if isinstance(x, Normal)}
        self._others = {name: x for name, x in priors.items() if not isinstance(x, Normal)}

        # The default priors together: `theta @ self._whiten - self._centre` holds their z-scores.
        self._whiten = np.zeros((self.named, len(normals)))
        for i, (name, prior) in enumerate(normals.items()):
            direction = layout.direction(name) - followed_direction(layout, prior)
            self._whiten[:, i] = direction[: self.named] / prior.sd
        self._centre = np.array([prior.mean / prior.sd for prior in normals.values()])
        self._degrees = np.array([prior.degrees for prior in normals.values()])
        self._constant = -sum(np.log(prior.sd) for prior in normals.values())

    @cached_property
    def _marginals(self) -> list[Marginal]:
        return [Marginal(self.layout, name, prior) for name, prior in self._others.items()]

    @cached_property
    def _bounded(self) -> list[Marginal]:
        return [marginal for marginal in self._marginals if marginal.bounded.any()]

    def warped(self, mixture: Mixture) -> Step:
        """Return the log density of the Warp-U coordinates, up to a constant, as a `Step`."""
        largest = np.argmax(mixture.weights)
        centre = mixture.centres[largest]
        scales = np.linalg.norm(mixture.roots[largest], axis=1)
        tables = [x.tabulated(centre[x.index], scales[x.index]) for x in self._marginals]
        if all(table is not None for table in tables):
            floor = self.spec.floor or Floor(np.empty(0), 0.0)
            priors = Priors(
                whiten=self._whiten,
                whiten_transposed=self._whiten.T,
                offsets=self._centre,
                degrees=self._degrees,
                tabulated=np.array([x.index for x in self._marginals], dtype=np.int64),
                axes=np.array([x.axis for x in tables if x] or np.empty((0, 4))),
                pieces=np.array(
                    [x.pieces.reshape(-1, 8) for x in tables if x] or np.empty((0, 0, 8))
                ),
                floor_direction=floor.direction,
                floor_offset=floor.offset,
                information=self._groups.information,
                pull=self._groups.pull,
            )
            probes = self.theta(mixture.draw(_PROBES, np.random.default_rng(0)))
            if fused := self.likelihood.fused(mixture.components(), priors, probes):
                return fused
        return partial(warped, self, mixture)

    def standardised(self, theta: Array) -> Array:
        """Return the z-score of each parameter that has a default prior, under that prior."""
        return theta[..., : self.named] @ self._whiten - self._centre

    def posterior_to_prior_widths(self, theta: Array) -> Array:
        """Return the ratio of posterior to prior SD for each parameter with a default prior.

        For a base parameter the prior SD is conditional on all the others. For a coefficient both
        are of the combination that its prior is on.
        """
        columns = [self.layout.names.index(name) for name in self.normals]
        of_base = theta[:, : self.named].std(axis=0) * np.linalg.norm(self._whiten, axis=1)
        is_coefficient = np.isin(list(self.normals), self.layout.coefficients)
        return np.where(is_coefficient, self.standardised(theta).std(axis=0), of_base[columns])

    def theta(self, y: Array) -> Array:
        points = y.reshape(-1, y.shape[-1])
        return self._constrained(points)[0].reshape(*y.shape[:-1], self.layout.size)

    def is_collapsed(self, y: Array) -> Array:
        logs = self.layout.base_logs(self.theta(y))
        return self.spec.family.is_spike(logs, self.spec.rows.units, self.spec.rows.events)

    def _constrained(self, y: Array) -> tuple[Array, Array]:
        """Return theta, and the log density of the groups' coordinates."""
        theta = np.zeros((len(y), self.layout.size))
        of_groups = np.zeros(len(y))
        theta[:, : y.shape[1]] = y
        for marginal in self._bounded:
            theta[:, marginal.index] = marginal.constrain(y[:, marginal.index])[0]
        if self.layout.pooled:
            each_to_effects(*self._groups, theta, of_groups)
        return theta, of_groups

    def unconstrain(self, theta: Array) -> Array:
        y = np.array(theta, order="C")
        if y.shape[-1] > self.named:
            each_to_scores(*self._groups, y.reshape(-1, y.shape[-1]))
        for marginal in self._bounded:
            y[..., marginal.index] = marginal.unconstrain(theta[..., marginal.index])
        return y

    def derivatives(self, y: Array) -> Array:
        """Return the derivative of each named coordinate of theta in its own y."""
        derivatives = np.ones_like(y)
        for marginal in self._bounded:
            derivatives[..., marginal.index] = marginal.constrain(y[..., marginal.index])[1]
        return derivatives

    def __call__(self, y: Array, which: Array) -> tuple[Array, Array]:
        if y.shape[1] == self.layout.size:
            return self._at(y, which)
        # At the groups' own mode, small groups would explain their rows with no noise at all.
        each = [self._at(points, which) for points in self._with_typical_groups(y)]
        values, gradients = zip(*each, strict=True)
        return np.mean(values, axis=0), np.mean(gradients, axis=0)[:, : self.named]

    def _with_typical_groups(self, y: Array) -> list[Array]:
        """Return y with the groups' scores at ±1. Their mean of a quadratic is the normal one."""
        return [
            np.hstack([y, np.tile(np.repeat(signs, self.layout.group_count), (len(y), 1))])
            for signs in product((-1.0, 1.0), repeat=len(self.layout.pooled))
        ]

    def _at(self, y: Array, which: Array) -> tuple[Array, Array]:
        theta, of_groups = self._constrained(y)
        value, gradient = self.likelihood(theta, which)
        if self.layout.pooled:
            each_pulled_back(*self._groups, theta, gradient)
        log_priors, by_z = log_density_of_z(self.standardised(theta), self._degrees)
        value += self._constant + of_groups + log_priors.sum(axis=1)
        gradient[:, : self.named] += by_z @ self._whiten.T
        if (floor := self.spec.floor) is not None:
            base = len(floor.direction)
            depth = floor.depth(theta[:, :base])
            value -= depth**2 / 2
            gradient[:, :base] += np.outer(depth, floor.direction)
        if self._bounded:
            gradient *= self.derivatives(y)
        for marginal in self._marginals:
            term, derivative = marginal.log_density(y[:, marginal.index])
            value += term
            gradient[:, marginal.index] += derivative
        return value, gradient

    def start(self, theta: Array | None = None) -> Array:
        """Return starting values for the named part of y, from `theta` or from the moments."""
        if theta is None:
            theta = moment_start(self.likelihood)
        theta = theta[:, : self.named].copy()
        for block in self.layout.pooled:
            theta[:, self.layout.names.index(f"sd_{block}")] = np.log(_FIRST_SPREAD)
        for marginal in self._marginals:
            theta[:, marginal.index] = marginal.central(theta[:, marginal.index])
        return self.unconstrain(theta)

    def mode(self) -> Optimum:
        return self.modes[0][0]

    @property
    def modes(self) -> list[tuple[Optimum, float]]:
        """The largest of the `peaks`, and the others that have notable posterior probability."""
        return self.peaks[:1] + [pair for pair in self.peaks[1:] if pair[1] >= _LEAST_MODE_MASS]

    @cached_property
    def peaks(self) -> list[tuple[Optimum, float]]:
        """The local maxima, each with its approximate posterior probability, the largest first."""
        if self.layout.pooled:  # a search with every group's effects would be slow
            start = self._fitted_groups[1]
            others = self._starts_from(self._without_groups)[1:]
            maxima = [newton_maximize(self, x) for x in (start, *others)]
        elif not self.spec.family.has_many_modes:
            return [(newton_maximize(self, self.start()), 1.0)]
        else:
            start = self.start()
            maxima = self._local_maxima(start)
        peaks = distinct_modes(maxima) or [newton_maximize(self, start)]
        masses = softmax([log_mass(peak[0]) for peak in peaks])
        ranked = sorted(zip(peaks, masses, strict=True), key=lambda pair: -pair[1])
        return [pair for pair in ranked[:_MOST_PEAKS] if not pair[1] < _NEGLIGIBLE_MASS]

    def _local_maxima(self, start: Array) -> list[Optimum]:
        is_linked = isinstance(self.spec.family, Restored)  # each row to those before
        if self.spec.rows.n > 2 * _SUBSAMPLE_SIZE and not is_linked:
            members = self.spec.rows.members
            chosen = np.random.default_rng(0).choice(members, _SUBSAMPLE_SIZE, replace=False)
            smaller = Density(likelihood_of(self.spec.of_units(chosen)))
            return [maximize_locally(self, each) for each in self._starts_from(smaller)]
        restarts = maximize_from_restarts(self, start, np.zeros(1, np.int64))
        return [maximize_locally(self, start), *restarts]

    @cached_property
    def _without_groups(self) -> "Density":
        return Density(likelihood_of(replace(self.spec, groups=None)))

    def _starts_from(self, other: "Density") -> list[Array]:
        thetas = (self.layout.embed(other.theta(x.point), other.layout) for x, _ in other.peaks)
        return [self.start(theta) for theta in thetas]

    @cached_property
    def _groups(self) -> GroupMap:
        if self.layout.pooled:
            return self._fitted_groups[0]
        return NO_GROUPS

    @cached_property
    def _fitted_groups(self) -> tuple[GroupMap, Array]:
        """The groups' coordinates, and the mode of the named part of y.

        Two steps alternate: expand the likelihood about the groups' effects, and maximize.
        """
        trial = Density(self.likelihood)
        count = self.layout.group_count
        y = self._starts_from(self._without_groups)[0]
        trial._groups = GroupMap(np.zeros((count, 2, 2)), np.zeros((count, 2, self.named + 1)))
        theta = trial.theta(y)[0]
        for _ in range(_MOST_ROUNDS):
            trial._groups = GroupMap.about(self.likelihood, theta, self.named, count)
            y = newton_maximize(trial, y).point
            move = trial.theta(y)[0] - theta
            move[self.named :] = np.clip(move[self.named :], -_LONGEST_MOVE, _LONGEST_MOVE)
            theta = theta + move
            if np.abs(move).max() < _MOVE_TOLERANCE:
                break
        return trial._groups, y
