"""The scenario's keys that set the ratings of lines and transformers."""

import math
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, ValidationError, ValidatorFunctionWrapHandler, WrapValidator

from gridtwostage.arrays import Floats
from gridtwostage.grid.base import BaseFeeder
from gridtwostage.io.scenario.document import Document
from gridtwostage.io.scenario.schema import Invalid, Positive, Section
from gridtwostage.messages import list_names, show, suggest

NO_RATING = "none"


def _rating(value: Any, as_positive: ValidatorFunctionWrapHandler) -> Any:
    if str(value).lower() == NO_RATING:
        return math.inf
    try:
        return as_positive(value)
    except ValidationError:
        fix = f"Give a figure in MVA above 0, or `{NO_RATING}` for no limit"
        raise Invalid(f"{show(str(value))} is not a rating", fix) from None


def _by_line(value: Any) -> Any:
    if not isinstance(value, dict):
        fix = f"Write it like {{mill - farm: 2.5, farm - barn: {NO_RATING}}}"
        raise Invalid("expected lines with their ratings", fix)
    # As everywhere, `null` undoes what an extended scenario has set.
    return {line: rating for line, rating in value.items() if rating is not None}


Ratings = Annotated[dict[str, Annotated[Positive, WrapValidator(_rating)]], BeforeValidator(_by_line)]


class RatingKeys(Section):
    """Top-level keys of a scenario file."""

    line_limit_mva: Positive | None = None
    ratings_mva: Ratings = Field(default_factory=dict)


def resolve_ratings(document: Document, spec: RatingKeys, feeder: BaseFeeder) -> Floats:
    """The feeder's `limit_mva` under this scenario. A line's conductors share its rating."""
    places = feeder.terminals
    limits = np.where(
        np.isinf(feeder.limit_mva), (spec.line_limit_mva or np.inf) * places.line_share, feeder.limit_mva
    )
    limits[places.line_start < 0] = np.inf
    for line, key in _find_lines(document, spec, feeder).items():
        own = feeder.lines[line]
        limits[own] = spec.ratings_mva[key] * places.line_share[own]
    return limits


def rating_notes(feeder: BaseFeeder, limit_mva: Floats) -> tuple[str, ...]:
    """A warning if `limit_mva` lets a plan load a line beyond the feeder's own rating."""
    own_mva, raised = (
        feeder.limit_mva / feeder.terminals.line_share,
        limit_mva > feeder.limit_mva * (1 + 1e-9),
    )
    lifted = list(
        dict.fromkeys(
            f"{feeder.line_name(n)} ({own_mva[n]:.3g} MVA)" for n in np.flatnonzero(raised).tolist()
        )
    )
    note = f"`ratings_mva` lifts these ratings, so a plan may overload their lines: {list_names(lifted)}."
    return (note,) if lifted else ()


def line_finder(document: Document, feeder: BaseFeeder) -> Callable[..., str]:
    """A function from a name and its place in the document to the line that it names.

    A line goes by its two ends in either order, or by the bus that it feeds.
    """
    by_ends, places, known = feeder.lines, feeder.terminals, dict[str, str]()
    for line, (n, *_) in by_ends.items():
        start, end = places.line_start[n], places.bus[n]
        known |= {feeder.buses[end]: line} if start == feeder.parent[end] else {}
        known[f"{feeder.buses[end]} - {feeder.buses[start]}"] = line
    known |= {line: line for line in by_ends}

    def find(name: str, *place: str | int) -> str:
        if name not in known:
            cause = f"unknown line {show(name)}: name one by its ends, as `from - to`, or by the bus it feeds"
            raise document.error(list(place), cause, suggest(name, by_ends if "-" in name else known))
        return known[name]

    return find


def _find_lines(document: Document, spec: RatingKeys, feeder: BaseFeeder) -> dict[str, str]:
    """The key that names each line."""
    if not spec.ratings_mva:
        return {}
    find, found = line_finder(document, feeder), dict[str, str]()
    for key in spec.ratings_mva:
        if (first := found.setdefault(find(key, "ratings_mva", key), key)) != key:
            cause = f"{show(first)} and {show(key)} are the same line"
            raise document.error(["ratings_mva", key], cause, "Keep one, or spell them alike")
    return found
