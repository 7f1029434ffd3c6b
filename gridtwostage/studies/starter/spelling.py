"""Names, numbers and comments as the starter's YAML has them."""

import math
import textwrap

import numpy as np
import yaml


def quote(text: str) -> str:
    """Any text as one line of YAML."""
    quoted = yaml.safe_dump(text, default_style='"', allow_unicode=True, width=math.inf).rstrip("\n")
    return quoted.replace("\N{NO-BREAK SPACE}", "\\_")  # the reader mends bare ones, as pasted text


def number(value: float) -> str:
    return np.format_float_positional(value, precision=9, fractional=False, trim="-")


def comment(text: str) -> list[str]:
    return textwrap.wrap(text, 106, initial_indent="  # ", subsequent_indent="  # ")
