"""The evidence on an intervention, whose restricted means need a horizon."""

from dataclasses import dataclass

import numpy as np

from ..._nonparametric.restricted_means import GAIN
from ..._nonparametric.results import ModelFreeEffect
from ..evidence import Evidence


@dataclass(repr=False, eq=False)
class InterventionEvidence(Evidence):
    horizon: float = np.nan  # of the model's effect
    at_usable_horizon: ModelFreeEffect | None = None  # if the one asked for was refused

    @property
    def horizons(self) -> dict[str, float]:
        """Each row of the restricted time gained, with its horizon."""
        own = self.horizon
        if self.at_usable_horizon is not None and (usable := self.at_usable_horizon.horizon):
            return {GAIN: own, name_of_gain_at(usable): usable}
        if self.model_free_effect is None or self.model_free_effect.horizon in (None, own):
            return {GAIN: own}
        return {GAIN: self.model_free_effect.horizon or own, name_of_gain_at(own): own}


def name_of_gain_at(horizon: float) -> str:
    return f"{GAIN}[{horizon:g}]"
