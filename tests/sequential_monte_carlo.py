"""A sampler that shares only the density with the package's: it tempers from the default priors."""

import numpy as np
from scipy.special import logsumexp, softmax

from bayes_hitting._specification.priors import draw_theta

KEPT = 0.8  # the effective share of the particles at each rise in temperature


def sequential_monte_carlo(density, count, rng, moves=8, is_inside=None):
    """Draws of theta, and the log marginal likelihood: of all, or of the part that `is_inside`."""

    def evaluate(theta):
        with np.errstate(all="ignore"):
            posterior = np.nan_to_num(density(theta, np.zeros(len(theta), int))[0], nan=-np.inf)
        z = density.standardised(theta)
        constant = sum(np.log(prior.sd * np.sqrt(2 * np.pi)) for prior in density.normals.values())
        prior = -(z**2).sum(axis=1) / 2 - constant
        if is_inside is not None:
            posterior[~is_inside(theta)] = -np.inf
        return posterior - prior, prior

    power, log_evidence = 0.0, density.likelihood.unit_change[0]
    if is_inside is None:
        theta = draw_theta(density.spec, count, rng)
    else:
        theta = draw_theta(density.spec, 500 * count, rng)
        log_evidence += np.log(is_inside(theta).mean())
        theta = rng.choice(theta[is_inside(theta)], count)
    likelihood, prior = evaluate(theta)
    while power < 1:
        rise = 1 - power
        while 1 / np.sum(softmax(rise * likelihood) ** 2) < KEPT * count:
            rise *= 0.8
        log_evidence += logsumexp(rise * likelihood) - np.log(count)
        power = min(power + rise, 1) if rise < 1 - power else 1
        kept = rng.choice(count, count, p=softmax(rise * likelihood))
        theta, likelihood, prior = theta[kept], likelihood[kept], prior[kept]
        for _ in range(moves):  # of differential evolution, whose longest steps join modes
            difference = theta[rng.permutation(count)] - theta[rng.permutation(count)]
            tried = theta + difference * rng.choice([0.1, 0.3, 0.6, 1], (count, 1))
            new_likelihood, new_prior = evaluate(tried)
            gain = power * (new_likelihood - likelihood) + new_prior - prior
            taken = np.log(rng.random(count)) < gain
            theta[taken], likelihood[taken], prior[taken] = (
                tried[taken], new_likelihood[taken], new_prior[taken]
            )  # fmt: skip
    return theta, log_evidence
