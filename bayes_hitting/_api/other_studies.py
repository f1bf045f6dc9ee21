"""The doors from `Model` to the other kinds of study, each of which has a folder of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from .._families.family import FamilyArguments
from .._specification.build import Assumptions

if TYPE_CHECKING:
    from .._life_tests.model import LifeTestModel
    from .._maintenance.model import MaintenanceModel
    from .._spike_trains.model import TrainModel


class OtherStudies:
    """The constructors of `Model` for data that are not pairs."""

    @staticmethod
    def from_events(
        events: Any,
        time: str = "time",
        onset: ArrayLike | str = 0.0,
        by: str | Sequence[str] | None = None,
        window: tuple[float, float] | None = None,
        *,
        trials: pd.DataFrame | None = None,
        response: Sequence[float] | str | None = "curve",
        background: bool = True,
        threshold: float = 1.0,
        drift: str | None = None,
        effect: str | None = None,
        noise: str | None = None,
        groups: str | Sequence[str] | None = None,
        priors: Mapping[str, Any] | None = None,
        time_scale: float | None = None,
    ) -> "TrainModel":
        """Return a model of whole spike trains, which uses every interval around each onset.

        Parameters
        ----------
        events : DataFrame, list of arrays, or array
            A row for each event; an array of times for each trial, or Neo's spike trains; or the
            times of one long train.
        time : str
            A table's column of event times.
        onset : float, str or sequence of float
            When the stimulus came, on the same clock: one time, a table's column, one time for
            each array in a list, or several times in one train.
        by : str or sequence of str, optional
            The columns that tell the trains apart. The default is "trial", if there is one.
        window : (float, float)
            The start and the end of a trial, counted from its onset. All of it must have been
            recorded. It is optional only for Neo's spike trains, which carry their own bounds.
        trials : DataFrame, optional
            For one long train: a row for each trial. `onset` then names its column of onsets, and
            the formulas and groups its other columns.
        response, background
            As in `Model`, but the defaults are a curve with a background. `response=None` is an
            immediate, permanent change.
        threshold, drift, effect, noise, groups, priors, time_scale
            As in `Model`. The variances are proportional, and a column that a formula or the
            groups name must be constant within each trial.

        Warns
        -----
        ResultWarning
            For overlapping windows and duplicate events.

        Examples
        --------
        Twenty trials of a neuron whose rate rises for 0.2 s, from 0.1 s after the onset:

        >>> rng = np.random.default_rng(1)
        >>> trials = np.hstack([rng.uniform(-1, 1, (20, 20)), rng.uniform(0.1, 0.3, (20, 6))])
        >>> model = bh.Model.from_events(trials, window=(-1, 1))
        >>> model.model_free_test(random_seed=1).pvalue
        0.001
        """
        given = arguments_of(locals())
        from .._spike_trains.cutting import TrainReader
        from .._spike_trains.model import TrainModel

        reading = TrainReader.checked(time, onset, by, window, trials)
        formulas = {"drift": drift, "effect": effect, "noise": noise}
        assumed = Assumptions(formulas, groups, priors, threshold, time_scale)
        family = FamilyArguments("proportional", None, background, response)
        return TrainModel._of(TrainModel._read(events, reading, family, assumed), given)

    @staticmethod
    def from_segments(
        table: pd.DataFrame,
        unit: str = "unit",
        start: str | int = "start",
        stop: str = "stop",
        event: str | None = None,
        *,
        drift: str | None = None,
        weights: str | None = None,
        earliest: str | None = None,
        resolution: float | None = None,
        background: bool = False,
        event_value: Any = None,
        threshold: float = 1.0,
        priors: Mapping[str, Any] | None = None,
        time_scale: float | None = None,
        distribution: str | None = None,
        action: str | None = None,
        frailty: bool = True,
        delayed_entry: bool = False,
    ) -> "LifeTestModel | MaintenanceModel":
        """Return the cumulative-exposure model of a life test, or of units that are maintained.

        Parameters
        ----------
        table : DataFrame
            One row for each unit and period of constant stress (start-stop format), in any order;
            see `segments_from_schedule` and `segments_from_log`.
        unit, start, stop : str
            The columns of the unit's name and of the segment's bounds. A unit's segments must
            follow each other with no gap or overlap. A first start above 0 is a delayed entry:
            the unit is known to have survived until then, under that segment's covariates. With
            no column of units each row is a unit, and `start=0` says that all were followed from 0.
        event : str, optional
            As in `Model`. Without `action`, only a unit's last segment can end in its event.
        drift : str, optional
            The life-stress relationship, such as "arrhenius(celsius) + log(volts)". It is a formula
            for the log of the acceleration factor.
        weights : str, optional
            A column of whole counts: how many identical units each one stands for.
        earliest : str, optional
            A column for inspections. Where it is filled, the event came after it and by `stop`.
        resolution : float, optional
            The step that the times of the events were rounded to, as in `Model`.
        background, event_value, threshold, priors, time_scale
            As in `Model`.
        distribution : {"inverse_gaussian", "weibull", "lognormal"}, optional
            The lifetime distribution at a constant stress, by default the first. `verdict` and
            `compare` fit all three, and `life` needs one to be named.
        action : str, optional
            A column that names what was done at each segment's stop, such as "repair" or "service",
            and is empty where nothing was. Each kind gets a `restoration[kind]`: the fraction of
            the wear that it removes. A unit may then fail many times. It does not work with a
            delayed entry, `earliest`, `resolution` or a background.
        frailty : bool, default True
            With `action` and more than one unit: whether each unit's hazard has a gamma factor of
            its own, with mean 1 and the variance `frailty_variance`.
        delayed_entry : bool, default False
            Confirms that the starts are ages, if they are all so late that they look like dates.

        Examples
        --------
        >>> hours = [410, 560, 690, 820, 1000, 95, 120, 160, 185, 240]
        >>> table = pd.DataFrame({"stop": hours, "celsius": [100] * 5 + [130] * 5})
        >>> table["event"] = table["stop"] < 1000
        >>> model = bh.Model.from_segments(table, start=0, drift="arrhenius(celsius)")
        >>> f"{model.mle().params['drift[arrhenius(celsius)]']:.1f} eV"
        '0.7 eV'
        """
        given = arguments_of(locals())
        from .._life_tests.model import LifeTestModel
        from .._life_tests.segments import SegmentArguments
        from .._maintenance.model import MaintenanceModel

        reading = SegmentArguments(
            unit,
            start,
            stop,
            event,
            event_value,
            weights,
            earliest,
            resolution,
            action,
            delayed_entry,
        )
        assumed = Assumptions({"drift": drift}, None, priors, threshold, time_scale)
        family = FamilyArguments(background=background, frailty=frailty)
        if distribution is not None:
            family = replace(family, distribution=distribution)
        if action is not None:
            spec = MaintenanceModel._read(table, reading, family, assumed)
            return MaintenanceModel._of(spec, given)
        spec = LifeTestModel._read(table, reading, family, assumed, distribution is not None)
        return LifeTestModel._of(spec, given)


def arguments_of(of_call: dict[str, Any]) -> dict[str, Any]:
    """Return a constructor's arguments without its table, which the model must not keep."""
    tables = ("self", "data", "events", "table")
    return {name: value for name, value in of_call.items() if name not in tables}
