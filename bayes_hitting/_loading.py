"""Restore a saved posterior, with its model."""

from typing import Any

from ._api.model import Model
from ._io.storage import load_posterior
from ._life_tests.model import LifeTestModel
from ._maintenance.model import MaintenanceModel
from ._paths import PathLike
from ._specification.specification import Saved, Specification
from ._spike_trains.model import TrainModel
from ._warnings import marked, warn

_MODELS: dict[str, type[Model]] = {
    "trains": TrainModel,
    "segments": LifeTestModel,
    "maintenance": MaintenanceModel,
}


def _restored(saved: Saved) -> Specification:
    return _MODELS.get(saved.design, Model)._specification_class.restored(saved)


def load(path: PathLike) -> Any:
    """Restore a posterior that `save` wrote. No code in the file is run.

    Returns
    -------
    Posterior, LifeTestPosterior or MaintenancePosterior
        As `sample` gave it.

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
    draws, groups, marks = load_posterior(path, _restored)
    model = _MODELS.get(draws.spec.design.name, Model)._of(draws.spec)
    posterior = marked(model._as_posterior(draws, groups), *marks)
    warn(*posterior.warnings)
    return posterior
