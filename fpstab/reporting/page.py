"""A view as HTML that holds everything it shows, and has no script."""

import base64
import io
from collections.abc import Callable

import jinja2
from matplotlib.figure import Figure

from fpstab.reporting.layout import View
from fpstab.reporting.summary import printable


def _image(draw: Callable[[], Figure]) -> str:
    """As an image, an SVG can neither run nor fetch anything."""
    svg = io.BytesIO()
    draw().savefig(svg, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("fpstab.reporting", "templates"),
    autoescape=True,
    finalize=printable,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["image"] = _image


def as_page(view: View) -> str:
    """A whole document."""
    return _TEMPLATES.get_template("page.html").render(view=view)


def as_fragment(view: View) -> str:
    """The same content for a notebook. Its styles touch nothing around it."""
    return _TEMPLATES.get_template("view.html").render(view=view)
