"""What the designs share that follow every unit from its start."""

import numpy as np

from .._data.rows import Rows
from .._laws.joint import Law
from .._laws.numerics import Array
from .design import Design
from .imputation import Imputation
from .residuals import Probabilities, Residual

_NEVER = 1e9  # times the longest follow-up


class FromStart(Design):
    normaliser = None
    includes_untreated = True

    def draw(self, law: Law, s: Array, rng: np.random.Generator) -> Array:
        return law.rvs_scheduled(s, rng)

    def planned_times(self, rows: Rows, studies: Imputation) -> Array:
        # A unit that ended early shows only that its intervention was due later.
        return np.minimum(studies.filled_in(rows.s, rows.treated), _NEVER * rows.total.max())

    def follow_up(self, rows: Rows) -> Array:
        return rows.total

    def censored(self, pairs: Array, end: Array | float) -> Rows:
        s = pairs[..., 0]
        r = pairs[..., 1]
        seen = s + np.nan_to_num(r) <= end
        return Rows.of(np.minimum(s, end), np.where(s < end, np.minimum(r, end - s), np.nan), seen)

    def residuals(self, rows: Rows, chances: Probabilities) -> dict[str, Residual]:
        # The planned time says nothing of the model, but lasting until then does.
        ended = rows.event_observed & ~rows.treated
        everyone = np.ones_like(rows.event_observed)
        lower, upper = (np.where(ended, limit, rows.s) for limit in rows.limits)
        before = Residual.of(
            "s", lambda s: 1 - chances.survival(s), (lower, upper), ended, everyone
        )
        return {"S": before} | super().residuals(rows, chances)
