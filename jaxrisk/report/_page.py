"""One page: the answer, the plots, the detail, and what it takes to repeat the run."""

from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from jaxrisk._files import replacing
from jaxrisk.report._plots import Plot


def write_page(
    path: Path,
    title: str,
    parts: Sequence[Any],
    plots: Sequence[Plot],
    lists: Mapping[str, Sequence[str]],
) -> None:
    """``parts`` are paragraphs or formatted tables, of which the first is the answer."""
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    with replacing(path) as scratch:
        page = template.render(title=title, parts=parts, plots=plots, lists=lists)
        scratch.write_text(page, encoding="utf-8", errors="replace")
