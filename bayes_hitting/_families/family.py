"""The interface of a family of processes; docs/architecture.md shows how to add one."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._errors import InputError
from .._laws.numerics import Array
from .description import Description
from .effect import EffectStructure, ResponseStructure
from .process import Process
from .search_hints import SearchHints


@dataclass(frozen=True, kw_only=True)
class Family(EffectStructure, ResponseStructure, Process, SearchHints, Description):
    """A family of processes. A subclass gives `parameters`, `formulas`, `law` and `start`."""

    def restricted(self, null: str) -> "Family":
        """Return the family under a null hypothesis."""
        if null != "no_effect":
            raise InputError(f"null={null!r} does not apply to this model.")
        return replace(self, unchanged=frozenset(x.name for x in self.parameters if x.replaces))

    def rivals(self) -> dict[str, "Family"]:
        """Return the variants that `compare` sets side by side."""
        return {"effect": self, "no_effect": self.restricted("no_effect")}

    @property
    def steady(self) -> "Family":
        """The family with a constant effect, whose parameters the formulas take."""
        return self

    @property
    def restarts(self) -> Array:
        return np.empty((0, len(self.parameters)))

    @property
    def noisier(self) -> Array:
        return self.block_loading("noise")


@dataclass(frozen=True, kw_only=True)
class Wrapper(Family):
    """A family that adds to a `main` one, whose parameters come first."""

    main: Family

    @classmethod
    def around(cls, main: Family) -> Self:
        return cls(main=main, threshold=main.threshold, time_scale=main.time_scale)

    @property
    def has_exact_survival(self) -> bool:
        return self.main.has_exact_survival
