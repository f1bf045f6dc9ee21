"""The log posterior density, in unconstrained coordinates that suit a sampler.

The coordinates `y` equal theta, except for a parameter whose prior is bounded and for the groups'
own effects. `pymc_model` states the same model in PyMC's terms, and a test holds them together.
"""

import numpy as np
from scipy.special import expit, logit

from .._laws.numerics import Array
from .._specification import priors
from .._specification.specification import Specification
from .likelihood import Likelihood, Step, likelihood_of
from .newton import Optimum, ascend, information_at
from .search import moment_start

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
_STENCIL = np.array([0.0, 1e-5, -1e-5])


class _UsersPrior:
    """A PreliZ prior on one coordinate, with the map that keeps it within its bounds."""

    def __init__(self, spec: Specification, name: str) -> None:
        self.layout, self.name, self.prior = spec.layout, name, spec.priors[name]
        self.index = spec.layout.names.index(name)
        bounds = spec.layout.to_inner(name, np.array(priors.support(self.prior)))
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
        return np.clip(
            theta,
            *self.layout.to_inner(self.name, priors.quantiles(self.prior, np.array([0.02, 0.98]))),
        )

    def log_density(self, y: Array, jacobian: bool) -> tuple[Array, Array]:
        """PreliZ has no derivatives; a difference serves, as NUTS needs only the value exact."""
        theta, slope = self.constrain((y[:, None] + _STENCIL).ravel())
        value = priors.log_density(self.prior, self.layout.to_user(self.name, theta))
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
        self._users = [_UsersPrior(spec, name) for name in layout.names if name in spec.priors]

        # The default priors together: `theta @ self._whiten - self._centre` is standard normal.
        normals = priors.normal_priors(spec)
        self._whiten = np.zeros((layout.size, len(normals)))
        self._logged = np.zeros(layout.size)
        for i, (name, prior) in enumerate(normals.items()):
            followed = layout.direction(prior.follows) if prior.follows else 0.0
            self._whiten[:, i] = (layout.direction(name) - followed) / prior.sd
            self._logged[layout.names.index(name)] = name in layout.base
        self._centre = np.array([prior.mean / prior.sd for prior in normals.values()])
        self._constant = -sum(np.log(prior.sd) + _LOG_ROOT_2PI for prior in normals.values())
        self._group_information = self._information_in_groups() if layout.pooled else {}

    def whitened(self, centre: Array, root: Array) -> Step:
        """The density, up to a constant, as a function of `white` in y = centre + root @ white."""
        if not self._users and not self.layout.pooled:
            to_prior = np.column_stack([self._whiten.T @ root, self.standardised(centre)])
            to_theta = np.column_stack([root, centre])
            if fused := self.likelihood.fused(*map(np.ascontiguousarray, (to_theta, to_prior))):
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
        columns = [self.layout.names.index(name) for name in priors.normal_priors(self.spec)]
        return (theta.std(axis=0) * np.linalg.norm(self._whiten, axis=1))[columns]

    def theta(self, y: Array) -> Array:
        theta = y.copy()
        for user in self._users:
            theta[..., user.index] = user.constrain(y[..., user.index])[0]
        for block in self.layout.pooled:
            spread, stretch = self._group_scales(theta, block)
            theta[..., self.layout.group_slice(block)] *= spread / np.sqrt(stretch)
        return theta

    def unconstrain(self, theta: Array) -> Array:
        y = theta.copy()
        for block in self.layout.pooled:
            spread, stretch = self._group_scales(theta, block)
            y[..., self.layout.group_slice(block)] *= np.sqrt(stretch) / spread
        for user in self._users:
            y[..., user.index] = user.unconstrain(theta[..., user.index])
        return y

    def slopes(self, y: Array) -> Array:
        """The derivative of each named coordinate of theta in its own y."""
        slopes = np.ones_like(y)
        for user in self._users:
            slopes[..., user.index] = user.constrain(y[..., user.index])[1]
        return slopes

    def __call__(self, y: Array, which: Array) -> tuple[Array, Array]:
        theta = self.theta(y)
        value, gradient = self.likelihood(theta, which)
        z = self.standardised(theta)
        value += self._constant - 0.5 * (z * z).sum(axis=1)
        gradient -= z @ self._whiten.T
        if not self.jacobian:
            value -= theta @ self._logged
            gradient -= self._logged
        for block in self.layout.pooled:
            self._add_groups(block, y, theta, value, gradient)
        if self._users:
            gradient *= self.slopes(y)
        for user in self._users:
            term, slope = user.log_density(y[:, user.index], self.jacobian)
            value += term
            gradient[:, user.index] += slope
        return value, gradient

    def start(self, theta: Array | None = None) -> Array:
        theta = moment_start(self.likelihood) if theta is None else theta.copy()
        for block in self.layout.pooled:
            theta[:, self.layout.names.index(f"sd_{block}")] = np.log(0.15)
        for user in self._users:
            theta[:, user.index] = user.central(theta[:, user.index])
        return self.unconstrain(theta)

    def mode(self) -> Optimum:
        return ascend(self, self.start())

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
        name, members = f"sd_{block}", self.layout.group_slice(block)
        index = self.layout.names.index(name)
        spread, stretch = self._group_scales(theta, block)
        square = y[:, members] ** 2 / stretch
        value -= (0.5 * (square + np.log(stretch)) + _LOG_ROOT_2PI).sum(axis=1)
        through_effects = gradient[:, members] * theta[:, members] / stretch
        gradient[:, index] += (through_effects + (square - 1) * (1 - 1 / stretch)).sum(axis=1)
        gradient[:, members] *= spread / np.sqrt(stretch)
        gradient[:, members] -= y[:, members] / stretch
        if name not in self.spec.priors:
            ratio = spread[:, 0] / priors.group_spread_scale(self.spec, name)
            value += np.log(2 * ratio) - 0.5 * ratio**2 - _LOG_ROOT_2PI
            gradient[:, index] += 1 - ratio**2

    def _information_in_groups(self) -> dict[str, Array]:
        """Roughly what each group's rows tell of its own effects, from the fit without groups."""
        assert self.spec.groups is not None
        pooled = Density(likelihood_of(self.spec.without_groups()))
        theta = pooled.theta(pooled.mode().point)
        information = information_at(pooled.likelihood, theta, np.zeros(1, dtype=np.int64))[0]
        shares = np.bincount(self.spec.groups.cat.codes) / self.spec.rows.n
        result = {}
        for block in self.layout.pooled:
            shift = pooled.layout.from_logs(
                self.layout.loading[self.layout.group_slice(block).start]
            )
            result[block] = shares * np.nan_to_num(max(shift @ information @ shift, 0.0))
        return result
