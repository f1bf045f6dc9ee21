"""What importing costs, and which way imports run."""

import ast
import os
import re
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
LAYERS = [
    *("_laws", "_data", "_reading", "_nonparametric"),
    *("_designs", "_diffusion", "_families", "_specification"),
    *("_likelihood", "_pymc", "_inference", "_io"),
    *("_prediction", "_diagnostics", "_hypotheses", "_studies"),
    *("_api", "_verdict", "_plots", "plots", "_cli"),
]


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
    model = graph["_api", "model"]
    model -= {("_verdict", "verdict"), ("_verdict", "evidence")}  # in `Model.verdict`
    graph["_api", "posterior"].remove(("_api", "model"))  # the type of `Posterior.model`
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
        assert not {target[0] for target in targets} & {*forbidden}, layer


def test_every_public_name_has_a_docstring_of_its_own():
    for name in bh.__all__:
        thing = getattr(bh, name)
        assert thing.__doc__, name
        assert not thing.__doc__.startswith(f"{name}("), name  # which a dataclass makes up


def test_only_a_designs_own_files_know_which_design_it_is():
    own = r"_designs/|_data/|_nonparametric/|_studies/screen|_specification/stress_priors\.py"
    own += r"|_plots/(designs|trains|life_test|life_against_stress|probability)\.py"
    own += r"|_prediction/extrapolation\.py"
    telling = r"\b(Trials|Segments|(Train|Segment)Structure)\b|structure\.(trials|segments)\b"
    telling += r"|\bsegments_of|design\.name (==|!=|in)"
    for file in PACKAGE.rglob("*.py"):
        if not re.match(own, file.relative_to(PACKAGE).as_posix()):
            assert not re.search(telling, ast.unparse(without_docstrings(file))), file


def without_docstrings(file):
    tree = ast.parse(file.read_text(encoding="utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = ""
    return tree
