"""A fixed set of people who stand for all: when each drinks, and how much."""

from __future__ import annotations

import functools

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.impacts import surveys

DRINKING_HOURS = (7, 9.5, 12, 15, 18)
_PEOPLE, _LATTICE = 16381, (1, 3657, 6753)
"""Person `p` has the percentiles `p * _LATTICE / _PEOPLE`, which are spread evenly over the three meals."""
_CROWDING = 0.6
_FINE = 1 << 16


def spline(x: Floats, y: Floats, at: Floats) -> Floats:
    """Cubic, with at each end the third derivative of the cubic through the last four points."""
    width, slope, count = np.diff(x), np.diff(y) / np.diff(x), len(x)
    system, known, inner = np.zeros((count, count)), np.zeros(count), np.arange(1, count - 1)
    system[inner, inner - 1], system[inner, inner + 1] = width[:-1], width[1:]
    system[inner, inner], known[inner] = 2 * (width[:-1] + width[1:]), 6 * np.diff(slope)
    third = np.diff(np.diff(slope) / (x[2:] - x[:-2])) / (x[3:] - x[:-3])
    system[0, :2] = system[-1, -2:] = -1, 1
    known[[0, -1]] = 6 * (width[[0, -1]] * third[[0, -1]])
    bend = np.linalg.solve(system, known).round(12)  # so that no machine's round-off reaches a result
    piece = (np.searchsorted(x, at) - 1).clip(0, count - 2)
    t, h, left, right = at - x[piece], width[piece], bend[piece], bend[piece + 1]
    values: Floats = y[piece] + t * (
        slope[piece] - h * (2 * left + right) / 6 + t * (left / 2 + t * (right - left) / (6 * h))
    )
    return values


def _distribution(percentiles: Floats, quantiles: Floats) -> Floats:
    """Equally likely values, in order."""
    return np.sort(spline(percentiles, quantiles, (np.arange(_FINE) + 0.5) * (100 / _FINE)))


@functools.cache
def daily_litres() -> Floats:
    """Equally likely volumes, in order."""
    return _distribution(surveys.VOLUME_PERCENTILES, surveys.LITRES_A_DAY)


@functools.cache
def atus_people() -> tuple[Floats, Floats]:
    """The hours by [person, drink], which may pass 24, and the share of all that each person stands for.

    People drink at three meals, and midway between them.
    """
    even = (np.outer(_LATTICE, np.arange(_PEOPLE)) % _PEOPLE + 0.5) / _PEOPLE
    # More of them keep unusual hours, and count for less, so that an incident at night is as well measured.
    shares = even + _CROWDING * (even * even * (3 - 2 * even) - even)
    weights = (1 + _CROWDING * (6 * even * (1 - even) - 1)).prod(axis=0)
    meals = [_distribution(surveys.MEAL_PERCENTILES, surveys.FIRST_MEAL)[(shares[0] * _FINE).astype(int)]]
    for share, limits, columns in zip(shares[1:], surveys.MEAL_BEFORE, surveys.LATER_MEALS, strict=True):
        before, meal = meals[-1], np.zeros(_PEOPLE)
        for column, quantiles in enumerate(columns):
            who = np.searchsorted(limits, before, "right") == column
            hours = _distribution(surveys.MEAL_PERCENTILES, quantiles)
            # To draw again until a meal is not before the last one is to draw from the hours that are left.
            first = np.searchsorted(hours, before[who])
            meal[who] = hours[first + (share[who] * (_FINE - first)).astype(int)]
        meals += [(before + meal) / 2, meal]
    return np.column_stack(meals), weights / weights.sum()
