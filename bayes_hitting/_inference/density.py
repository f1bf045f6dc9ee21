"""The log posterior density, in unconstrained coordinates that suit a sampler.

The coordinates `y` equal theta, except for a parameter whose prior is bounded and for the groups'
own effects. The priors are those that `priors.declared` gives.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import expit, logit, softmax

from .._families.family import Normal
from .._laws.numerics import Array
from .._specification.layout import Layout
from .._specification.priors import LOG_ROOT_2PI, HalfNormal, declared, log_density_of_z
from .._specification.users_priors import UsersPrior
from .likelihood import Likelihood, Step, likelihood_of
from .newton import Optimum, ascend, information_at
from .search import climb, climb_from_restarts, distinct_modes, moment_start

_STENCIL = np.array([0.0, 1e-5, -1e-5])
# A chain that stayed in a smaller mode would give it far more than its weight.
_LEAST_SHARE = 0.01


class _Marginal:
    """A user's prior on one parameter, with the map that keeps it within its bounds."""

    def __init__(self, layout: Layout, name: str, prior: UsersPrior) -> None:
        self.layout, self.name, self.prior = layout, name, prior
        self.index = layout.names.index(name)
        bounds = layout.to_inner(name, np.array(prior.support))
        self.lower, self.upper = bounds
        self.bounded = np.isfinite(bounds)

    def constrain(self, y: Array) -> tuple[Array, Array]:
        """Theta, and its derivative in y."""
        if self.bounded.all():
            width = self.upper - self.lower
            return self.lower + width * expit(y), width * expit(y) * expit(-y)
        if self.bounded[0]:
            return self.lower + np.logaddexp(0, y), expit(y)
        if self.bounded[1]:
            return self.upper - np.logaddexp(0, -y), expit(-y)
        return y, np.ones_like(y)

    def unconstrain(self, theta: Array) -> Array:
        if self.bounded.all():
            return logit((theta - self.lower) / (self.upper - self.lower))
        if not self.bounded.any():
            return theta
        inside = theta - self.lower if self.bounded[0] else self.upper - theta
        return (inside + np.log(-np.expm1(-inside))) * (1 if self.bounded[0] else -1)

    def central(self, theta: Array) -> Array:
        """The nearest values in the middle of the prior: a safe place to start."""
        middle = self.layout.to_inner(self.name, self.prior.quantiles(np.array([0.02, 0.98])))
        return np.clip(theta, *middle)

    def log_density(self, y: Array, jacobian: bool) -> tuple[Array, Array]:
        """PreliZ has no derivatives; a difference serves, as NUTS needs only the value exact."""
        theta, slope = self.constrain((y[:, None] + _STENCIL).ravel())
        value = self.prior.log_density(self.layout.to_user(self.name, theta))
        if jacobian:
            value = value + np.log(slope * self.layout.slope(self.name, theta))
        centre, above, below = value.reshape(-1, 3).T
        return centre, (above - below) / (2 * _STENCIL[1])


class Density:
    """An `Objective`: likelihood times prior, normalised so that it integrates to the evidence.

    Without `jacobian` it is the density of the user's own parameters, whose mode is the MAP.
    """

    def __init__(self, likelihood: Likelihood, jacobian: bool = True) -> None:
        self.likelihood, self.jacobian = likelihood, jacobian
        self.spec = spec = likelihood.spec
        self.layout = layout = spec.layout
        self._priors = priors = declared(spec)
        self.normals = normals = {name: x for name, x in priors.items() if isinstance(x, Normal)}
        self._marginals = [
            _Marginal(layout, name, x) for name, x in priors.items() if isinstance(x, UsersPrior)
        ]
        self._bounded = [marginal for marginal in self._marginals if marginal.bounded.any()]

        # The default priors together: `theta @ self._whiten - self._centre` holds their z-scores.
        self._whiten = np.zeros((layout.size, len(normals)))
        for i, (name, prior) in enumerate(normals.items()):
            followed = layout.direction(prior.follows) if prior.follows else 0.0
            self._whiten[:, i] = (layout.direction(name) - followed) / prior.sd
        self._centre = np.array([prior.mean / prior.sd for prior in normals.values()])
        self._degrees = np.array([prior.degrees for prior in normals.values()])
        self._constant = -sum(np.log(prior.sd) for prior in normals.values())
        self._group_information = self._information_in_groups() if layout.pooled else {}

    def whitened(self, centre: Array, root: Array) -> Step:
        """The density, up to a constant, as a function of `white` in y = centre + root @ white."""
        if not self._marginals and not self.layout.pooled:
            to_prior = np.column_stack([self._whiten.T @ root, self.standardised(centre)])
            to_theta = np.column_stack([root, centre])
            arrays = map(np.ascontiguousarray, (to_theta, to_prior, self._degrees))
            if fused := self.likelihood.fused(*arrays):
                return fused
        first = np.zeros(1, dtype=np.int64)

        def step(white: Array) -> tuple[float, Array]:
            with np.errstate(all="ignore"):
                value, gradient = self((centre + root @ white)[None], first)
                return value[0], gradient[0] @ root

        return step

    def standardised(self, theta: Array) -> Array:
        """How far out in its default prior each such parameter lies, in standard deviations."""
        return theta @ self._whiten - self._centre

    def shares_of_prior_width(self, theta: Array) -> Array:
        """The same parameters' spread in some draws, over their prior's with all others known."""
        columns = [self.layout.names.index(name) for name in self.normals]
        return (theta.std(axis=0) * np.linalg.norm(self._whiten, axis=1))[columns]

    def theta(self, y: Array) -> Array:
        theta = y.copy()
        for marginal in self._bounded:
            theta[..., marginal.index] = marginal.constrain(y[..., marginal.index])[0]
        for block in self.layout.pooled:
            spread, stretch = self._group_scales(theta, block)
            theta[..., self.layout.group_slice(block)] *= spread / np.sqrt(stretch)
        return theta

    def unconstrain(self, theta: Array) -> Array:
        y = theta.copy()
        for block in self.layout.pooled:
            spread, stretch = self._group_scales(theta, block)
            y[..., self.layout.group_slice(block)] *= np.sqrt(stretch) / spread
        for marginal in self._bounded:
            y[..., marginal.index] = marginal.unconstrain(theta[..., marginal.index])
        return y

    def slopes(self, y: Array) -> Array:
        """The derivative of each named coordinate of theta in its own y."""
        slopes = np.ones_like(y)
        for marginal in self._bounded:
            slopes[..., marginal.index] = marginal.constrain(y[..., marginal.index])[1]
        return slopes

    def __call__(self, y: Array, which: Array) -> tuple[Array, Array]:
        theta = self.theta(y)
        value, gradient = self.likelihood(theta, which)
        log_priors, by_z = log_density_of_z(self.standardised(theta), self._degrees)
        value += self._constant + log_priors.sum(axis=1)
        gradient += by_z @ self._whiten.T
        if not self.jacobian:
            for i, name in enumerate(self.layout.base):
                if name in self.normals:
                    log_slope, its_derivative = self.layout.link(name).log_slope(theta[:, i])
                    value -= log_slope
                    gradient[:, i] -= its_derivative
        for block in self.layout.pooled:
            self._add_groups(block, y, theta, value, gradient)
        if self._bounded:
            gradient *= self.slopes(y)
        for marginal in self._marginals:
            term, slope = marginal.log_density(y[:, marginal.index], self.jacobian)
            value += term
            gradient[:, marginal.index] += slope
        return value, gradient

    def start(self, theta: Array | None = None) -> Array:
        theta = moment_start(self.likelihood) if theta is None else theta.copy()
        for block in self.layout.pooled:
            theta[:, self.layout.names.index(f"sd_{block}")] = np.log(0.15)
        for marginal in self._marginals:
            theta[:, marginal.index] = marginal.central(theta[:, marginal.index])
        return self.unconstrain(theta)

    def mode(self) -> Optimum:
        return self.modes[0][0]

    @cached_property
    def modes(self) -> list[tuple[Optimum, float]]:
        """Each peak that is worth a chain, with its share of the posterior; the largest first."""
        start = self.start()
        if not self.spec.family.has_many_modes:
            return [(ascend(self, start), 1.0)]
        if self.layout.pooled:  # a search with every group's effects would be slow
            plain = self._without_groups
            starts = (self.layout.embed(plain.theta(x.point), plain.layout) for x, _ in plain.modes)
            climbs = [ascend(self, self.start(theta)) for theta in starts]
        else:
            climbs = [climb(self, start), *climb_from_restarts(self, start, np.zeros(1, np.int64))]
        peaks = distinct_modes(climbs) or [ascend(self, start)]
        # Laplace's approximation. The priors bound the width in every direction.
        curvatures = (np.maximum(np.linalg.eigvalsh(x.information[0]), 0.1) for x in peaks)
        shares = softmax(
            [x.value[0] - np.log(c).sum() / 2 for x, c in zip(peaks, curvatures, strict=True)]
        )
        ranked = sorted(zip(peaks, shares, strict=True), key=lambda pair: -pair[1])
        return ranked[:1] + [(peak, share) for peak, share in ranked[1:] if share >= _LEAST_SHARE]

    def rough_elpd(self) -> float:
        """The log-likelihood at the mode, less the effective number of parameters; no groups."""
        if self.layout.pooled:
            return self._without_groups.rough_elpd()
        mode, first = self.mode(), np.zeros(1, dtype=np.int64)
        theta, slopes = self.theta(mode.point), self.slopes(mode.point)
        of_data = information_at(self.likelihood, theta, first)[0] * slopes * slopes.T
        effective = np.trace(np.linalg.pinv(mode.information[0]) @ np.nan_to_num(of_data))
        return float(self.likelihood(theta, first)[0][0] - np.clip(effective, 0, self.layout.size))

    @cached_property
    def _without_groups(self) -> "Density":
        return Density(likelihood_of(replace(self.spec, groups=None)))

    def _group_scales(self, theta: Array, block: str) -> tuple[Array, Array]:
        """The spread between groups, and the prior variance of each group's coordinate.

        A group's coordinate is its effect over roughly its posterior standard deviation: it is
        non-centred while the spread is small and centred once the data speak, so no funnel forms.
        """
        spread = np.exp(theta[..., self.layout.names.index(f"sd_{block}"), None])
        return spread, 1 + spread**2 * self._group_information[block]

    def _add_groups(
        self, block: str, y: Array, theta: Array, value: Array, gradient: Array
    ) -> None:
        index, members = self.layout.names.index(f"sd_{block}"), self.layout.group_slice(block)
        spread, stretch = self._group_scales(theta, block)
        square = y[:, members] ** 2 / stretch
        value -= (0.5 * (square + np.log(stretch)) + LOG_ROOT_2PI).sum(axis=1)
        through_effects = gradient[:, members] * theta[:, members] / stretch
        gradient[:, index] += (through_effects + (square - 1) * (1 - 1 / stretch)).sum(axis=1)
        gradient[:, members] *= spread / np.sqrt(stretch)
        gradient[:, members] -= y[:, members] / stretch
        if isinstance(prior := self._priors[f"sd_{block}"], HalfNormal):
            term, slope = prior.of_log(theta[:, index])
            value += term
            gradient[:, index] += slope

    def _information_in_groups(self) -> dict[str, Array]:
        """Roughly what each group's rows tell of its own effects, from the fit without groups."""
        assert self.spec.groups is not None
        pooled = self._without_groups
        theta = pooled.theta(pooled.mode().point)
        information = information_at(pooled.likelihood, theta, np.zeros(1, dtype=np.int64))[0]
        shares = (
            np.bincount(self.spec.groups.cat.codes, self.spec.rows.counts) / self.spec.rows.units
        )
        result = {}
        for block in self.layout.pooled:
            shift = pooled.layout.from_logs(
                self.layout.loading[self.layout.group_slice(block).start]
            )
            result[block] = shares * np.nan_to_num(max(shift @ information @ shift, 0.0))
        return result
