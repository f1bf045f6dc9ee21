"""Models side by side, in one table."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from .._errors import InputError, check_choice
from .._inference.mcmc.options import SamplingOptions, quietly
from .._laws.numerics import Seed, generator
from .._progress import activity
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
        and for Weibull or lognormal pairs, with each lifetime distribution.
        A prior of yours applies in each of those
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

        The columns are the estimates (for a posterior, the means), the number of free
        `parameters`, and the criteria. A point estimate has `loglik` there, and `aic` and `bic`
        from the maximum likelihood; lower is better for those two. A MAP fit has `log_evidence`,
        the log marginal likelihood. A posterior has `elpd_loo` and `elpd_loo_se`; and `elpd_diff`,
        by how much it falls short of the best, with its standard error `dse`.

        A model by "nuts" also gets the maximum's `loglik` and `aic`, the `pvalue` of
        `likelihood_ratio_test`, `log_evidence` by bridge sampling with its error, and the posterior
        `probability` from equal prior probabilities. A row that misfits has no p-value, and there
        are no probabilities if the most probable fails its fit check. With groups or a curve the
        frequentist columns are NaN.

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
    [2.5, 3.0]
    """
    # These load Numba and ArviZ.
    from .fit_table import table_of_fits
    from .variants import table_of_maxima, table_of_posteriors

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
        if method == "nuts":
            return table_of_posteriors(model, settings)
        return table_of_maxima(model, with_prior=method == "map")
