"""What importing costs, and which way imports run."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

import bayes_hitting as bh

LAYERS = [
    "_laws",
    "_data",
    "_reading",
    "_specification",
    "_inference",
    "_comparison",
    "_studies",
    "_front",
    "_cli",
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
    assert not absent & set(
        run(f"import sys, bayes_hitting as bh; {code}; print(*sys.modules)").stdout.split()
    )


def test_a_fit_in_a_new_home_prints_no_warning(tmp_path):
    code = (
        "import bayes_hitting as bh; model = bh.Model(bh.datasets.motoneurone())\n"
        "model.mle(); model.sample(progressbar=False, random_seed=1); model.to_pymc()"
    )
    # ArviZ 0.x remembers in the cache folder whether it has warned today.
    assert run(code, XDG_CACHE_HOME=str(tmp_path)).stderr == ""


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    above = {*LAYERS[LAYERS.index(layer) + 1 :]}
    for file in (Path(bh.__file__).parent / layer).glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == 2:
                assert (node.module or "").split(".")[0] not in above, file


def test_every_public_name_exists_and_is_documented():
    manual = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    for name in bh.__all__:
        assert getattr(bh, name).__doc__
        assert name in manual
