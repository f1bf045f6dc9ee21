"""The site. Its source is the repository's root, so that links work as in a repository browser."""

import logging
import shutil
from pathlib import Path

from bayes_hitting import __version__

# Each heading of the sidebar, with its folder and its pages.
SECTIONS = {
    "Guides": (
        "docs/guides",
        "pymc designs data results covariates response spike_trains clinical life_tests "
        "maintenance diffusions",
    ),
    "Notebooks": ("notebooks", "*"),
    "Background": ("docs/background", "model numerics calibration speed"),
    "Reference": ("docs/reference", "api docstrings cli warnings file_format glossary"),
    "The project": (".", "CHANGES CONTRIBUTING docs/architecture"),
}

project, release = "bayes_hitting", __version__
root_doc = "README"
include_patterns = ["*.md", "docs/**.md", "docs/**.rst", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build", "dist"]
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx-mathjax-offline",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # `make notebooks` runs them

default_role = "py:obj"
add_module_names = False
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in the user's terms
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_show_copyright = html_copy_source = False
html_show_search_summary = False  # a page that is opened as a file may not fetch another
smartquotes = False  # arguments in quotes must stay as they are typed

for library in ("arviz", "pytensor"):  # they chatter when autodoc imports them
    logging.getLogger(library).addHandler(logging.NullHandler())
    logging.getLogger(library).propagate = False


def add_contents(app, name, source):
    """The README does not hold these directives, which a repository browser would show as code."""
    if name == root_doc:
        for caption, (folder, pages) in SECTIONS.items():
            entries = "\n".join(Path(folder, page).as_posix() for page in pages.split())
            source[0] += (
                f"\n```{{toctree}}\n:hidden:\n:glob:\n:caption: {caption}\n{entries}\n```\n"
            )


def add_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
