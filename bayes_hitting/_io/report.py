"""What an analysis found, as text, JSON or one self-contained HTML page."""

import base64
import html
import io
import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from .. import __version__
from .._display import Block, Heading, as_html, cautions, folded
from .._errors import InputError, printable

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 58rem; margin: 2rem auto; padding: 0 1rem;
       color: #1a1a1a; background: white; overflow-wrap: anywhere }
h3 { margin-top: 2rem; border-bottom: 1px solid #ccc }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; display: block;
        overflow-x: auto }
td, th { padding: .15rem .7rem; text-align: right; white-space: nowrap }
tbody th, tbody th + td:last-child { text-align: left }
tbody tr:nth-child(odd) { background: #f3f5f7 }
details { margin-top: 1rem }
summary { cursor: pointer; font-weight: 600 }
figure { display: inline-block; margin: .6rem .4rem; vertical-align: top; max-width: 100% }
img { max-width: 100% }
figcaption, footer { color: #555; font-size: .85rem; max-width: 27rem }
"""


class Plot:
    """A deferred call of a function in `plots`, which is slow to import and only HTML needs."""

    def __init__(self, function: str, *arguments: object) -> None:
        self.function = function
        self.arguments = arguments


@dataclass
class Report:
    title: str
    details: list[Block] = field(default_factory=list)
    verdict: list[Block] = field(default_factory=list)
    # Builds the short form from a phrase that says where to find the rest.
    summary: Callable[[str], list[Block]] | None = None
    record: dict[str, Any] = field(default_factory=dict)
    plots: dict[str, Plot] = field(default_factory=dict)  # by caption
    save: Callable[[str], None] | None = None
    plain: str | None = None  # printed in place of the blocks
    warnings: list[str] = field(default_factory=list)

    def blocks(self) -> list[Block]:
        if self.warnings:
            warnings = [Heading("Warnings"), *cautions(self.warnings)]
        else:
            warnings = []
        details = [Heading(self.title), *self.details]
        if self.verdict:
            return [*self.verdict, *warnings, *details]
        return [*details, *warnings]

    def json(self) -> str:
        return json.dumps(_plain(self.record | {"warnings": self.warnings}), indent=2)

    def page(self, plots: ModuleType) -> str:
        title = html.escape(printable(self.title))
        findings = as_html([*self.verdict, *cautions(self.warnings)])
        details = as_html([Heading("Data and model"), *self.details])
        figures = [_figure(caption, plot, plots) for caption, plot in self.plots.items()]
        if self.summary is None:
            body = findings + "".join(figures) + details
        else:
            body = as_html(self.summary("below")) + "".join(figures[:1])
            body += folded("All findings and warnings", findings)
            if figures[1:]:
                body += folded("More plots", "".join(figures[1:]))
            body += folded("The fits", details)
        return (
            '<!doctype html><html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>"
            f"{body}<footer><p>bayes_hitting {__version__}</p></footer>"
            "</body></html>\n"
        )


def fields(result: object, *names: str) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names}


def _plain(value: Any) -> Any:
    """Convert a value to plain JSON data. NaN and infinity become null, as JSON has neither."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("index")
    if isinstance(value, pd.Series | dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def _figure(caption: str, plot: Plot, plots: ModuleType) -> str:
    import matplotlib.pyplot as plt

    try:
        figure = getattr(plots, plot.function)(*plot.arguments).figure
    except InputError as refusal:
        return f"<p>{html.escape(str(refusal))}</p>"
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=140)
    plt.close(figure)
    caption = html.escape(caption)
    data = base64.b64encode(image.getvalue()).decode()
    return (
        f'<figure><img alt="{caption}" width="{figure.get_figwidth() * 80:.0f}" '
        f'src="data:image/png;base64,{data}"><figcaption>{caption}</figcaption></figure>'
    )
