"""The process restarts after each event, and the intervention falls at a random moment."""

from dataclasses import replace

import numpy as np

from .._data.rows import Rows
from .._laws.joint import Law
from .._laws.numerics import Array
from .._laws.terms import Term
from .design import Chances, Design, Residual


class Stationary(Design):
    name = "stationary"
    normaliser = Term.MEAN_LIFETIME
    at_random_moment = True

    def draw(self, law: Law, s: Array, rng: np.random.Generator) -> Array:
        return law.rvs(s.shape, rng)

    def residuals(self, rows: Rows, chances: Chances) -> dict[str, Residual]:
        everyone = np.ones_like(rows.seen)
        before = Residual(chances.age_below(rows.s), everyone, everyone)
        return {"S": before} | super().residuals(rows, chances)

    def _doubts_of_plan(self, rows: Rows) -> list[str]:
        values, counts = np.unique(rows.s, return_counts=True)
        is_constant = np.ptp(rows.s) <= 1e-9 * rows.s.max()
        if is_constant or (len(values) <= 4 and counts.min() >= 5):
            return [
                f"s {'is constant' if is_constant else 'takes few values'}, but "
                "design='stationary' assumes an intervention at a random moment. For a planned "
                "one use design='scheduled', or 'conditional' if only the units that reached it "
                "were recorded."
            ]
        if rows.n >= 20 and rows.s.std() < 0.25 * rows.s.mean():
            return [
                "s varies less than design='stationary' allows (its CV is never below 0.58). If "
                "the intervention was planned, use design='scheduled' or 'conditional'."
            ]
        return []


def obstacle_to_resplitting(design: Design, rows: Rows) -> str | None:
    """Why the randomization test is not valid for these data, if it is not."""
    if not design.at_random_moment:
        return "needs design='stationary', where the intervention falls at a random moment"
    ends = rows.r[~rows.seen]
    if ends.size and ends.min() < rows.r.max() * (1 - 1e-9):
        return (
            "needs one common censoring time with no event after it, but a row is censored at "
            f"r = {ends.min():g} and another is followed to {rows.r.max():g}"
        )
    if ends.size and np.sum(rows.total <= ends.min()) < max(5, rows.n / 10):
        return f"can only use rows with s + r within the censoring time {ends.min():g}, and few are"
    return None


def movable_rows(rows: Rows) -> Array:
    """A total within the censoring time would have been seen whole, however it was split."""
    return rows.seen & (rows.total <= rows.r[~rows.seen].min(initial=np.inf))


def resplit(rows: Rows, count: int, rng: np.random.Generator) -> Rows:
    """Data sets with the same totals, and each intervention at a new random moment."""
    share, movable = rng.random((count, rows.n)), movable_rows(rows)
    s = np.where(movable, share * rows.total, rows.s)
    r = np.where(movable, (1 - share) * rows.total, rows.r)
    return replace(rows.repeated(count), s=s, r=r)
