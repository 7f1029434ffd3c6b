"""The HTML page: one file, with its images inside it and no script."""

import base64
from importlib.resources import files

import jinja2

from gridtwostage.report.output.content import Page
from gridtwostage.report.output.folder import MARK

_TONES = {"kept": "good", "MISSED": "bad", "FAILED": "bad"}


def render_page(page: Page, images: dict[str, bytes], origin: dict[str, str]) -> bytes:
    """`images` holds a PNG for each chart's name. `origin` says which file this is, and what made it."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["tone"] = lambda text: _TONES.get(text.replace(":", " ").partition(" ")[0], "")
    template = environment.from_string(
        files("gridtwostage.report.output").joinpath("page.html").read_text("utf-8")
    )
    encoded = {name: base64.b64encode(data).decode() for name, data in images.items()}
    # A file's name may hold bytes that are not text.
    return template.render(page=page, images=encoded, origin=origin, mark=MARK).encode(errors="replace")
