"""Models side by side, in one table."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from .._errors import InputError, check_choice
from .._inference.mcmc.options import SamplingOptions, quietly
from .._laws.numerics import Seed, generator
from .._progress import activity
from .._warnings import warn
from .model import Model

if TYPE_CHECKING:
    from .estimate import Estimate
    from .posterior import Posterior


_METHODS = ("nuts", "map", "mle")


def compare(
    model: Model | Mapping[Any, "Estimate | Posterior"],
    *,
    method: str = "nuts",
    random_seed: Seed = None,
    **sampling: Unpack[SamplingOptions],
) -> pd.DataFrame:
    """Set fits of the same data side by side, in one table.

    Parameters
    ----------
    model : dict or Model
        Results of `map`, `mle` or `sample`, by the names that you give them. Or a model, which is
        then fitted with each of the three variance structures and with no effect; for segments,
        with each of the three lifetime distributions. A prior of yours applies in each of those
        that has a free parameter of that name.
    method : {"nuts", "map", "mle"}
        How to fit the variants of a model. "map" and "mle" need no sampling.
    random_seed : int or numpy.random.Generator, optional
        Seed for all the fits.
    **sampling
        Settings of `Model.sample`, such as `draws`.

    Returns
    -------
    DataFrame
        A row for each fit. `attrs["warnings"]` lists the warnings.

        For a dict, and for "map" and "mle", the columns are the estimates (for a posterior, the
        means), the number of free `parameters`, and the criteria. A point estimate has `loglik`,
        and `aic` and `bic` from it; lower is better for those two. A posterior has `elpd_loo` and
        `elpd_loo_se`; and `elpd_diff`, by how much it falls short of the best, with its standard
        error `dse`.

        For a model by "nuts", the columns are `parameters`, `loglik`, `aic`, the chi-squared
        `pvalue` against no effect, `log_evidence` (the log marginal likelihood), the posterior
        `probability` from equal prior probabilities, and `elpd_loo`, with standard errors. With
        groups or a curve the frequentist columns are NaN.

        A model with a response adds the row "response", and one with a background adds rows such
        as "free + background". With `cure=True` the rows are "cure", "proportional" (positive
        drifts) and "no_effect".

    Raises
    ------
    InputError
        If the fits are of different data.

    Examples
    --------
    >>> bulbs = bh.datasets.light_bulbs()
    >>> model = bh.Model(bulbs, design="scheduled", variance="proportional")
    >>> list(bh.compare(model, method="map").index)
    ['free', 'equal', 'proportional', 'no_effect']
    >>> bh.compare({"MAP": model.map(), "MLE": model.mle()})["drift_ratio"].round(1).tolist()
    [2.3, 3.0]
    """
    # These load Numba and ArviZ.
    from .._hypotheses.comparison import comparison_table
    from .fit_table import point_estimates_of_variants, table_of_fits

    check_choice("method", method, _METHODS)
    if isinstance(model, Mapping):
        if sampling or method != "nuts":
            raise InputError("These fits are made already. Leave out method= and the settings.")
        return table_of_fits(model, have_warned=True)
    if not isinstance(model, Model):
        raise InputError(
            f"compare takes a Model, or fits in a dict such as {{'free': a.map(), 'equal': "
            f"b.map()}}; not {type(model).__name__}."
        )
    with activity("Comparing the models", sampling.get("progressbar", True)):
        settings = model._settings(generator(random_seed), quietly(sampling))
        if method != "nuts":
            fits = point_estimates_of_variants(model, with_prior=method == "map")
            return table_of_fits(fits, have_warned=False)
        table, warnings = comparison_table(model._spec, settings)
    warn(*warnings)
    table.attrs["warnings"] = model._spec.warnings() + warnings
    return table
