"""A table as HTML."""

from importlib.resources import files

from jinja2 import Environment

from geosae.papers.figures import extents
from geosae.papers.table import Table


def as_html(table: Table, is_page: bool = True) -> str:
    """A page of its own, or else the part that a notebook shows."""
    source = files("geosae.papers").joinpath("table.html").read_text("utf-8")
    template = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(
        source
    )
    widths = [extents(table.figures(column)) for column in table.columns]
    return template.render(table=table, widths=widths, is_page=is_page) + "\n"
