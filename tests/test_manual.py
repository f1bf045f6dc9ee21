"""The manual's own tools, and what the site's build does not check."""

import ast
import json
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import bayes_hitting as bh

ROOT = Path(__file__).parents[1]
EXAMPLES = runpy.run_path(ROOT / "docs" / "examples.py")


SHOWN = "469 intervals; p = 0.001; ratio 2.05 (1.52 to 2.5)"
ERRORS = [0, 0, 0, 0.01, 0.1]  # only the limits are sampled


@pytest.mark.parametrize(
    ("old", "new", "agrees"),
    [
        ("; ratio", ";\nratio", True),
        ("2.05", "2.06", True),
        ("1.52 to 2.5", "1.57 to 3", True),
        ("0.001", "0.9", False),
        ("0.001", "0.002", False),
        ("469", "468", False),
        ("2.05", "2.07", False),
        ("1.52", "1.6", False),
        ("2.5)", "3.2)", False),
        ("ratio", "rate", False),
        ("2.05", "nan", False),
        (SHOWN, "", False),
    ],
)
def test_each_number_of_an_output_has_its_own_tolerance(old, new, agrees):
    assert EXAMPLES["agrees"](SHOWN, SHOWN.replace(old, new), ERRORS) == agrees


def test_monte_carlo_errors_are_measured_with_other_seeds(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\nrandom_seed=1\nprint(7, random_seed)\n```\n\n```text\n7 1\n```\n")
    errors = EXAMPLES["monte_carlo_errors"](page, list(EXAMPLES["outputs_of"](page)))
    assert errors == [[0, pytest.approx(np.std([1, *EXAMPLES["OTHER_SEEDS"]], ddof=1), abs=0.05)]]


def test_a_pages_blocks_run_in_order_and_their_outputs_are_stored(tmp_path):
    page = tmp_path / "page.md"
    blocks = ["sh\necho 6 > six", "python\nimport pathlib\nsix = pathlib.Path('six').read_text()"]
    blocks += ["python\nprint(7 * int(six))", "text\nold\nlines", "python\nprint('not shown')"]
    page.write_text(text := "".join(f"```{block}\n```\n\n" for block in blocks))
    EXAMPLES["store"](page, list(EXAMPLES["outputs_of"](page)))
    assert page.read_text() == text.replace("old\nlines", "42")


def draws(source):
    """Whether a notebook's cell calls a plot, outside the functions that it defines."""
    statements = [x for x in ast.parse(source).body if not isinstance(x, ast.FunctionDef)]
    calls = [x for each in statements for x in ast.walk(each) if isinstance(x, ast.Call)]
    return any(re.search(r"plot|errorbar|legend", ast.unparse(call.func)) for call in calls)


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda x: x.name)
def test_each_plotting_cell_has_a_stored_figure(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    plotting = [x for x in cells if x["cell_type"] == "code" and draws("".join(x["source"]))]
    assert plotting
    for cell in plotting:
        assert any("image/png" in x.get("data", {}) for x in cell["outputs"]), cell["source"]


def public_names():
    """The manual lists the data sets one by one."""
    return set(bh.__all__) - {"datasets"} | {f"datasets.{name}" for name in bh.datasets.__all__}


def test_the_reference_has_every_public_name():
    reference = (ROOT / "docs" / "reference" / "docstrings.rst").read_text(encoding="utf-8")
    documented = set(re.findall(r"(?m)^\.\. auto\w+:: (?:bayes_hitting\.)?(\S+)$", reference))
    assert public_names() <= documented


def test_the_citation_is_of_this_version():
    assert f"\nversion: {bh.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
