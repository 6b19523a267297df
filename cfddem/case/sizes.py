"""Size distributions. Each becomes a `SizeCurve`, which counts particles whatever was stated."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from cfddem.arithmetic import Floats
from cfddem.case.base import NonNegative, Number, Positive, Table
from cfddem.case.form import SPHERE, Form
from cfddem.case.sieve import Grading, read_sieve_file
from cfddem.errors import InputError

_CLASSES = 2048
_TAIL = 3  # standard deviations
_FINEST_NORMAL = 0.2  # of the mean: the smallest particle sets the time step

Basis = Literal["number", "mass"]


@dataclass(frozen=True, eq=False)
class SizeCurve:
    """The share of the particles below each of some diameters. It is linear between them."""

    diameters: Floats
    shares: Floats
    by: Basis = "number"  # what was stated
    form: Form = SPHERE

    @classmethod
    def even(cls, low: float, high: float) -> Self:
        return cls(np.array([low, high]), np.array([0.0, 1.0]))

    @classmethod
    def of(cls, undersize: Callable[[Floats], Floats], low: float, high: float, by: Basis) -> Self:
        """The part from `low` to `high` of a cumulative distribution."""
        if low == high:
            return cls.even(low, high)
        diameters = np.geomspace(low, high, _CLASSES + 1)
        amounts = np.diff(undersize(diameters))
        if not (low < high and amounts.sum() > 1e-9):
            raise ValueError(f"next to nothing of the distribution lies from {low:g} to {high:g} m")
        if by == "mass":
            amounts /= _mean_volumes(diameters / high, SPHERE)
        return cls(diameters, _cumulative(amounts), by)

    def as_form(self, form: Form) -> Self:
        """The same statement about other bodies: a share of the mass is another count of them."""
        if self.by == "number" or form == self.form:
            return replace(self, form=form)
        masses = np.diff(self.shares) * _mean_volumes(self.diameters, self.form)
        counts = masses / _mean_volumes(self.diameters, form)
        return replace(self, shares=_cumulative(counts), form=form)

    @property
    def min(self) -> float:
        return float(self.diameters[0])

    @property
    def max(self) -> float:
        return float(self.diameters[-1])

    @property
    def mean(self) -> float:
        return float((np.diff(self.shares) * (self.diameters[1:] + self.diameters[:-1])).sum() / 2)

    @property
    def mean_volume(self) -> float:
        with np.errstate(over="raise"):
            return float((np.diff(self.shares) * _mean_volumes(self.diameters, self.form)).sum())

    def quantile(self, share: Floats) -> Floats:
        """The diameter below which `share` of the particles lie."""
        return np.interp(share, self.shares, self.diameters)


def _cumulative(amounts: Floats) -> Floats:
    shares = np.append(0.0, np.cumsum(amounts))
    return shares / shares[-1]


def _mean_volumes(diameters: Floats, form: Form) -> Floats:
    low, high = diameters[:-1], diameters[1:]
    if form.thickness:
        return math.pi / 12 * form.thickness * (low * low + low * high + high * high)
    return math.pi / 24 * (low + high) * (low * low + high * high)


def _normal_share(deviates: Floats) -> Floats:
    return np.array([math.erfc(-deviate / math.sqrt(2)) / 2 for deviate in deviates.tolist()])


class Distribution(Table):
    @model_validator(mode="after")
    def _has_particles(self) -> Self:
        low, high = getattr(self, "min", None), getattr(self, "max", None)
        if low and high and high < low:
            raise ValueError(f"max ({high:g}) must not be less than min ({low:g})")
        try:
            self.curve()
        except InputError as error:
            raise ValueError(str(error)) from None
        except ArithmeticError:
            raise ValueError("a value is too large to compute with; check the exponents") from None
        return self

    def curve(self) -> SizeCurve:
        raise NotImplementedError


class UniformSizes(Distribution):
    """Diameters spread evenly."""

    distribution: Literal["uniform"]
    min: Positive
    """m."""
    max: Positive
    """m."""
    by: Basis = "number"
    """What is spread evenly."""

    def curve(self) -> SizeCurve:
        if self.by == "number":
            return SizeCurve.even(self.min, self.max)
        return SizeCurve.of(lambda size: size / (self.max - self.min), self.min, self.max, self.by)


class NormalSizes(Distribution):
    """A normal distribution of the diameter, cut off at `min` and `max`."""

    distribution: Literal["normal"]
    mean: Positive
    """Before the cut, m."""
    standard_deviation: Positive
    """Before the cut, m."""
    min: Positive | None = None
    """m. Default: three deviations below the mean, but at least a fifth of the mean."""
    max: Positive | None = None
    """m. Default: three deviations above the mean."""
    by: Basis = "number"
    """What is distributed so."""

    def curve(self) -> SizeCurve:
        mean, deviation = self.mean, self.standard_deviation
        low = self.min or max(mean - _TAIL * deviation, _FINEST_NORMAL * mean)
        high = self.max or mean + _TAIL * deviation
        return SizeCurve.of(
            lambda size: _normal_share((size - mean) / deviation), low, high, self.by
        )


class LogNormalSizes(Distribution):
    """A normal distribution of the diameter's logarithm, cut off at `min` and `max`."""

    distribution: Literal["log-normal"]
    median: Positive
    """Before the cut, m."""
    geometric_standard_deviation: Annotated[Number, Field(gt=1)]
    """The ratio of the diameters at 84.1% and at 50%, before the cut."""
    min: Positive | None = None
    """m. Default: three deviations below the median."""
    max: Positive | None = None
    """m. Default: three deviations above the median."""
    by: Basis = "number"
    """What is distributed so."""

    def curve(self) -> SizeCurve:
        median, ratio = self.median, self.geometric_standard_deviation
        low, high = self.min or median / ratio**_TAIL, self.max or median * ratio**_TAIL
        return SizeCurve.of(
            lambda size: _normal_share(np.log(size / median) / math.log(ratio)), low, high, self.by
        )


class SieveSizes(Distribution):
    """A sieve analysis: a straight line between sieves, on a logarithmic axis of size."""

    distribution: Literal["sieve"]
    openings: tuple[NonNegative, ...] | None = None
    """Of the sieves, in any order, m. The pan is 0."""
    passing: tuple[NonNegative, ...] | None = None
    """The share that passes each sieve, in per cent or as a fraction."""
    retained: tuple[NonNegative, ...] | None = None
    """Instead of `passing`: what stays on each sieve, in any unit."""
    file: Path | None = None
    """Instead of the lists: a CSV file with the openings, and what passes or is retained."""
    min: Positive | None = None
    """m. Default: the finest sieve, or half of its opening if anything passes it."""
    max: Positive | None = None
    """m. Default: the coarsest sieve, or twice its opening if it retains anything."""
    by: Basis = "mass"
    """What the table gives."""

    def curve(self) -> SizeCurve:
        sizes, undersize = self._grading().closed(self.min, self.max)
        low, high = max(self.min or 0, sizes[0]), min(self.max or math.inf, sizes[-1])
        return SizeCurve.of(
            lambda size: np.interp(np.log(size), np.log(sizes), undersize), low, high, self.by
        )

    def _grading(self) -> Grading:
        if self.file and not (self.openings or self.passing or self.retained):
            return read_sieve_file(self.file)
        if self.file or not self.openings or bool(self.passing) == bool(self.retained):
            raise ValueError("give `openings` with either `passing` or `retained`, or a `file`")
        if self.passing:
            return Grading.from_passing(self.openings, self.passing)
        return Grading.from_retained(self.openings, self.retained or ())


Sizes = Annotated[
    UniformSizes | NormalSizes | LogNormalSizes | SieveSizes, Field(discriminator="distribution")
]
