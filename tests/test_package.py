"""What importing costs, and which way imports run."""

import ast
import os
import subprocess
import sys
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import find_spec
from pathlib import Path

import pytest

import bayes_hitting as bh

PACKAGE = Path(bh.__file__).parent
# Each may import only those before it, and the helpers at the top.
CORE = [
    *("_laws", "_data", "_reading", "_nonparametric"),
    *("_designs", "_diffusion", "_families", "_specification"),
    *("_likelihood", "_pymc", "_inference", "_io"),
    *("_prediction", "_diagnostics", "_hypotheses", "_planning"),
    *("_api", "_verdict", "_plots"),
]
STUDIES = ["_spike_trains", "_life_tests", "_maintenance"]
DOORS = ["_loading", "plots", "_cli"]
LAYERS = CORE + STUDIES + DOORS


def run(code, **environment):
    command = [sys.executable, "-W", "always::DeprecationWarning", "-c", code]
    return subprocess.run(
        command, capture_output=True, text=True, check=True, env=os.environ | environment
    )


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("bh.HittingTimes(1, 1, 1, 1).logpdf(1, 1)", {"pymc", "pytensor", "pandas", "numba"}),
        (
            "from bayes_hitting._cli import main; main.build_parser().format_help()",
            {"pymc", "numpy"},
        ),
        (
            "bh.Model(bh.datasets.motoneurone()).likelihood_ratio_test()",
            {"pymc", "bayes_hitting._diffusion"},
        ),
    ],
)
def test_nothing_heavy_is_imported_early(code, absent):
    assert all(map(find_spec, absent))
    assert not absent & set(
        run(f"import sys, bayes_hitting as bh; {code}; print(*sys.modules)").stdout.split()
    )


@pytest.mark.slow
def test_a_fit_in_a_new_home_prints_no_warning(tmp_path):
    code = (
        "import bayes_hitting as bh; model = bh.Model(bh.datasets.motoneurone())\n"
        "model.mle(); model.sample(progressbar=False, random_seed=1); model.to_pymc()"
    )
    # ArviZ 0.x remembers in the cache folder whether it has warned today.
    assert run(code, XDG_CACHE_HOME=str(tmp_path)).stderr == ""


@cache
def parsed(file):
    return ast.parse(file.read_text(encoding="utf-8"))


def imports():
    """What each module imports, inside functions and for types too."""
    files = {x.relative_to(PACKAGE).with_suffix("").parts: x for x in PACKAGE.rglob("*.py")}
    graph = {module: set() for module in files}
    for module, file in files.items():
        for node in ast.walk(parsed(file)):
            if isinstance(node, ast.Import | ast.ImportFrom):  # only relative ones are followed
                assert "bayes_hitting" not in ast.unparse(node), file
            if (
                isinstance(node, ast.ImportFrom)
                and node.level
                and node.names[0].name != "__version__"
            ):
                source = (*module[: -node.level], *filter(None, (node.module or "").split(".")))
                for alias in node.names:
                    options = [
                        (*source, alias.name),
                        (*source, alias.name, "__init__"),
                        source,
                        (*source, "__init__"),
                    ]
                    graph[module].add(next(option for option in options if option in files))
    return graph


def test_imports_run_one_way():
    graph = imports()
    # The doors from `Model`, which open only when they are called.
    graph["_api", "other_studies"] = {
        x for x in graph["_api", "other_studies"] if x[0] not in STUDIES
    }
    for module, targets in graph.items():
        if module[-1] == "model" and module[0] in ("_api", *STUDIES):
            targets -= {x for x in targets if x[0] == "_verdict" or x[-1] in ("account", "verdict")}
    for fit in ("fit", "posterior", "estimate"):
        graph["_api", fit].remove(("_api", "model"))  # the type of `fit.model`
    graph["_life_tests", "specification"].remove(("_life_tests", "level_tests"))
    TopologicalSorter(graph).prepare()
    folders = {module[0] for module in graph if len(module) > 1}
    assert folders - set(LAYERS) == {"datasets"}
    for (layer, *_), targets in graph.items():
        if layer in LAYERS:
            forbidden = LAYERS[LAYERS.index(layer) + 1 :]
        elif layer in ("__init__", "__main__", "datasets"):
            forbidden = []
        else:  # a helper that any layer may call
            forbidden = LAYERS[1:]
        if layer in ("_life_tests", "_maintenance"):
            forbidden = [*forbidden, "_spike_trains"]
        assert not {target[0] for target in targets} & {*forbidden}, layer


def test_every_public_name_has_a_docstring_of_its_own():
    for name in bh.__all__:
        thing = getattr(bh, name)
        assert thing.__doc__, name
        assert not thing.__doc__.startswith(f"{name}("), name  # which a dataclass makes up


def questions_about_the_study(tree):
    """Return the code that tells a kind of study by its name, or by a part that only it has."""
    names = {"trains", "segments", "maintenance"}
    parts = {"trials", "segments", "maintenance", "stress_priors", "has_intervention", "structure"}
    found = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare):
            named = [ast.unparse(x).endswith("design.name") for x in (node.left, *node.comparators)]
            if any(named) and not all(named):  # two fits may be asked whether their designs agree
                found.append(node)
        if isinstance(node, ast.Constant) and node.value in names:
            found.append(node)
        if isinstance(node, ast.Attribute) and node.attr in parts:
            found.append(node)
    return [ast.unparse(node) for node in found]


@pytest.mark.parametrize(
    "code",
    [
        "spec.design.name == x",
        "x != spec.design.name",
        "plots = {'trains': f}",
        "spec.design.has_intervention",
        "spec.design.structure.maintenance is None",
        "spec.stress_priors",
    ],
)
def test_a_question_about_the_study_would_be_seen(code):
    assert questions_about_the_study(ast.parse(code))


def test_the_core_never_asks_which_study_it_has():
    files = [file for folder in CORE for file in (PACKAGE / folder).rglob("*.py")]
    asked = {file.name: questions_about_the_study(parsed(file)) for file in files}
    assert len(files) > 100
    assert {name: questions for name, questions in asked.items() if questions} == {}


def test_the_papers_model_runs_with_no_other_kind_of_study():
    code = (
        "import sys, bayes_hitting as bh; model = bh.Model(bh.datasets.motoneurone())\n"
        "model.verdict(draws=100).details(); bh.compare(model, method='map'); print(*sys.modules)"
    )
    folders = {name.split(".")[1] for name in run(code).stdout.split() if "bayes_hitting." in name}
    assert "_verdict" in folders
    assert not folders & {*STUDIES}
