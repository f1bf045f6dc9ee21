"""The virtual age of units that are repaired and serviced: Kijima's second model.

A segment adds its length, times the clock's speed, to a unit's age. Each action at its stop then
multiplies the age by one minus that action's restoration.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .numerics import Array
from .ops import Value


@dataclass(frozen=True, eq=False)
class Maintenance:
    """What happened to each unit, segment by segment, sorted by unit and time."""

    start: Array  # 0 in each unit's first segment, and only there
    stop: Array
    failed: Array  # whether the segment ended in a failure
    actions: tuple[str, ...]  # the kinds
    done: Array  # (segments, kinds): how often each was done at the segment's stop

    @property
    def lengths(self) -> Array:
        return self.stop - self.start

    @cached_property
    def unit(self) -> Array:
        return np.cumsum(self.start == 0) - 1

    @cached_property
    def is_last(self) -> Array:
        return np.roll(self.start == 0, -1)

    @cached_property
    def services(self) -> tuple[str, ...]:
        """The actions that were mostly not a failure's repair, the most frequent first.

        Of several actions at one failure, the repair is the one that follows failures most often.
        """
        if not self.actions:
            return ()
        at_failures = self.done[self.failed & self.done.any(axis=1)] > 0
        usual = np.argmax(at_failures * at_failures.sum(axis=0), axis=1)
        repairs = np.bincount(usual, minlength=len(self.actions))
        planned = self.done.sum(axis=0) - repairs
        order = np.argsort(-planned, kind="stable")
        return tuple(self.actions[i] for i in order if planned[i] > repairs[i])

    @cached_property
    def is_serviced(self) -> Array:
        """Whether a service was done at each segment's stop."""
        return self.done @ np.isin(self.actions, self.services) > 0

    def total_before(self, values: Value) -> Value:
        """Sum the values of each segment's earlier segments in the same unit, on the last axis."""
        return self._carried_over(values, 1.0 * ~self.is_last)

    def since_first(self, *actions: str) -> Array:
        """Return whether each segment came after its unit's first action of any of these kinds."""
        return self.total_before(self.done[:, np.isin(self.actions, actions)].sum(axis=1)) > 0

    def ages(self, speeds: Value, restorations: Sequence[Value]) -> Value:
        """Return the virtual age at each segment's start, on arrays or tensors.

        `speeds` has the segments on its last axis, and there is a restoration for each action.
        """
        kept = 1.0 * ~self.is_last
        for restoration, done in zip(restorations, self.done.T, strict=True):
            kept = kept * (1 - restoration[..., None]) ** done
        return self._carried_over(speeds * self.lengths, kept)

    def _carried_over(self, added: Value, kept: Value) -> Value:
        """Return x at each segment's start, if a segment takes x to kept * (x + added)."""
        # The maps are composed in doubling steps, so that a long history makes only a small graph.
        left = kept * added
        segments = np.arange(len(self.start))
        step = 1
        while step < np.bincount(self.unit).max():
            earlier = np.roll(segments, step)
            left = left + kept * left[..., earlier]
            kept = kept * kept[..., earlier]
            step *= 2
        return left[..., np.roll(segments, 1)]
