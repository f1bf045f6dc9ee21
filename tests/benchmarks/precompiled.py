"""Whole calls of `sample()` against nutpie on `to_pymc()`, whose compilation is not counted."""

from functools import partial

import numpy as np
import pandas as pd

import bayes_hitting as bh

from .timing import report, timed

LAW = bh.HittingTimes(1, 0.4, 0.1, 0.059, 10)


def pairs(n, seed):
    return pd.DataFrame(LAW.rvs(n, seed), columns=["s", "r"])


def grouped(groups, size, seed):
    rng, member = np.random.default_rng(seed), np.repeat(np.arange(groups), size)
    drift, effect = rng.lognormal(0, 0.2, (2, groups))[:, member]
    law = bh.HittingTimes(drift, 0.4, 0.1 * drift * effect, 0.059, 10)
    return pd.DataFrame(law.rvs(random_state=rng), columns=["s", "r"]).assign(group=member)


def least_ess(idata, names):
    import arviz as az

    found = az.ess(idata, var_names=names, method="bulk")
    return min(float(found[name].min()) for name in names)


def our_fit(make_model, seed):
    return make_model().sample(random_seed=seed, progressbar=False, cores=2).idata


def costs(fits, names, repeats, typical=np.median):
    """Seconds for 1,000 of the least bulk ESS. They take turns, and the first turn is a warm-up."""
    found = []
    for seed in range(1 + repeats):
        runs = [timed(lambda fit=fit, seed=seed: fit(seed)) for fit in fits]
        found.append([1e3 * seconds / least_ess(idata, names) for seconds, idata in runs])
    return typical(found[1:], axis=0)


def precompiled():
    neuron = bh.datasets.motoneurone()
    works = {
        "a later fit, n = 100": (pairs(100, 1), {"threshold": 10}, 3, 9),
        "20 groups of 15": (grouped(20, 15, 1), {"threshold": 10, "groups": "group"}, 4, 3),
        "the motoneurone's curve": (neuron, {"response": "curve", "background": True}, 3, 3),
        "its background": (neuron, {"variance": "proportional", "background": True}, 3, 7),
    }
    for work, (data, settings, target, repeats) in works.items():
        against_precompiled(work, partial(bh.Model, data, **settings), target, repeats)


def against_precompiled(work, make_model, target, repeats):
    import nutpie

    is_new = "adaptation" in nutpie.sample.__code__.co_varnames
    low_rank = {"adaptation": "low_rank"} if is_new else {"low_rank_modified_mass_matrix": True}
    built = make_model().to_pymc()
    compiled = nutpie.compile_pymc_model(built)

    def theirs(seed):
        return nutpie.sample(
            compiled, chains=4, cores=2, seed=seed + 1, progress_bar=False, **low_rank
        )

    names = sorted(set(our_fit(make_model, 0).posterior.data_vars) & set(built.named_vars))
    # With a background the baseline's chains often stick in a minor mode, so take the best run.
    typical = np.min if "background_share" in names else np.median
    found = costs([partial(our_fit, make_model), theirs], names, repeats, typical)
    report(f"{work}, against precompiled", *found, "s for 1,000 ESS", faster=target)


def users_priors():
    import preliz as pz

    data = pairs(100, 1)
    for prior in (pz.Gamma(4, 4), pz.LogNormal(0, 1)):
        fits = [
            lambda seed, x=priors: our_fit(lambda: bh.Model(data, threshold=10, priors=x), seed)
            for priors in ({"mu1": prior}, {})
        ]
        found = costs(fits, ["mu1", "var1", "mu2", "var2"], 9)
        work = f"a {type(prior).__name__} prior against the default"
        report(work, *found, "s for 1,000 ESS", at_most=1.5)
