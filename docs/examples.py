"""Run the code blocks of the README and the docs, and compare what they print with what they show.

The blocks of a page run in order, in one namespace and in an empty folder. A `text` block directly
after a `python` block is its output.
"""

import argparse
import contextlib
import io
import os
import re
import subprocess
import sys
import tempfile
import textwrap
import time
import types
import warnings
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).resolve().parents[1]
NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
# Draws differ between machines, so a number may be off by this share of its line's largest. That is
# about four Monte Carlo errors for the least precise figure, the upper limit of a life.
TOLERANCE = 0.2
WIDTH = 80


def agrees(shown, printed):
    """The words must be the same, and the numbers close."""
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    found = (float(x) for x in NUMBER.findall(printed))
    for line in shown.splitlines():
        numbers = [float(x) for x in NUMBER.findall(line)]
        allowed = TOLERANCE * max(map(abs, numbers), default=0)
        if any(abs(number - next(found)) > allowed for number in numbers):
            return False
    return True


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


def outputs_of(page):
    """Run the page, and yield each output block with what was really printed."""
    tokens = MarkdownIt().parse(page.read_text(encoding="utf-8"))
    module = sys.modules["example"] = types.ModuleType("example")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for token, following in zip(tokens, [*tokens[1:], None], strict=True):
            if token.type == "fence" and token.info == "sh":
                run_shell(token.content)
            elif token.type == "fence" and token.info == "python":
                code = (
                    "\n" * (token.map[0] + 1) + token.content
                )  # a traceback gives the page's line
                printed = run_python(code, str(page), vars(module))
                if following and following.type == "fence" and following.info == "text":
                    yield following, printed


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
    os.environ |= {"MPLBACKEND": "Agg", "TQDM_DISABLE": "1", "COLUMNS": str(WIDTH)}
    warnings.filterwarnings("error", category=DeprecationWarning, module="example")

    outdated = []
    for page in options.pages or [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        start, outputs = time.perf_counter(), list(outputs_of(page.resolve()))
        print(f"Ran {page.name} in {time.perf_counter() - start:.0f} s", flush=True)
        if options.update:
            store(page, outputs)
            continue
        outdated += [
            f"{page.name}, line {block.map[0] + 1}, now prints:\n{printed}"
            for block, printed in outputs
            if not agrees(block.content, printed)
        ]
    sys.exit("\n".join(outdated) or 0)


if __name__ == "__main__":
    main()
