"""Which design has which plots."""

from .._api.estimate import Estimate
from .._api.posterior import Posterior
from .failures import MaintenancePlots
from .life_test import LifeTestPlots
from .pairs import PairPlots
from .trains import TrainPlots

_OWN_PLOTS: dict[str, type[PairPlots]] = {
    "trains": TrainPlots,
    "segments": LifeTestPlots,
    "maintenance": MaintenancePlots,
}


def plots_for(fit: Posterior | Estimate) -> PairPlots:
    return _OWN_PLOTS.get(fit._source.spec.design.name, PairPlots)(fit)
