"""Restore a saved posterior, with its model."""

from ._api.model import Model
from ._api.posterior import Posterior
from ._io.storage import load_posterior
from ._paths import PathLike
from ._warnings import marked, warn


def load(path: PathLike) -> Posterior:
    """Restore a posterior that `Posterior.save` wrote. No code in the file is run.

    Raises
    ------
    InputError
        If the file is missing, truncated, of another kind, or from a newer release.

    Examples
    --------
    >>> posterior = bh.Model(bh.datasets.motoneurone()).sample(random_seed=1, progressbar=False)
    >>> posterior.save("fit.nc")
    >>> bh.load("fit.nc").summary().equals(posterior.summary())
    True
    """
    draws, groups, marks = load_posterior(path)
    posterior = marked(Posterior(Model._from_specification(draws.spec), draws, groups), *marks)
    warn(*posterior.warnings)
    return posterior
