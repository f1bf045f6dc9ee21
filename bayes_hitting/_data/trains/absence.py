"""Notice a run of trials in which a unit was probably not being recorded."""

import numpy as np

from ..._warning_kinds import Kind
from ..._warnings import WarningRecord
from .trials import Trials

_NOTABLE_PROPORTION = 0.1  # of the other trials
_MISSING_SPIKES = 20  # a silence with this many expected spikes is no accident
_BY_CHANCE = 0.001  # unless the other trials are empty so often that it has this probability


def warnings_about_absence(trials: Trials) -> list[WarningRecord]:
    """Warn of a long run of trials with no spike. The trials must be in order of time."""
    count = len(trials.windows)
    with_spikes = np.unique(trials.trial)
    if not with_spikes.size:
        return []
    bounds = np.concatenate([[-1], with_spikes, [count]])
    longest = int(np.diff(bounds).argmax())
    first, last = bounds[longest] + 1, bounds[longest + 1] - 1
    absent = last - first + 1
    others = count - absent
    is_notable = absent >= max(_NOTABLE_PROPORTION * others, 1)
    if not is_notable or absent * len(trials.times) < _MISSING_SPIKES * others:
        return []
    empty_proportion = (others - len(with_spikes) + 0.5) / (others + 1)
    if count * empty_proportion**absent > _BY_CHANCE:
        return []
    return [
        WarningRecord(
            Kind.INCOMPLETE_RECORDING,
            f"The unit has no spike in {absent} trials in a row: numbers {first + 1} to "
            f"{last + 1} in order of time.",
            "If it was not being recorded then, its rates are too low. Leave those trials out.",
        )
    ]
