"""Pieces that messages share."""

import difflib
import math
from collections.abc import Iterable

_SHOWN_CHARS = 60
_NAMES_SHOWN = 12


def show(text: str) -> str:
    """The user's text, quoted, short, and with no control character to disturb a terminal."""
    return repr(text if len(text) <= _SHOWN_CHARS else text[:_SHOWN_CHARS] + "...")


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    folded = {name.casefold(): name for name in known}
    word = word[: 4 * _SHOWN_CHARS].casefold()
    # Units end the names here, so `rating` for `rating_mw` is the commonest slip.
    longer = [name for name in folded if name.startswith(word + "_")]
    matches = difflib.get_close_matches(word, longer or folded, n=1, cutoff=0 if longer else cutoff)
    return folded[matches[0]] if matches else None


def suggest(word: str, known: Iterable[str]) -> str:
    """The fix for an unknown name."""
    names = list(known)
    if match := nearest(word, names):
        return f"The nearest is {show(match)}"
    return f"Use one of {list_names(names)}" if names else "Remove it"


def count(number: int, noun: str) -> str:
    return f"{number} {noun}" + ("" if number == 1 else "s")


def list_names(names: list[str]) -> str:
    shown = ", ".join(names[:_NAMES_SHOWN])
    return shown if len(names) <= _NAMES_SHOWN else f"{shown} and {len(names) - _NAMES_SHOWN} more"


def money(value: float, scale: float) -> str:
    """With enough decimals to tell schemes apart at this problem's size."""
    return f"{value:,.{min(max(4 - math.floor(math.log10(scale)), 0), 12)}f}"
