"""The manual's own tools, and what the site's build does not check."""

import re
import runpy
from pathlib import Path

import pytest

import bayes_hitting as bh

ROOT = Path(__file__).parents[1]
EXAMPLES = runpy.run_path(ROOT / "docs" / "examples.py")


@pytest.mark.parametrize(
    ("printed", "agrees"),
    [
        ("ratio 1.9 (1.4 to\n2.6)\np = 0.001", True),
        ("ratio 1.2 (1.5 to 2.5)\np = 0.001", False),
        ("ratio 2 (1.5 to 2.5)\np = 0.002", False),
        ("rate 2 (1.5 to 2.5)\np = 0.001", False),
        ("ratio nan (1.5 to 2.5)\np = 0.001", False),
        ("", False),
    ],
)
def test_an_output_must_keep_its_words_and_nearly_its_numbers(printed, agrees):
    assert EXAMPLES["agrees"]("ratio 2 (1.5 to 2.5)\np = 0.001", printed) == agrees


def test_a_pages_blocks_run_in_order_and_their_outputs_are_stored(tmp_path):
    page = tmp_path / "page.md"
    blocks = ["sh\necho 6 > six", "python\nimport pathlib\nsix = pathlib.Path('six').read_text()"]
    blocks += ["python\nprint(7 * int(six))", "text\nold\nlines", "python\nprint('not shown')"]
    page.write_text(text := "".join(f"```{block}\n```\n\n" for block in blocks))
    EXAMPLES["store"](page, list(EXAMPLES["outputs_of"](page)))
    assert page.read_text() == text.replace("old\nlines", "42")


def test_the_reference_has_every_public_name():
    reference = (ROOT / "docs" / "reference.rst").read_text(encoding="utf-8")
    documented = " ".join(re.findall(r"\.\. auto\w+:: (\S+)", reference))
    assert set(bh.__all__) <= set(re.findall(r"\w+", documented))


def test_the_citation_is_of_this_version():
    assert f"\nversion: {bh.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
