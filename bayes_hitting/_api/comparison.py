"""Models side by side, in one table."""

from typing import Unpack

import pandas as pd

from .._errors import InputError
from .._inference.mcmc.options import SamplingOptions, single_progress_line
from .._laws.numerics import Seed, generator
from .._warnings import warn
from .model import Model


def compare(
    model: Model, *, random_seed: Seed = None, **sampling: Unpack[SamplingOptions]
) -> pd.DataFrame:
    """Compare the three variance structures and the model with no effect, in one table.

    For segments it ranks the three lifetime distributions instead, the lowest `aic` first.

    Parameters
    ----------
    model : Model
        Gives the data, design, formulas and priors. A prior of yours applies in every model that
        has a free parameter of that name.
    random_seed : int or numpy.random.Generator, optional
        Seed for all the fits.
    **sampling
        Settings of `Model.sample`, such as `draws`.

    Returns
    -------
    DataFrame
        A row for each model. A model with a response adds the row "response", and one with a
        background adds rows such as "free + background". With `cure=True` the rows are "cure",
        "proportional" (positive drifts) and "no_effect". The columns are `parameters`, `loglik`,
        `aic`, the chi-squared `pvalue` against no effect, `log_evidence` (the log marginal
        likelihood), the posterior `probability` from equal prior probabilities, and `elpd_loo`,
        with standard errors. With groups or a curve the frequentist columns are NaN.
        `attrs["warnings"]` lists the warnings.

    Examples
    --------
    >>> pairs = bh.HittingTimes(1, 0.4, 0.5, 0.3, threshold=10).rvs(200, random_state=1)
    >>> model = bh.Model(pd.DataFrame(pairs, columns=["s", "r"]))
    >>> list(bh.compare(model, random_seed=1).index)
    ['free', 'equal', 'proportional', 'no_effect']
    """
    from .._hypotheses.comparison import comparison_table

    if not isinstance(model, Model):
        raise InputError(f"compare takes a Model, not {type(model).__name__}.")
    with single_progress_line("comparison", sampling) as quiet:
        settings = model._settings(generator(random_seed), quiet)
        table, warnings = comparison_table(model._spec, settings)
    warn(*warnings)
    table.attrs["warnings"] = model._spec.warnings() + warnings
    return table
