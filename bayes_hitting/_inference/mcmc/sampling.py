"""Choose the coordinates and the step size that suit a posterior, and run NUTS in them."""

from dataclasses import replace

import numpy as np

from ... import _compat
from ..._errors import InputError
from ..._laws.numerics import thinned
from ..._specification.specification import Specification
from ..density import Density
from .importance import Weighted, adapted_proposal, can_be_importance_sampled, log_density_at
from .mixture import Mixture
from .nuts import Run, Settings, run_nuts

# Target acceptance rates. PyMC's own suits a posterior that is nearly normal, and higher ones give
# shorter steps.
_ACCEPT_IF_NORMAL = 0.8
_ACCEPT = 0.9
_ACCEPT_AFTER_TROUBLE = 0.98
# A little stricter than the thresholds at which a user is warned.
_MOST_R_HAT = 1.008
_LEAST_ESS = 500
_FEWEST_TO_JUDGE = 2000  # draws; fewer often miss those thresholds by chance
_PROBES = 256  # the number of points at which Laplace's approximation is checked
_NEARLY_NORMAL = 0.5  # the largest SD of its error in the log density at those points

_FEWEST_EFFECTIVE_POINTS = 500  # to fit a mixture to; with fewer, a short run of NUTS gives them
_LEAST_WEIGHT = 0.001  # a component with less weight is dropped
_MOST_POINTS = 4000
_EVEN_START = 0.1  # the weight that is spread over, or given to, components not yet fitted
_MOST_ADDED = 3  # components
_WORTH_A_COMPONENT = 0.04  # the least gain in mean log density; each costs a gradient per step
_CHEAP_ROWS = 700  # with more rows, a component must gain proportionally more
_WORTH_IT_AFTER_TROUBLE = 0.02
# The components share the groups' coordinates. With more groups, no point suits two components.
_MOST_GROUPS_FOR_A_MIXTURE = 50


def draw_by_nuts(density: Density, settings: Settings) -> Run:
    """Sample the posterior by NUTS.

    Unless the user set `target_accept`, a run that diverges or mixes badly may be repeated with
    smaller steps.
    """
    if not np.isfinite(density.mode().value).all():
        raise InputError(
            "The posterior density is zero at the starting values. Check the times for extreme "
            "values, and the priors against the data's units."
        )
    laplace = Mixture.at_modes(density.modes)
    if _allows_long_steps(density, laplace):
        run = _run(density, laplace, settings, _ACCEPT_IF_NORMAL)
        if settings.target_accept is not None or not _had_trouble(run, density):
            return run
    if not _may_be_curved(density.spec):
        return _run(density, laplace, settings, _ACCEPT)

    # The curvature at one point says little of a curved posterior, so fit to a sample.
    mixture = _fitted_mixture(density, _rough_sample(density, laplace, settings))
    run = _run(density, mixture, settings, _ACCEPT)
    if settings.target_accept is not None or not _had_trouble(run, density):
        return run
    mixture = _grown(mixture, _as_sample(run, density.named), _WORTH_IT_AFTER_TROUBLE)
    return _run(density, mixture, settings, _ACCEPT_AFTER_TROUBLE)


def _run(density: Density, mixture: Mixture, settings: Settings, default_rate: float) -> Run:
    rate = settings.target_accept or default_rate
    return run_nuts(density, mixture, replace(settings, target_accept=rate))


def _had_trouble(run: Run, density: Density) -> bool:
    if run.stats["diverging"].any():
        return True
    chains, draws, _ = run.draws.shape
    if chains < 2 or chains * draws < _FEWEST_TO_JUDGE or not _may_be_curved(density.spec):
        return False
    for series in np.moveaxis(run.draws[..., : density.named], -1, 0):
        if not (_compat.rhat(series) <= _MOST_R_HAT and _compat.ess(series, "tail") >= _LEAST_ESS):
            return True
    return False


def _allows_long_steps(density: Density, laplace: Mixture) -> bool:
    """Return whether PyMC's own acceptance rate is likely to give no divergence."""
    if density.spec.family.is_curve:  # its prior is most of the curvature in all but a few windows
        return density.spec.groups is None
    if density.spec.family.is_costly or density.spec.is_bayesian_only or len(density.peaks) > 1:
        return False
    # Otherwise Laplace's approximation must be accurate, at a fixed set of draws from it.
    points = laplace.draw(_PROBES, np.random.default_rng(0))
    with np.errstate(invalid="ignore"):
        errors = log_density_at(density, points) - laplace.log_density(points)
        return bool(np.std(errors) < _NEARLY_NORMAL)


def _may_be_curved(spec: Specification) -> bool:
    if spec.family.is_curve:  # it has too many parameters for a mixture to be fitted
        return False
    if spec.layout.group_count > _MOST_GROUPS_FOR_A_MIXTURE:
        return False
    # In a life test, wear can pass for stress, and a long life for a wide spread. Both bend it.
    return spec.family.has_many_modes or spec.layout.terms_on_clock is not None


def _rough_sample(density: Density, laplace: Mixture, settings: Settings) -> Weighted:
    if can_be_importance_sampled(density.spec):
        sample = adapted_proposal(density, settings.rng)[1]
        if sample.effective_size >= _FEWEST_EFFECTIVE_POINTS:
            return sample
    short = replace(settings, chains=1, tune=200, draws=1000, target_accept=0.95, progressbar=False)
    return _as_sample(run_nuts(density, laplace, short), density.named)


def _as_sample(run: Run, named: int) -> Weighted:
    points = thinned(run.draws[..., :named].reshape(-1, named), _MOST_POINTS)
    return Weighted(points, np.zeros(len(points)))


def _fitted_mixture(density: Density, sample: Weighted) -> Mixture:
    """Fit a component to each mode in the sample, and more where a mode is not normal."""
    weights = sample.truncated_weights
    mixture = (
        Mixture.at_modes(density.peaks)
        .with_flatter_weights(_EVEN_START)
        .refitted(sample.points, weights)
    )
    least_gain = _WORTH_A_COMPONENT * max(density.spec.rows.n / _CHEAP_ROWS, 1)
    return _grown(mixture.only(mixture.weights >= _LEAST_WEIGHT), sample, least_gain)


def _grown(mixture: Mixture, sample: Weighted, least_gain: float) -> Mixture:
    """Add components for as long as each raises the mean log density by `least_gain`."""
    points, weights = sample.points, sample.truncated_weights
    mixture = mixture.refitted(points, weights)
    gain_from_noise = points.shape[1] ** 2 / 2 / sample.effective_size
    for _ in range(_MOST_ADDED):
        logs = mixture.log_density(points)
        largest = np.argsort(-mixture.weights)[:2]
        tries = [mixture.split(k, axis) for k in largest for axis in (0, 1)]
        tries.append(
            mixture.with_component(points[np.argmax(weights * (logs.max() - logs))], _EVEN_START)
        )
        tries = [each.refitted(points, weights) for each in tries]
        gains = [weights @ (each.log_density(points) - logs) for each in tries]
        if max(gains) < least_gain + gain_from_noise:
            break
        mixture = tries[int(np.argmax(gains))].refitted(points, weights)
    return mixture
