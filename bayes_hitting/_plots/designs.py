"""Which design has which plots."""

from .._api.estimate import Estimate
from .._api.posterior import Posterior
from .._designs.design import Design
from .._designs.segments import LifeTest
from .._designs.trains import Trains
from .life_test import LifeTestPlots
from .pairs import PairPlots
from .trains import TrainPlots

_OWN_PLOTS: dict[type[Design], type[PairPlots]] = {Trains: TrainPlots, LifeTest: LifeTestPlots}


def plots_for(fit: Posterior | Estimate) -> PairPlots:
    return _OWN_PLOTS.get(type(fit._source.spec.design), PairPlots)(fit)
