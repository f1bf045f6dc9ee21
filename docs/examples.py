"""Run the code blocks of the README and the docs, and compare what they print with what they show.

The blocks of a page run in order, in one namespace and in an empty folder. A `text` block directly
after a `python` block is its output.

The words must be the same. A whole number must be too, and any other may be off by one in its last
digit. Draws differ between machines, so a number that depends on them is also allowed its own Monte
Carlo error. `--update` measures that by running the page with other seeds, and stores it.
"""

import argparse
import contextlib
import io
import json
import math
import os
import re
import statistics
import subprocess
import sys
import tempfile
import textwrap
import time
import types
import warnings
from decimal import Decimal
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).resolve().parents[1]
# For each page that samples: for each of its outputs, the standard deviation of each number.
ERRORS = ROOT / "docs" / "example_errors.json"
NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
SEED = re.compile(r"random_seed=1\b")
OTHER_SEEDS = range(2, 17)
ALLOWED_ERRORS = 4 * math.sqrt(2)  # four standard errors of the difference between two runs
WIDTH = 80


def words_of(text):
    return NUMBER.sub("#", text).split()


def rounding_of(number):
    """Return what rounding may change. Trailing zeros are not printed, so 0.001 may be 0.0010."""
    if not re.search("[.e]", number):
        return 0
    _, digits, exponent = Decimal(number).as_tuple()
    if len(digits) == 1:
        exponent -= 1
    return 1.001 * 10.0**exponent


def agrees(shown, printed, errors=None):
    """`errors` has the Monte Carlo error of each number. By default none involves sampling."""
    if words_of(shown) != words_of(printed):
        return False
    old, new = NUMBER.findall(shown), NUMBER.findall(printed)
    if errors is None:
        errors = [0] * len(old)
    if len(errors) != len(old):
        return False
    return all(
        abs(float(was) - float(now)) <= rounding_of(was) + ALLOWED_ERRORS * error
        for was, now, error in zip(old, new, errors, strict=True)
    )


def run_python(code, where, namespace):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(code, where, "exec"), namespace)
    return printed.getvalue()


def run_shell(code):
    # A make target only has to exist: it would build an environment of its own, and CI runs it.
    script = f'make() {{ command make --dry-run -C "$ROOT" "$@"; }}\n{code}'
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"ROOT": str(ROOT), "PATH": path}
    subprocess.run(["bash", "-ec", script], env=environment, check=True, stdout=subprocess.DEVNULL)


def outputs_of(page, other_seed=None):
    """Run the page, and yield each output block with what was really printed."""
    tokens = MarkdownIt().parse(page.read_text(encoding="utf-8"))
    blocks = [
        (token, following if following and following.info == "text" else None)
        for token, following in zip(tokens, [*tokens[1:], None], strict=True)
        if token.info == "python" or (token.info == "sh" and other_seed is None)
    ]
    while other_seed is not None and blocks and blocks[-1][1] is None:  # only the outputs matter
        blocks.pop()
    module = sys.modules["example"] = types.ModuleType("example")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for token, output in blocks:
            if token.info == "sh":
                run_shell(token.content)
                continue
            code = "\n" * (token.map[0] + 1) + token.content  # a traceback gives the page's line
            if other_seed is not None:
                code = SEED.sub(f"random_seed={other_seed}", code)
            printed = run_python(code, str(page), vars(module))
            if output is not None:
                yield output, printed


def monte_carlo_errors(page, outputs):
    """Return the standard deviation over seeds of each number of each output."""
    runs = [outputs, *(list(outputs_of(page, seed)) for seed in OTHER_SEEDS)]
    errors = []
    for (block, first), *others in zip(*runs, strict=True):
        alike = [printed for _, printed in others if words_of(printed) == words_of(first)]
        if len(alike) < len(others):
            sys.exit(
                f"{page.name}, line {block.map[0] + 1}: {len(others) - len(alike)} of "
                f"{len(others)} other seeds print other words. Show a steadier output."
            )
        numbers = [map(float, NUMBER.findall(printed)) for printed in (first, *alike)]
        errors.append([float(f"{statistics.stdev(x):.2g}") for x in zip(*numbers, strict=True)])
    return errors


def store_errors(errors):
    pages = (
        f"{json.dumps(page)}: [\n" + ",\n".join(f"  {json.dumps(x)}" for x in outputs) + "\n]"
        for page, outputs in sorted(errors.items())
    )
    ERRORS.write_text("{\n" + ",\n".join(pages) + "\n}\n", encoding="utf-8")


def store(page, outputs):
    lines = page.read_text(encoding="utf-8").split("\n")
    for block, printed in reversed(outputs):
        wrapped = (textwrap.wrap(line, WIDTH) or [""] for line in printed.splitlines())
        lines[block.map[0] + 1 : block.map[1] - 1] = [line for part in wrapped for line in part]
    page.write_text("\n".join(lines), encoding="utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="default: all")
    parser.add_argument("--update", action="store_true", help="store the outputs")
    options = parser.parse_args()
    os.environ |= {"MPLBACKEND": "Agg", "COLUMNS": str(WIDTH)}
    warnings.filterwarnings("error", category=DeprecationWarning, module="example")

    errors = json.loads(ERRORS.read_text(encoding="utf-8"))
    outdated = []
    for page in options.pages or [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]:
        start, outputs = time.perf_counter(), list(outputs_of(page.resolve()))
        print(f"Ran {page.name} in {time.perf_counter() - start:.0f} s", flush=True)
        if options.update:
            errors.pop(page.name, None)
            if outputs and SEED.search(page.read_text(encoding="utf-8")):
                errors[page.name] = monte_carlo_errors(page.resolve(), outputs)
            store(page, outputs)
            store_errors(errors)
            continue
        own_errors = errors.get(page.name, [None] * len(outputs))
        outdated += [
            f"{page.name}, line {block.map[0] + 1}, now prints:\n{printed}"
            for (block, printed), of_numbers in zip(outputs, own_errors, strict=True)
            if not agrees(block.content, printed, of_numbers)
        ]
    sys.exit("\n".join(outdated) or 0)


if __name__ == "__main__":
    main()
