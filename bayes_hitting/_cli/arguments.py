"""The commands and their flags. Nothing heavy is imported here, so --help is instant."""

import argparse
import re
from collections.abc import Callable
from difflib import get_close_matches
from itertools import takewhile
from typing import Any, NoReturn

from .. import __version__
from .._errors import InputError

_PROGRAM = "bayes-hitting"
_DESIGN_HELP = (
    "how the data were collected. stationary: the process restarts after each event, "
    "and the intervention came at a random moment. scheduled: each unit was followed from its "
    "start, with r empty if it ended before its intervention. conditional: only the units that "
    "survived to the intervention were recorded"
)
_VARIANCE_HELP = (
    "what the intervention may do to the fitted model's noise. free: change it in any way. equal: "
    "nothing. proportional: scale it with the drift, like a change of clock"
)
_RESPONSE_HELP = (
    "for a delayed or transient effect: 'curve' (the default for trains), times that split it into "
    "windows as in 24,30,60, or 'none'"
)
_ONSET_HELP = "stimulus onset: a column, one time, or several as in 10,20,30 (default: 0)"
_VARIANCES = ["free", "equal", "proportional"]
_DISTRIBUTIONS = ["inverse_gaussian", "weibull", "lognormal"]
_METHODS = ["both", "nuts", "mle", "map"]
_DESIGNS = ["stationary", "scheduled", "conditional"]
_NULLS = ["no_effect", "equal_drift", "equal_variance", "proportional"]


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.given: dict[str, Any] = {}
        self.register("action", None, _Once)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Name a misspelt flag first: its value would otherwise be taken for the file."""
        is_command = self.prog != _PROGRAM
        if is_command:
            for word in takewhile(lambda word: word != "--", args):
                self._check_flag(word.partition("=")[0])
        return super().parse_known_args(args, namespace)

    def _check_flag(self, flag: str) -> None:
        flags = [flag for action in self._actions for flag in action.option_strings]
        if not re.fullmatch(r"--?[a-zA-Z][\w-]+", flag) or {flag, flag[:2]} & set(flags):
            return
        message = f"{flag} is not a flag."
        if close := get_close_matches("--" + flag.lstrip("-").lower(), flags, n=1):
            message += f" Did you mean {close[0]}?"
        raise InputError(f"{message} See '{self.prog} --help'.")


class _Once(argparse.Action):
    """Store a flag's value, and refuse a second one, since both may have been meant."""

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        if parser.given.setdefault(self.dest, value) != value:
            raise InputError(
                f"{flag} is given twice. Give it once: join terms with '+', and lists with ','."
            )
        setattr(namespace, self.dest, value)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog=_PROGRAM,
        description="Did the intervention change the process? Inference from the times before (s) "
        "and after (r) it.",
        epilog="Try: bayes-hitting fit --example motoneurone",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str, saved: str | None) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        sub.add_argument("--seed", type=int, help="makes the run repeatable (screen always is)")
        output = sub.add_argument_group("output")
        output.add_argument("--json", action="store_true", help="print JSON in place of text")
        if saved:
            output.add_argument("--save", metavar="FILE", help=f"write {saved}")
        output.add_argument("--report", metavar="FILE", help="write one self-contained HTML page")
        return sub

    fit = command("fit", "fit the model and give a verdict", "the posterior as netCDF")
    purpose = "'mle' and 'map' skip sampling (default: both, which is nuts and mle)"
    fit.add_argument("--method", choices=_METHODS, default="both", help=purpose)
    purpose = (
        "for segments: report the life there, or with maintenance the failures by --horizon, as in "
        "celsius=60; once for each stress"
    )
    fit.add_argument("--at", action="append", default=[], metavar="STRESS", help=purpose)
    purpose = "for life tests: the life at these failure probabilities (default: 0.01,0.1,0.5)"
    fit.add_argument("--quantiles", action="extend", nargs="+", metavar="PROBS", help=purpose)
    purpose = "for life tests: the reliability at these times, as in 1000,5000"
    fit.add_argument("--times", action="extend", nargs="+", metavar="TIMES", help=purpose)
    purpose = "count the time gained up to this long after the intervention, or failures up to then"
    fit.add_argument("--horizon", type=float, metavar="TIME", help=purpose)
    purpose = "for maintenance: compare these times between services by --horizon, as in 500,1000"
    fit.add_argument("--intervals", action="extend", nargs="+", metavar="TIMES", help=purpose)
    purpose = "level of the reported intervals (default: 0.95); tests stay at 5%%"
    fit.add_argument("--level", type=float, default=0.95, help=purpose)
    fit.add_argument("--term", help="for segments: the term or the action to test")
    fit.add_argument("--details", action="store_true", help="print all fits, tables and warnings")
    _add_model(fit)
    purpose = "compare the variance structures and the null, or the lifetime distributions"
    compare = command("compare", purpose, "the CSV table")
    purpose = "'mle' and 'map' skip sampling (default: nuts)"
    compare.add_argument("--method", choices=["nuts", "mle", "map"], default="nuts", help=purpose)
    _add_model(compare)

    _add_screen(command("screen", "test every neuron of an experiment, as CSV", "the table as CSV"))

    simulate = command("simulate", "simulate pairs, as CSV", "the pairs as CSV")
    simulate.add_argument("-n", type=int, default=100, help="rows (default: 100)")
    _add_law(simulate)

    power = command("power", "simulate the test's power, or find the sample size", None)
    size = power.add_mutually_exclusive_group()
    size.add_argument("-n", type=int, default=100, help="rows (default: 100)")
    size.add_argument("--power", type=float, help="find the n that reaches this power")
    power.add_argument(
        "--variance", choices=_VARIANCES, default="free", help=f"{_VARIANCE_HELP} (default: free)"
    )
    power.add_argument("--null", choices=_NULLS, default="no_effect", help="default: no_effect")
    power.add_argument("--alpha", type=float, default=0.05, help="level (default: 0.05)")
    power.add_argument("--replicates", type=int, default=1000, help="default: 1000")
    _add_law(power)
    return parser


def _add_model(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    purpose = "a text, Excel, ods, Parquet, Stata or SPSS file; - for standard input"
    source.add_argument("file", nargs="?", metavar="FILE", help=purpose)
    source.add_argument(
        "--example", choices=["motoneurone", "light_bulbs"], help="use a built-in data set"
    )

    flag = parser.add_argument_group("columns and file").add_argument
    flag("--s", default="s", metavar="COLUMN", help="time before the intervention (default: s)")
    flag("--r", default="r", metavar="COLUMN", help="time after the intervention (default: r)")
    flag("--event", metavar="COLUMN", help="1 observed, 0 censored (default: event, if present)")
    flag("--event-value", metavar="VALUE", help="the value that marks an observed event")
    flag("--weights", metavar="COLUMN", help="how many units each row stands for")
    flag("--r-max", metavar="COLUMN", help="where filled, the event came after r and by then")
    purpose = "the step that times were rounded to; 0 if exact (default: that of a coarse grid)"
    flag("--resolution", type=float, metavar="STEP", help=purpose)
    _add_reading(flag)

    flag = parser.add_argument_group("follow-up records, in place of --s and --r").add_argument
    flag("--start", metavar="COLUMN", help="numbers or dates (default: times run from 0)")
    flag("--intervention", metavar="COLUMN", help="its time, or one for all units, as in 96")
    flag("--arm", metavar="COLUMN", help="the randomized arm, in place of --intervention")
    flag("--treated", metavar="VALUE", help="the arm that was treated from its start")
    flag("--end", metavar="COLUMN", help="when the event came, or follow-up ended")
    flag("--unit", help="unit of times computed from dates (default: days)")
    flag("--dayfirst", action="store_const", const=True, help="01/02/2024 is 1 February")
    flag(
        "--monthfirst",
        action="store_const",
        const=False,
        dest="dayfirst",
        help="01/02/2024 is 2 January",
    )

    flag = parser.add_argument_group("whole spike trains, with a row for each event").add_argument
    flag("--window", type=float, nargs=2, metavar=("START", "END"), help="counted from the onset")
    flag("--time", metavar="COLUMN", help="event times (default: time)")
    flag("--onset", metavar="COLUMN", help=_ONSET_HELP)
    flag("--by", metavar="COLUMN", help="tells trains apart; 'a,b' (default: trial, if present)")

    flag = parser.add_argument_group(
        "a life test, with a row for each unit and period of constant stress",
        "--unit and --start then name columns (defaults: unit and start), and --drift gives the "
        "stresses' formula. Give --start 0 if each row is a whole life",
    ).add_argument
    flag("--segments", action="store_true", default=None, help="the file is such a table")
    flag("--stop", metavar="COLUMN", help="the end of each period (default: stop)")
    flag("--earliest", metavar="COLUMN", help="each event came after it and by stop")
    flag("--delayed-entry", action="store_true", default=None, help="late starts are not dates")
    flag("--action", metavar="COLUMN", help="what was done at each stop, for repaired units")
    purpose = "take repaired units to be alike"
    flag("--no-frailty", dest="frailty", action="store_false", default=None, help=purpose)

    flag = parser.add_argument_group(
        "a maintenance log, with a row for each failure or service",
        "--unit and --time then name columns (defaults: unit and time), and --start and --end give "
        "when each unit was new and when its observation ended, such as 0 and last",
    ).add_argument
    flag("--log", action="store_true", default=None, help="the file is such a log")
    flag("--kind", metavar="COLUMN", help="failure, service, start or end (default: kind)")
    flag(
        "--failure",
        action="append",
        metavar="KIND",
        help="marks one (default: failure); repeatable",
    )
    flag("--actions", action="append", metavar="KIND", help="is a planned action; repeatable")
    flag("--complete", action="store_true", default=None, help="it was kept since units were new")
    flag("--time-unit", metavar="UNIT", help="of times computed from dates (default: days)")

    flag = parser.add_argument_group("model").add_argument
    purpose = (
        f"{_VARIANCE_HELP}. The default is free, or proportional with --response or "
        "--distribution. Scheduled pairs get proportional variances and a background if none of "
        "--variance, --background, --no-background, --cure, --leak, --response and --distribution "
        "is given. Here --response none counts as not given"
    )
    flag("--variance", choices=_VARIANCES, help=purpose)
    purpose = (
        "of the lifetimes, for segments, logs, and scheduled or conditional pairs (default: "
        "inverse_gaussian)"
    )
    flag("--distribution", choices=_DISTRIBUTIONS, help=purpose)
    purpose = (
        f"{_DESIGN_HELP}. By default a table of pairs is stationary, follow-up records are "
        "scheduled (or conditional, if the untreated are plainly missing), and an example has its "
        "own design"
    )
    flag("--design", choices=_DESIGNS, help=purpose)
    flag("--response", metavar="EDGES", help=_RESPONSE_HELP)
    flag("--threshold", type=float, default=1.0, help="sets the hidden scale (default: 1)")
    for name, kind, purpose in (
        ("--drift", "FORMULA", "covariates of both drifts"),
        ("--effect", "FORMULA", "covariates of the drift after the intervention"),
        ("--noise", "FORMULA", "covariates of both variances"),
        ("--groups", "COLUMN", "pool over its groups; 'a,b' over their combinations"),
    ):
        flag(name, metavar=kind, help=purpose)
    flag("--leak", type=float, help="known leak rate, for the leaky integrate-and-fire model")
    purpose = (
        "allow for early events, long tails and outliers (default: for trains; see --variance)"
    )
    flag("--background", action=argparse.BooleanOptionalAction, help=purpose)
    purpose = "let a drift point away from the threshold, so that some units never have their event"
    flag("--cure", action="store_true", default=None, help=purpose)
    flag("--prior", action="append", default=[], help="as in 'mu1=LogNormal(0, 1)'; repeatable")
    purpose = "a typical lifetime, which centres the default priors (default: from the data)"
    flag("--time-scale", type=float, help=purpose)

    flag = parser.add_argument_group("sampling").add_argument
    flag("--draws", type=int, help="draws per chain (default: 500 or 1000, by the model)")
    flag("--tune", type=int, help="tuning steps (default: 150 to 500, by the model)")
    flag("--chains", type=int, help="default: 4")
    purpose = "chains to run at once (default: as many as help with nutpie, and 1 with pymc)"
    flag("--cores", type=int, help=purpose)
    purpose = "default: 0.8 or 0.9, by the posterior; a poor run may be repeated at up to 0.98"
    flag("--target-accept", type=float, help=purpose)
    flag("--nuts-sampler", choices=["nutpie", "pymc"], help="default: nutpie")


def _add_screen(parser: argparse.ArgumentParser) -> None:
    purpose = "a table with a row for each spike; - for standard input"
    parser.add_argument("file", metavar="FILE", help=purpose)
    flag = parser.add_argument_group("columns and files").add_argument
    purpose = "counted from the onset"
    flag("--window", type=float, nargs=2, required=True, metavar=("START", "END"), help=purpose)
    flag(
        "--unit",
        default="unit",
        metavar="COLUMN",
        help="tells neurons apart; 'a,b' (default: unit)",
    )
    flag("--by", metavar="COLUMN", help="tells trials apart; 'a,b' (default: trial, if present)")
    flag("--time", default="time", metavar="COLUMN", help="spike times (default: time)")
    flag("--onset", metavar="COLUMN", help=_ONSET_HELP)
    flag("--condition", metavar="COLUMN", help="test each of its levels, and compare them")
    purpose = "a table with a row for each trial, which then holds --onset and --condition"
    flag("--trials", metavar="FILE", help=purpose)
    _add_reading(flag)
    purpose = "give a row for each phase of each response"
    parser.add_argument("--phases", action="store_true", help=purpose)


def _add_reading(flag: Callable[..., object]) -> None:
    flag("--sheet", help="the worksheet, if several hold a table")
    flag("--drop", action="append", default=[], metavar="COLUMN", help="leave it out; repeatable")
    flag("--encoding", help="the code page, if neither Unicode nor Windows-1252")
    flag("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ',', if it is ambiguous")


def _add_law(parser: argparse.ArgumentParser) -> None:
    flag = parser.add_argument_group("the true law").add_argument
    flag("--mu1", type=float, required=True, help="drift before the intervention")
    flag("--mu2", type=float, required=True, help="drift after it")
    flag("--var1", type=float, help="variance before it")
    flag("--var2", type=float, help="variance after it (default: var1)")
    flag("--k", type=float, help="variance over drift, in place of --var1 and --var2")
    flag("--threshold", type=float, default=1.0, help="default: 1")

    flag = parser.add_argument_group("design").add_argument
    purpose = f"{_DESIGN_HELP} (default: stationary)"
    flag("--design", choices=_DESIGNS, default="stationary", help=purpose)
    flag("--s", type=float, nargs="+", metavar="TIME", help="intervention times, unless stationary")
    purpose = "end of follow-up: of s + r if scheduled, else r"
    flag("--censor", type=float, metavar="TIME", help=purpose)
