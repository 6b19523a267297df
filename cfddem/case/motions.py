"""How the container and its walls move."""

import itertools
import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, PrivateAttr, Tag, model_validator

from cfddem.arithmetic import Floats
from cfddem.case.base import ZERO, Direction, NonNegative, Number, Point, Positive, Table

# A ramp shorter than this, in cycles, is a step: its slope would only magnify rounding.
_SHORTEST_RAMP = 1e-6

Gamma = Annotated[
    Annotated[NonNegative, Tag("constant")]
    | Annotated[tuple[tuple[NonNegative, NonNegative], ...], Field(min_length=1), Tag("rows")],
    Discriminator(lambda value: "rows" if isinstance(value, list | tuple) else "constant"),
]


class Vibration(Table):
    """Moves by amplitude * sin(2 pi frequency t). Give `amplitude` or `gamma`."""

    type: Literal["vibration"]
    amplitude: Point | None = None
    """Peak displacement, m."""
    gamma: Gamma | None = None
    """Peak acceleration over gravity, or rows of a time and that: linear between rows, held
    outside them, and a step at a repeated time. Corners and steps are rounded over one cycle."""
    frequency: Positive
    """Hz."""
    direction: Direction | None = None
    """Of the first stroke, with `gamma`. Default: against gravity."""
    time_unit: Literal["second", "cycle"] = "second"
    """Of the times in `gamma`."""

    _gravity: Point = PrivateAttr(default=ZERO)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.amplitude is None and self.gamma is None:
            raise ValueError("give `gamma`, the peak acceleration over gravity, or `amplitude`")
        if self.amplitude and self.gamma is not None:
            raise ValueError("`amplitude` and `gamma` both give the strength; keep one")
        if self.amplitude and self.direction:
            raise ValueError("`amplitude` has its own direction; remove `direction`")
        if isinstance(self.gamma, tuple):
            for (earlier, _), (later, _) in itertools.pairwise(self.gamma):
                if later < earlier:
                    raise ValueError(
                        f"the times in `gamma` must not fall, but {later:g} follows {earlier:g}; "
                        "each row is [time, gamma]"
                    )
        return self

    def under(self, gravity: Point) -> Self:
        """A copy that knows the gravity which `gamma` is measured in."""
        if self.gamma is not None and not any(gravity):
            raise ValueError(
                "`gamma` is measured in gravity, and there is none; add domain.gravity = "
                "[0, 0, -9.81], or give `amplitude`"
            )
        vibration = self.model_copy()
        vibration._gravity = gravity
        return vibration

    @property
    def angular_frequency(self) -> float:
        return 2 * math.pi * self.frequency

    @property
    def varies(self) -> bool:
        return isinstance(self.gamma, tuple)

    @property
    def gammas(self) -> list[float]:
        """Every value that `gamma` gives."""
        if isinstance(self.gamma, tuple):
            return [value for _, value in self.gamma]
        return [] if self.gamma is None else [self.gamma]

    @property
    def unit_amplitude(self) -> Floats:
        """The amplitude at a `gamma` of 1, or the one given."""
        if self.amplitude:
            return np.array(self.amplitude)
        direction = np.array(self.direction or np.negative(self._gravity))
        length = math.hypot(*self._gravity) / self.angular_frequency**2
        return direction / math.hypot(*direction) * length

    @property
    def largest_amplitude(self) -> Floats:
        return self.unit_amplitude * max(self.gammas, default=1.0)

    @property
    def rows(self) -> Floats:
        """For a `gamma` that varies: time, value and slope from then on, and the jump in each."""
        if not isinstance(self.gamma, tuple):
            return np.zeros((0, 5))
        times, values = np.array(self.gamma).T
        times = times / self.frequency if self.time_unit == "cycle" else times
        durations, rises = np.diff(times, append=math.inf), np.diff(values, append=values[-1])
        is_step = durations * self.frequency < _SHORTEST_RAMP
        slopes = rises / np.where(is_step, math.inf, durations)
        jumps = np.roll(rises * is_step, 1)
        return np.column_stack([times, values, slopes, jumps, np.diff(slopes, prepend=0.0)])


class RigidRotation(Table):
    """A turning as one body about an axis, by the right-hand rule."""

    point: Point
    """A point on the axis, m."""
    axis: Direction
    """The direction of the axis."""
    angular_velocity: Number
    """rad/s."""

    @property
    def spin(self) -> Floats:
        return np.array(self.axis) * (self.angular_velocity / math.hypot(*self.axis))

    def velocity_at(self, position: Floats) -> Floats:
        return np.cross(self.spin, position - self.point)


class Rotation(RigidRotation):
    """Turns steadily about an axis, by the right-hand rule."""

    type: Literal["rotation"]


class Translation(Table):
    """Moves steadily."""

    type: Literal["translation"]
    velocity: Point
    """m/s."""


class StandingWave(Table):
    """Flexes a plane along its normal by amplitude * sin(k x) sin(l y) cos(2 pi frequency t).

    x and y run from the plane's `point`: x along the domain's x axis projected onto the plane (its
    y axis if the plane faces x), and y at right angles to that.
    """

    type: Literal["standing-wave"]
    amplitude: Positive
    """Peak displacement, m."""
    wavenumbers: tuple[Positive, Positive]
    """k and l, rad/m."""
    frequency: Positive
    """Hz."""

    @property
    def angular_frequency(self) -> float:
        return 2 * math.pi * self.frequency

    @property
    def largest_amplitude(self) -> float:
        return self.amplitude


class Conveyor(Table):
    """Stays in place, while its surface runs like a belt."""

    type: Literal["conveyor"]
    velocity: Point
    """m/s. Its part along the surface counts."""


class Timetable(Table):
    """Moves evenly from each row of a table to the next, and rests before and after."""

    type: Literal["table"]
    times: Annotated[tuple[NonNegative, ...], Field(min_length=2)]
    """In rising order, s."""
    displacements: tuple[Point, ...] | None = None
    """One for each time, from where the wall is given, m."""
    angles_deg: tuple[Number, ...] | None = None
    """One for each time, about `axis` through `point`. Turning comes before displacing."""
    point: Point | None = None
    """A point on the axis, m."""
    axis: Direction | None = None
    """The direction of the axis."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        columns = {"displacements": self.displacements, "angles_deg": self.angles_deg}
        if all(column is None for column in columns.values()):
            raise ValueError("give `displacements`, `angles_deg` or both")
        for name, column in columns.items():
            if column is not None and len(column) != len(self.times):
                raise ValueError(
                    f"`times` has {len(self.times)} entries, but `{name}` {len(column)}"
                )
        if (np.diff(self.times) <= 0).any():
            raise ValueError("each of `times` must be later than the one before")
        if self.angles_deg and not (self.point and self.axis):
            raise ValueError("`angles_deg` needs the `point` and the `axis` to turn about")
        return self

    @property
    def rows(self) -> Floats:
        """Time, displacement and angle in radians."""
        count = len(self.times)
        shifts, angles = self.displacements or np.zeros((count, 3)), self.angles_deg or [0] * count
        return np.column_stack([self.times, shifts, np.radians(angles)])

    @property
    def top_rates(self) -> tuple[float, float]:
        """The greatest speed and angular speed."""
        changes = np.diff(self.rows, axis=0)
        rates = changes[:, 1:] / changes[:, :1]
        return float(np.linalg.norm(rates[:, :3], axis=1).max()), float(np.abs(rates[:, 3]).max())


Motion = Annotated[
    Vibration | Rotation | Translation | StandingWave | Conveyor | Timetable,
    Field(discriminator="type"),
]


def stroke_of(motion: Vibration | StandingWave) -> tuple[float, float]:
    """The greatest displacement and acceleration."""
    amplitude = float(np.linalg.norm(motion.largest_amplitude))
    return amplitude, amplitude * motion.angular_frequency**2


def surface_speed(motion: Motion, reach: float) -> float:
    """The fastest that a surface moves within `reach` of its axis."""
    match motion:
        case Translation() | Conveyor():
            return math.hypot(*motion.velocity)
        case Rotation():
            return abs(motion.angular_velocity) * reach
        case Timetable():
            speed, angular_speed = motion.top_rates
            return speed + angular_speed * reach
        case _:
            return stroke_of(motion)[0] * motion.angular_frequency
