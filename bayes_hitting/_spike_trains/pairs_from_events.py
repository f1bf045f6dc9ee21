"""Turn trains of events into pairs."""

from collections.abc import Sequence

import pandas as pd

from .._data.follow_up import finished_pairs
from .to_pairs import converted_to_pairs


def pairs_from_events(
    events: pd.DataFrame,
    time: str = "time",
    onset: float | str | Sequence[float] = 0.0,
    by: str | Sequence[str] | None = None,
    end: float | str | None = None,
) -> pd.DataFrame:
    """Turn trains of events into one pair for each onset of the intervention.

    s runs from the last event at or before the onset, and r to the first event after it. r is
    censored at the window's end, or at the train's next onset if that comes first. A pair cannot
    show a response that comes after its event. To use every event, call `Model.from_events`.

    Parameters
    ----------
    events : DataFrame
        One row for each spike or failure, in any order.
    time : str
        The column of event times.
    onset : float, str or sequence of float
        When the intervention came, on the same clock: one time, a column, or several times.
    by : str or sequence of str, optional
        The columns that tell the trains apart. The default is one train.
    end : float or str, optional
        When observation ended, on the same clock: a time or a column.

    Returns
    -------
    DataFrame
        `s`, `r`, `event`, the `onset` if it varies, and every column that is constant within
        each trial. `attrs["unused"]` gives each trial that could not be used, with the reason.

    Warns
    -----
    ResultWarning
        If a trial could not be used.

    Examples
    --------
    >>> spikes = pd.DataFrame({"trial": [1, 1, 1, 2, 2], "time": [-30, -12, 8, -5, 40]})
    >>> bh.pairs_from_events(spikes, by="trial")
          s     r  event  trial
    0  12.0   8.0      1      1
    1   5.0  40.0      1      2
    """
    made = converted_to_pairs(events, time, onset, by, end)
    return finished_pairs(made.pairs, made.covariates, "stationary", made.unused, made.warnings)
