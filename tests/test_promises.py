"""A program written against a release keeps working: every released name, argument and flag stays.

`python -m tests.test_promises` prints the present interface, to pin it at a release.
"""

import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import bayes_hitting as bh
from bayes_hitting._api.verdict.richer import RicherFit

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
    for command in ("fit", "compare", "screen", "simulate", "power"):
        text = subprocess.check_output(
            [sys.executable, "-m", "bayes_hitting", command, "--help"], text=True
        )
        found |= {
            f"{command} {flag}": None
            for flag in re.findall(r"(?m)(?:^  |, )(--?[a-z][\w-]*)", text)
        }
    return dict(sorted(found.items()))


def test_every_released_call_still_works(motoneurone, posterior):
    from .conftest import doubts_allowed

    with doubts_allowed():
        now = interface(motoneurone, posterior)
    for name, old in json.loads(RELEASED.read_text()).items():
        assert name in now
        if old is not None:
            positional = [x for x in old if x[1] == "POSITIONAL_OR_KEYWORD"]
            assert now[name][: len(positional)] == positional, name
            # A default may become None, for one that depends on the model.
            assert all(x in now[name] or [*x[:2], "None"] in now[name] for x in old), name
            assert all(x in old or x[2] is not None for x in now[name]), name


if __name__ == "__main__":
    model = bh.Model(bh.datasets.motoneurone())
    pinned = interface(model, model.sample(progressbar=False)).items()
    print("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in pinned) + "\n}")
