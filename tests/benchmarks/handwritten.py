"""The baseline for sampling: the paper's printed density in a plain `pm.CustomDist`."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

B = 10.0


def logp(value, mu1, var1, mu2, var2):
    def normal_cdf(x):
        return 0.5 * pt.erfc(-x / np.sqrt(2))

    s, r = value[..., 0], value[..., 1]
    total = var1 * s + var2 * r
    scale = pt.sqrt(r / (var1 * var2 * s * total))
    direct = (B - mu1 * s) * var2 + s * mu2 * var1
    mirror = direct - 2 * B * var2
    tilt = pt.exp(2 * r * B * (mu1 * var2 - mu2 * var1) / (var1 * total))
    braces = direct * normal_cdf(scale * direct) - tilt * mirror * normal_cdf(scale * mirror)
    front = mu1 / (B * pt.sqrt(2 * np.pi * total**3))
    return pt.log(front * braces) - (B - mu1 * s - mu2 * r) ** 2 / (2 * total)


def fit(pairs, seed):
    """The package's default priors, and PyMC's default settings with four chains."""
    with pm.Model():
        mu1 = pm.LogNormal("mu1", np.log(B / np.median(pairs.sum(axis=1))), 1.5)
        var1 = pm.LogNormal("var1", pt.log(B * mu1 / 4), 2)
        mu2 = pm.LogNormal("mu2", pt.log(mu1), 1)
        var2 = pm.LogNormal("var2", pt.log(var1), 1.5)
        law = (mu1, var1, mu2, var2)
        pm.CustomDist("pairs", *law, logp=logp, signature="(),(),(),()->(2)", observed=pairs)
        return pm.sample(chains=4, nuts_sampler="nutpie", random_seed=seed, progressbar=False)
