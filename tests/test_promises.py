"""A program written against a release keeps working: every released name, argument and flag stays.

`python -m tests.test_promises` prints the present interface, to pin it at a release.
"""

import inspect
import json
from pathlib import Path

import pytest

import bayes_hitting as bh
from bayes_hitting._cli.arguments import build_parser
from bayes_hitting._verdict.richer import RicherFit

from .conftest import warnings_allowed

RELEASED = Path(__file__).parent / "fixtures" / "released_interface.json"


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("bayes_hitting")


def signature(function):
    return [
        [x.name, x.kind.name, None if x.default is x.empty else repr(x.default)]
        for x in inspect.signature(function).parameters.values()
    ]


def life_test():
    table = {"unit": range(6), "start": [0] * 6, "stop": [3, 4, 6, 7, 9, 14]}
    return bh.Model.from_segments(table)


def interface(model, posterior):
    """Each public name, with its signature if it is a function."""
    law = bh.HittingTimes(1, 1, 2, 1)
    study = {"n": 20, "replicates": 2, "progressbar": False, "variance": "proportional"}
    windows = bh.Model(bh.datasets.motoneurone(), response=[24, 30]).mle()
    things = {name: getattr(bh, name) for name in bh.__all__} | {
        "verdict": model.verdict(method="mle"),
        "richer": RicherFit("", posterior, None, None, 0.0, None),
        "model_free": model.model_free_test(),
        "second opinion": model.model_free_effect(),
        "response": windows.response(),
        "life": life_test().mle().life(),
        "posterior": posterior,
        "estimate": model.mle(),
        "test": model.likelihood_ratio_test(),
        "factor": model.bayes_factor(draws=200),
        "effect": posterior.effect(),
        "prediction": posterior.predict(50),
        "check": posterior.check(replicates=39),
        "margin": law.before,
        "study": bh.simulation_study(law, **study),
        "power result": bh.power(law, **study),
    }
    for name, thing in list(things.items()):
        if not inspect.isfunction(thing) and not name.endswith(("Error", "Warning")):
            members = getattr(thing, "__all__", set(dir(thing)) - set(dir(float)))
            things |= {f"{name}.{x}": getattr(thing, x) for x in members if not x.startswith("_")}
    found = {
        name: signature(thing)
        if callable(thing) and is_ours(thing) and not name.endswith(("Error", "Warning"))
        else None
        for name, thing in things.items()
    }
    tables = {
        "verdict.figures": things["verdict"].figures,
        "effect.table": things["effect"].table,
        "check.table": things["check"].table,
        "second opinion.table": things["second opinion"].table,
        "posterior.summary()": posterior.summary(),
        "estimate.summary()": things["estimate"].summary(),
    }
    for name, table in tables.items():
        found |= {f"{name}[{label!r}]": None for label in (*table.columns, *table.index)}
    found |= {f"JSON {key}": None for key in json.loads(things["verdict"].to_json())}
    return dict(sorted((found | flags()).items()))


def flags():
    """Each flag of each command, each of its choices, and its default."""
    (commands,) = build_parser()._subparsers._group_actions
    found = []
    for command, parser in commands.choices.items():
        for action in parser._actions:
            for flag in action.option_strings:
                found.append(f"{command} {flag}")
                found += [f"{command} {flag} {choice}" for choice in action.choices or ()]
                if action.default not in (None, False, [], "==SUPPRESS=="):
                    found.append(f"{command} {flag} is {action.default} by default")
    return dict.fromkeys(found)


def keeps(old, new):
    """Whether every call that fits the old signature means the same with the new one."""
    if old is None or new is None:
        return old is new
    positional = [x for x in old if x[1] == "POSITIONAL_OR_KEYWORD"]
    added = [x for x in new if x not in old]
    return (
        new[: len(positional)] == positional
        and all(x in new for x in old)
        and all(default is not None or kind.startswith("VAR_") for _, kind, default in added)
    )


def test_every_released_call_still_works(motoneurone, posterior):
    with warnings_allowed():
        now = interface(motoneurone, posterior)
    released = json.loads(RELEASED.read_text())
    assert released.keys() - now.keys() == set()
    assert [name for name, old in released.items() if not keeps(old, now[name])] == []


@pytest.mark.parametrize(
    ("new", "is_kept"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a, b=1, d=3, *, e=4, c=2, **more: 0, True),
        (lambda a, d=3, b=1, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, b=1: 0, False),
        (lambda a, b=1, *, c=3: 0, False),
        (lambda a, b=1, *, c=None: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
    ],
)
def test_which_changes_of_a_signature_break_a_program(new, is_kept):
    assert keeps(signature(lambda a, b=1, *, c=2: 0), signature(new)) == is_kept


if __name__ == "__main__":
    model = bh.Model(bh.datasets.motoneurone())
    pinned = interface(model, model.sample(progressbar=False)).items()
    print("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in pinned) + "\n}")
