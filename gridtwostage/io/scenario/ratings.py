"""The scenario's keys that set the ratings of lines."""

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.grid.feeder import Feeder
from gridtwostage.io.scenario.document import Document
from gridtwostage.io.scenario.schema import Positive, Section


class RatingKeys(Section):
    """Top-level keys of a scenario file."""

    line_limit_mva: Positive | None = None


def resolve_ratings(document: Document, spec: RatingKeys, feeder: Feeder) -> Floats:
    """The feeder's `limit_mva` under this scenario."""
    limits = np.where(np.isinf(feeder.limit_mva), spec.line_limit_mva or np.inf, feeder.limit_mva)
    limits[0] = np.inf  # no line feeds the substation
    return limits
