"""Find where a response curve clearly differs from 1.

The functions take draws of the curve's log, of shape (draws, windows).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._laws.numerics import Array

# High enough that under no effect, with all runs of windows tried, under 5% of curves reach it.
_CLEAR_Z = 3.2
_NOTABLE_Z = 2.0
_HIGHEST_HALFWAY = np.log(2)  # a doubling is a response, however high the peak


class Episode(NamedTuple):
    """Neighbouring windows whose median ratios lie on one side of 1."""

    sign: int
    peak: int  # the most extreme of those windows that themselves differ from 1
    level: (
        float  # the log ratio's mean in the clearest run of windows, and at least half the peak's
    )


def _z_scores(draws: Array) -> Array:
    """Return z-scores from the spread on the side facing zero.

    A deep dip has a long tail on the other side.
    """
    lower, median, upper = np.quantile(draws, ndtr([-_NOTABLE_Z, 0, _NOTABLE_Z]), axis=0)
    spread = np.where(median > 0, median - lower, upper - median) / _NOTABLE_Z
    return median / np.maximum(spread, 1e-12)


def _running_totals(values: Array) -> Array:
    return np.pad(np.cumsum(values, axis=1), ((0, 0), (1, 0)))


def clear_episodes(log_ratios: Array) -> list[Episode]:
    """Return, in order of time, the episodes in which some run of windows has a clear effect."""
    medians = np.median(log_ratios, axis=0)
    found = []
    for members in np.split(np.arange(len(medians)), np.flatnonzero(np.diff(medians > 0)) + 1):
        sign = 1 if medians[members[0]] > 0 else -1
        sizes = sign * log_ratios[:, members]
        running = _running_totals(sizes)
        lengths = 2 ** np.arange(len(members).bit_length())
        runs = np.hstack([(running[:, k:] - running[:, :-k]) / k for k in lengths])
        if (scores := _z_scores(runs)).max() >= _CLEAR_Z:
            own = scores[: len(members)]
            heights = np.where(own >= min(_NOTABLE_Z, own.max()), sign * medians[members], 0)
            # The clearest run may take in many flat windows beside a sharp peak.
            level = max(np.median(runs[:, scores.argmax()]), heights.max() / 2)
            found.append(Episode(sign, int(members[heights.argmax()]), level))
    return found


def span_in_each_draw(log_ratios: Array, episode: Episode) -> tuple[Array, Array]:
    """Find the span around the peak that is, on balance, over halfway to the episode's level.

    Returns how many windows come before its start, and before its end.
    """
    halfway = min(episode.level / 2, _HIGHEST_HALFWAY)
    running = _running_totals(episode.sign * log_ratios - halfway)
    after = episode.peak + 1
    return running[:, :after].argmin(axis=1), after + running[:, after:].argmax(axis=1)
