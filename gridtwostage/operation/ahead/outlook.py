"""The total load and sun of the next day: from a forecast file, or else as they were the day before."""

import numpy as np

from gridtwostage.arrays import Bools, Floats
from gridtwostage.clock import DAY
from gridtwostage.io.tables.readers.forecast import Forecast
from gridtwostage.operation import tuning
from gridtwostage.problem.samples import Measurements
from gridtwostage.uncertainty.forecast import times_of

# A profile has a row of load and sun for each of these parts of the day in UTC, or NaN. It is stored.
PROFILE_STEPS = 144


def _part_of_day(seconds: Floats) -> np.ndarray:
    return (seconds % DAY * PROFILE_STEPS // DAY).astype(np.int64)


def updated_profile(profile: Floats | None, rows: Measurements) -> Floats:
    """With the means of these rows in place of the day before's."""
    profile = np.full((PROFILE_STEPS, 2), np.nan) if profile is None else profile.copy()
    seconds = times_of(rows)
    recent = seconds > seconds[-1] - DAY * (1 - 1 / PROFILE_STEPS)
    parts, values = _part_of_day(seconds[recent]), rows.totals()[recent]
    counts = np.bincount(parts, minlength=PROFILE_STEPS)
    for column in range(2):
        np.divide(
            np.bincount(parts, values[:, column], PROFILE_STEPS),
            counts,
            out=profile[:, column],
            where=counts > 0,
        )
    return profile


def _has_past(seconds: Floats, profile: Floats) -> Bools:
    apart = _part_of_day(seconds)[:, None] - np.flatnonzero(np.isfinite(profile[:, 0]))
    away = np.abs((apart + PROFILE_STEPS // 2) % PROFILE_STEPS - PROFILE_STEPS // 2)
    return (away <= tuning.PROFILE_GAP).any(axis=1)


def outlook_notes(seconds: Floats, profile: Floats, forecast: Forecast) -> list[str]:
    """What the look ahead assumes where it has neither a forecast nor a past."""
    unknown = np.isnan(forecast.at(seconds)) & ~_has_past(seconds, profile)[:, None]
    assumed = ("the load is held constant", "solar power falls to zero by sunset")
    return [
        f"the look ahead has no forecast or history for {hours.mean():.0%} of the next day, so there {text}"
        for hours, text in zip(unknown.T, assumed, strict=True)
        if hours.any()
    ]


def outlook(seconds: Floats, now: Floats, profile: Floats, forecast: Forecast) -> Floats:
    """Steps × (load, sun). How the present differs from the forecast fades over the next hours."""
    ahead = (seconds - seconds[0])[:, None]
    # With no past, the load stays and the sun sets.
    usual = now * np.exp(-ahead / [np.inf, tuning.SUNSET_SECONDS])
    if (is_known := _has_past(seconds, profile)).any():
        known, parts = np.flatnonzero(np.isfinite(profile[:, 0])), _part_of_day(seconds)
        before = [np.interp(parts, known, column, period=PROFILE_STEPS) for column in profile[known].T]
        usual = np.where(is_known[:, None], np.transpose(before), usual)
    usual = np.where(np.isnan(given := forecast.at(seconds)), usual, given)
    return np.maximum(usual + (now - usual[0]) * np.exp(-ahead / tuning.FADING_SECONDS), [-np.inf, 0.0])


def least_outlook(seconds: Floats, totals: Floats, profile: Floats, forecast: Forecast) -> Floats:
    """For each step, the net load that will surely come. `totals` are those of `outlook`.

    Whatever was not foreseen is taken to end after the first step. Where neither the forecast nor the day
    before tells, the load is the lowest on record, and the sun the highest.
    """
    usual = profile[_part_of_day(seconds)]
    usual = np.where(np.isnan(usual), [np.nanmin(profile[:, 0]), np.nanmax(profile[:, 1])], usual)
    usual = np.where(np.isnan(given := forecast.at(seconds)), usual, given)
    expected = totals[:, 0] - totals[:, 1]
    return np.append(expected[0], np.minimum(expected, usual[:, 0] - usual[:, 1])[1:])
