"""Execute notebooks. Fail on an error, a deprecation warning, or a figure that is not stored."""

import argparse
import base64
import os
import re
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

HERE = Path(__file__).parent
# ArviZ's own use of a deprecated call in xarray is nothing that a notebook could mend.
WITHIN_ARVIZ = re.compile(r"(?m)^\S+[/\\]arviz\w*[/\\]\S+\.py:\d+: FutureWarning: Data.*$")
os.environ["TQDM_DISABLE"] = "1"  # a bar would stay in the stored output
os.environ["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"  # others store no figure


def execute(path):
    notebook = nbformat.read(path, as_version=4)
    folder = {"metadata": {"path": HERE}}
    client = NotebookClient(notebook, timeout=900, record_timing=False, resources=folder)
    client.extra_arguments = ["--log-level=ERROR"]
    client.execute()
    for output in outputs(notebook):
        if output.output_type == "stream":
            if re.search("(Deprecation|Future)Warning", WITHIN_ARVIZ.sub("", output.text)):
                raise SystemExit(f"{path.name}: {output.text}")
            # A warning starts with a path on the computer that ran it.
            output.text = re.sub(r"(?m)^\S+\.py:\d+: ", "", output.text)
    return notebook


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def figures_by_cell(notebook):
    return [
        sum("image/png" in output.get("data", {}) for output in cell.get("outputs", []))
        for cell in notebook.cells
    ]


def check_figures(path, executed):
    stored = figures_by_cell(nbformat.read(path, as_version=4))
    for cell, (kept, drawn) in enumerate(zip(stored, figures_by_cell(executed), strict=True)):
        if kept != drawn:
            raise SystemExit(
                f"{path.name}: cell {cell + 1} draws {drawn} figures, and stores {kept}. "
                "Store them with --update."
            )


def export(notebook, folder):
    """Print the text, and write the figures."""
    folder.mkdir(parents=True, exist_ok=True)
    figures = 0
    for output in outputs(notebook):
        data = output.get("data", {"text/plain": output.get("text")})
        if "image/png" in data:
            figures += 1
            (path := folder / f"figure_{figures}.png").write_bytes(
                base64.b64decode(data["image/png"])
            )
            print(f"Wrote {path}")
        else:
            print(data["text/plain"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="default: all")
    parser.add_argument("--update", action="store_true", help="store the outputs")
    parser.add_argument("--export", type=Path, metavar="FOLDER", help="print text, write figures")
    parser.add_argument("--skip", nargs="+", default=[], metavar="NAME", help="leave these out")
    options = parser.parse_args()
    for path in [HERE / name for name in options.names] or sorted(HERE.glob("*.ipynb")):
        if path.name in options.skip:
            continue
        start = time.perf_counter()
        notebook = execute(path)
        print(f"Ran {path.name} in {time.perf_counter() - start:.0f} s", flush=True)
        if options.update:
            nbformat.write(notebook, path)
        check_figures(path, notebook)
        if options.export:
            export(notebook, options.export)
