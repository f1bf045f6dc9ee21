"""The evidence on an intervention, whose restricted means need a horizon."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..._hypotheses.likelihood_ratio import LikelihoodRatioTest
from ..._nonparametric.arms import GAIN
from ..._nonparametric.results import ModelFreeEffect
from ..decision import Facts, decide
from ..evidence import Evidence


@dataclass(repr=False, eq=False)
class InterventionEvidence(Evidence):
    horizon: float = np.nan  # of the model's effect
    at_usable_horizon: ModelFreeEffect | None = None  # if the one asked for was refused
    # If the model must decide: the evidence under each lifetime distribution that is not ruled
    # out, by its name and with the best first.
    plausible: dict[str, "InterventionEvidence"] = field(default_factory=dict)

    @property
    def least_convinced(self) -> str:
        """The plausible distribution that finds the least sign of an effect."""

        def doubt(name: str) -> float:
            facts = self.plausible[name].facts
            if facts.likelihood_ratio_pvalue is not None:
                return float(np.nan_to_num(facts.likelihood_ratio_pvalue, nan=np.inf))
            return np.inf if facts.log_bayes_factor is None else -facts.log_bayes_factor

        return max(self.plausible, key=doubt)

    @property
    def finding_effect(self) -> list[str]:
        return [
            name for name, x in self.plausible.items() if decide(x.facts).conclusion == "effect"
        ]

    @property
    def deciding_test(self) -> LikelihoodRatioTest | None:
        if self.plausible:
            return self.plausible[self.least_convinced].deciding_test
        return super().deciding_test

    @property
    def facts(self) -> Facts:
        if not self.plausible:
            return super().facts
        return replace(
            self.plausible[self.least_convinced].facts,
            another_distribution_finds_effect=bool(self.finding_effect),
        )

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
