"""Choose a family from the arguments of `Model`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._data.rows import Rows
from .._designs.design import Design
from .._errors import InputError, check_choice, check_positive, refuse_units, shown
from .._laws.precision import DOUBLE
from .._laws.wiener import NO_RANDOM_MOMENT
from .background import Background
from .cure import Cure
from .family import Family, FamilyArguments
from .lifetime_distributions import IN_WORDS, lifetime_family, with_intervention
from .restored import Restored
from .wiener import Wiener
from .windowed import Curve, Windowed, curve_edges

# A distribution is ruled out if its log-likelihood is this far below the best. With 2, the lower
# limit of the 1% quantile (B1) is too high in about 6% of small Weibull tests.
LOGLIK_MARGIN = 3.0
_MOST_EDGES = 100
_ONLY_SPEED = (
    "that distribution has no hidden Brownian motion, and the intervention changes only the speed "
    "of time"
)
# The arguments that do not go together, and why.
_CONFLICTS = {
    ("distribution", "leak"): _ONLY_SPEED,
    ("distribution", "cure"): _ONLY_SPEED,
    ("cure", "response"): "a response changes only the speed of time, which cures no unit",
    ("cure", "leak"): "a leak pulls every unit back, so that none escapes for good",
    ("background", "leak"): "the background's hazard follows the drift, which a leak makes vary",
    ("response", "leak"): "a leak's rate stays fixed when the input changes",
}
# The arguments that need one structure of the variances, and why.
_NEEDED_VARIANCES = {
    "distribution": ("proportional", _ONLY_SPEED),
    "cure": ("free", "the proportion cured depends on the drift over the variance"),
    "response": (
        "proportional",
        "only then is a changing drift a change in the speed of time, which gives the likelihood "
        "a closed form",
    ),
}


class Scales(NamedTuple):
    """The units of a family's inner scale."""

    threshold: float
    time_scale: float


def chosen_family(
    given: FamilyArguments,
    scales: Scales,
    design: Design,
    rows: Rows,
    edges: Sequence[float] | None = None,
) -> Family:
    """Return the family that the arguments ask for. `edges` restores a saved fit's windows."""
    check_arguments(given)
    _refuse_conflicts(given)
    _refuse_if_stationary(given, design)
    main = _plain(given, scales)
    if given.background:
        main = Background.around(main)
    response = given.response
    if response is None:
        return main
    is_curve = isinstance(response, str) and response == "curve"
    if edges is None:
        if is_curve:
            edges = curve_edges(rows)
        else:
            edges = _checked(response, rows)
    kind = Curve if is_curve else Windowed
    return replace(kind.around(main), edges=tuple(edges), precision=rows.precision)


def check_arguments(given: FamilyArguments) -> None:
    for name in ("background", "cure", "frailty"):
        if not isinstance(value := getattr(given, name), bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {shown(value)}.")
    check_choice("distribution", given.distribution, IN_WORDS)


def with_defaults(design: Design, **arguments: Any) -> FamilyArguments:
    """Return the arguments of a model of pairs, of which those that are None were not named."""
    named = {name: value for name, value in arguments.items() if value is not None}
    if not named and design.includes_untreated:
        # Real lifetimes have early events and long tails, which a plain model takes for an effect.
        return FamilyArguments(variance="proportional", background=True)
    if "distribution" in named and not named.get("cure"):
        named.setdefault("variance", "proportional")
    return FamilyArguments(**named)


def with_distribution(family: Family, distribution: str) -> Family:
    """Return the family with another lifetime distribution, and any background or response."""
    if isinstance(family, Restored):
        return family.rivals()[distribution]
    if isinstance(family, Windowed):
        return replace(family, main=with_distribution(family.main, distribution))
    make = lifetime_family if family.changes_nothing else with_intervention
    plain = make(distribution, family.threshold, family.time_scale)
    return Background.around(plain) if family.arguments.background else plain


def rival_families(family: Family, without_background: bool = True) -> list[Family]:
    """Return each other distribution, with any background of this family's and also without it."""
    families = [with_distribution(family, name) for name in IN_WORDS]
    if without_background:
        families += [x.main for x in families if isinstance(x, Background)]
    return [x for x in families if x != family]


def _refuse_conflicts(given: FamilyArguments) -> None:
    is_used = {
        "distribution": given.distribution != "inverse_gaussian",
        "leak": given.leak is not None and check_positive("leak", given.leak, or_zero=True) > 0,
        "background": given.background,
        "response": given.response is not None,
        "cure": given.cure,
    }
    for (first, second), reason in _CONFLICTS.items():
        if is_used[first] and is_used[second]:
            raise InputError(
                f"{first}= does not work with {second}=: {reason}. Leave one of them out."
            )
    for name, (needed, reason) in _NEEDED_VARIANCES.items():
        if is_used[name] and given.variance not in (None, needed):
            raise InputError(
                f"variance={shown(given.variance)} does not work with {name}=, which needs "
                f"{needed} variances: {reason}. Leave variance= out."
            )


def _refuse_if_stationary(given: FamilyArguments, design: Design) -> None:
    if not design.at_random_moment:
        return
    if given.distribution != "inverse_gaussian":
        raise InputError(
            f"distribution={given.distribution!r} is for the scheduled and conditional designs. In "
            "the stationary one, model_free_test() holds for any distribution. Leave it out, or "
            "give design=."
        )
    if given.cure:
        raise InputError(
            f"cure=True does not work in the stationary design: {NO_RANDOM_MOMENT}. For units that "
            "were followed from their start, give design='scheduled'."
        )


def _plain(given: FamilyArguments, scales: Scales) -> Family:
    """Return the family without any background or response."""
    if given.distribution != "inverse_gaussian":
        return with_intervention(given.distribution, *scales)
    if given.cure:
        return Cure(**scales._asdict())
    variance = given.variance
    if variance is None:
        variance = "free" if given.response is None else "proportional"
    if not given.leak:
        return Wiener(variance=variance, **scales._asdict())
    from .leaky import Leaky  # its solver is slow to import

    return Leaky(leak=float(given.leak), variance=variance, **scales._asdict())


def _checked(response: Any, rows: Rows) -> tuple[float, ...]:
    refuse_units("response", response)
    if not isinstance(response, list | tuple | range) and np.ndim(response) != 1:
        raise InputError(
            "response must be 'curve', or a list of the times after the intervention at which the "
            f"drift may change, as in [24, 30, 60]; not {shown(response)}."
        )
    try:
        edges = tuple(check_positive("Each edge in response", edge) for edge in response)
    except InputError as error:
        advice = "The first window starts at 0 and the last has no end, so leave those out."
        raise InputError(f"{error} {advice}") from None
    if len(edges) > _MOST_EDGES:
        raise InputError(f"response= has more than {_MOST_EDGES} edges. Use response='curve'.")
    starts = np.array(edges[:-1])
    ends = np.array(edges[1:])
    if not DOUBLE.as_typed().is_after(ends, starts).all():
        raise InputError(f"The edges in response={shown(response)} must rise, with no repeats.")
    if rows.precision.as_typed().is_after(starts + rows.resolution, ends).any():
        raise InputError(
            f"A window in response is narrower than resolution={rows.resolution:g}, so the times "
            "are too coarse to estimate its effect. Remove an edge."
        )
    longest = (rows.r_start + rows.bounds[1])[rows.treated].max(initial=0)
    if beyond := [edge for edge in edges if not rows.precision.is_after(longest, edge)]:
        raise InputError(
            f"No row reaches the window that starts at {beyond[0]:g}: the longest is followed to "
            f"{longest:g} after the intervention. Remove that edge, or check its unit."
        )
    return edges
