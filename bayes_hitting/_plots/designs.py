"""Which design has which plots."""

from .._api.estimate import Estimate
from .._api.posterior import Posterior
from .._life_tests.survival_plot import LifeTestPlots
from .._maintenance.plots import MaintenancePlots
from .._spike_trains.plots import TrainPlots
from .pairs import PairPlots

_OWN_PLOTS: dict[str, type[PairPlots]] = {
    "trains": TrainPlots,
    "segments": LifeTestPlots,
    "maintenance": MaintenancePlots,
}


def plots_for(fit: Posterior | Estimate) -> PairPlots:
    return _OWN_PLOTS.get(fit._source.spec.design.name, PairPlots)(fit)
