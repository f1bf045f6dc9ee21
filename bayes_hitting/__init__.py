"""Did the intervention change the process? Inference from the hitting times of a diffusion.

Each name is imported when it is first used, so that importing the package costs nothing.
"""

import importlib as _importlib
import typing as _typing

__version__ = "0.4.0"

if _typing.TYPE_CHECKING:
    from . import datasets as datasets
    from . import plots as plots
    from ._api.comparison import compare as compare
    from ._api.model import Model as Model
    from ._data.follow_up import pairs_from_follow_up as pairs_from_follow_up
    from ._diffusion.fitting import fit_diffusion as fit_diffusion
    from ._diffusion.law import DiffusionHittingTimes as DiffusionHittingTimes
    from ._diffusion.process import Diffusion as Diffusion
    from ._errors import InputError as InputError
    from ._errors import ResultWarning as ResultWarning
    from ._laws.wiener import HittingTimes as HittingTimes
    from ._life_tests.schedules import segments_from_schedule as segments_from_schedule
    from ._loading import load as load
    from ._maintenance.logs import segments_from_log as segments_from_log
    from ._planning.power import power as power
    from ._planning.power import sample_size as sample_size
    from ._planning.recovery import simulation_study as simulation_study
    from ._pymc.distribution import PerturbedWiener as PerturbedWiener
    from ._reading.table import read_table as read_table
    from ._spike_trains.screen import screen as screen
    from ._spike_trains.to_pairs import pairs_from_events as pairs_from_events

_HOMES = {
    "Diffusion": "._diffusion.process",
    "DiffusionHittingTimes": "._diffusion.law",
    "ResultWarning": "._errors",
    "HittingTimes": "._laws.wiener",
    "InputError": "._errors",
    "Model": "._api.model",
    "PerturbedWiener": "._pymc.distribution",
    "compare": "._api.comparison",
    "fit_diffusion": "._diffusion.fitting",
    "load": "._loading",
    "pairs_from_events": "._spike_trains.to_pairs",
    "pairs_from_follow_up": "._data.follow_up",
    "power": "._planning.power",
    "read_table": "._reading.table",
    "sample_size": "._planning.power",
    "screen": "._spike_trains.screen",
    "segments_from_log": "._maintenance.logs",
    "segments_from_schedule": "._life_tests.schedules",
    "simulation_study": "._planning.recovery",
}
__all__ = sorted([*_HOMES, "datasets", "plots"])


def __getattr__(name: str) -> _typing.Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in _HOMES:
        return getattr(_importlib.import_module(_HOMES[name], __name__), name)
    return _importlib.import_module(f".{name}", __name__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
