"""All that the event loop works on, for one step.

A step has its own clock, which starts at zero, and works in the laboratory's frame. There every
free particle falls alike, so pairs close in along straight lines, while the walls and the fixed
particles move with the container.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import Floats, Vector, plus, vector
from cfddem.geometry.motion import Pose, pose_at
from cfddem.jit import inlined
from cfddem.particles.rows import aligned_zeros

NOBODY = -1
PAIR, SURFACE_HIT, CROSSING, REVIEW = range(4)  # a review only looks further ahead

# An index that spares the test for counting from the end.
unsigned: Callable[[Any], int] = np.uint64  # type: ignore[assignment]

# What a search of the neighbours reads: one cache line a particle. A last row, which meets nothing
# and is its own next, ends the list of every cell.
PATH = np.dtype(
    [
        ("origin", "f8", 3),  # its present flight, traced back to the start of the step
        ("velocity", "f8", 3),
        ("radius", "f8"),
        ("next", "i4"),  # in its cell
        ("changes", "i4"),  # how often the flight has changed
    ],
    align=True,
)
# The rest of a particle: two cache lines.
BODY = np.dtype(
    [
        ("surface_spin", "f8", 3),  # the angular velocity times the radius
        ("inverse_mass", "f8"),
        ("settled_at", "f8"),  # up to this time its flight has been accounted for
        ("clearance", "f8"),  # from every wall, at least, until its next event
        ("material", "i4"),
        ("surface", "i4"),  # a fixed particle is a spherical wall; NOBODY for a free one
        ("cell", "i4", 3),
        ("cell_number", "i4"),
        ("pattern", "i4"),  # of the stencil around that cell
        # Its next event:
        ("kind", "i4"),
        ("target", "i4"),  # a particle, a surface, or a face of its cell
        ("target_changes", "i4"),  # if the target has changed since, the event is off
        ("due", "f8"),
        ("image", "f8", 3),  # the shift of the target's periodic image at the start of the step
        ("slide", "f8"),  # the speed of that image along x
    ],
    align=True,
)
NEAR_CELL = np.dtype([("offset", "i4"), ("image", "i4")], align=True)
COLLISION = np.dtype(
    [
        ("time", "f8"),
        ("first", "i8"),
        ("second", "i8"),  # -1 - the place of a wall, if it is one
        ("position", "f8", 3),  # of the first centre, in the container
        ("branch", "f8", 3),
        ("impulse", "f8", 3),  # on the first
    ],
    align=True,
)
TALLY = np.dtype(
    [
        ("events", "i8"),
        ("collisions", "i8"),
        ("lifted_collisions", "i8"),
        ("deepest", "f8"),  # overlap that any search has met, over the smaller diameter
    ],
    align=True,
)


class Grid(NamedTuple):
    """Cells at least as wide as any particle. The outermost reach on unless they are periodic."""

    low: Vector
    width: Vector
    period: Vector  # zero along an axis that is not periodic
    counts: tuple[int, int, int]
    reach: tuple[int, int, int]  # how many cells away a particle may touch a fixed one


class Stencil(NamedTuple):
    """The cells around a cell. They make one pattern inside the grid, and others at its faces."""

    patterns: NDArray[np.int32]  # by axis and cell along it; the three add up to the pattern
    starts: NDArray[np.int32]  # of each pattern in `cells`
    cells: NDArray[Any]  # each less the number of the middle one, and the image that it is seen in
    images: Floats  # of the box: the shift, and 1 if it slides
    lanes: Floats  # row n holds n


class Setting(NamedTuple):
    start: float
    duration: float
    gravity: Vector
    container_velocity: Vector  # at the start
    shaking: Vector  # the container's acceleration stays within plus or minus this
    is_sheared: bool  # at a rate of zero the images stay where they have slid to
    shear_rate: float
    shear_offset: float  # of the image above, at the start
    passing_time: float  # that the fastest particle to be expected takes for a diameter
    measures_stress: bool


class World(NamedTuple):
    setting: Setting
    grid: Grid
    stencil: Stencil
    paths: NDArray[Any]
    path_rows: Floats  # the same memory, to be read into lanes
    bodies: NDArray[Any]
    heads: NDArray[np.int32]  # the first free particle of each cell
    fixed_heads: NDArray[np.int32]  # the first fixed one; empty if there are none
    neighbours: NDArray[np.int32]  # room for one search
    seen_in: NDArray[np.int32]  # the image of each of those
    laws: NDArray[Any]  # by the two materials
    surfaces: NDArray[Any]  # of the walls, and then of the fixed particles, whose `wall` is a row
    wall_surfaces: int
    wall_materials: NDArray[np.int64]
    corners: Floats
    container: NDArray[Any]  # its one motion
    timetables: Floats
    orientations: Floats  # empty unless the case asks for them
    wall_impulses: Floats  # on each wall, and their moment about the container's origin
    stress: Floats  # kinetic and collisional: momentum along i carried along j, summed over time
    log: NDArray[Any]  # a ring of the latest collisions; empty unless some output needs it
    tally: NDArray[Any]


class Flight(NamedTuple):
    """A path's values, which can stay in registers."""

    origin: Vector
    velocity: Vector
    radius: float


def aligned_records(count: int, record: np.dtype[Any]) -> NDArray[Any]:
    """Zeros, from the start of a cache line."""
    return aligned_zeros(count, record.itemsize, np.dtype(np.uint8)).view(record)[:, 0]


@inlined
def end_of_list(world: World) -> int:
    return len(world.bodies)


@inlined
def flight_of(path: Any) -> Flight:
    return Flight(vector(path["origin"]), vector(path["velocity"]), path["radius"])


@inlined
def relative_motion(
    ours: Flight, theirs: Flight, image: Vector, slide: float, now: float
) -> tuple[Vector, Vector]:
    """The separation and the velocity of a free particle, from an image of another."""
    x, y, z = plus(ours.velocity, theirs.velocity, -1.0)
    apart = plus(plus(ours.origin, theirs.origin, -1.0), image, -1.0)
    return plus(apart, (x - slide, y, z), now), (x - slide, y, z)


@inlined
def position_at(path: Any, gravity: Vector, time: float) -> Vector:
    return plus(vector(path["origin"]), velocity_at(path, gravity, 0.5 * time), time)


@inlined
def velocity_at(path: Any, gravity: Vector, time: float) -> Vector:
    return plus(vector(path["velocity"]), gravity, time)


@inlined
def container_at(world: World, time: float) -> Pose:
    return pose_at(world.container[0], world.timetables, world.setting.start + time)


@inlined
def put(values: Any, new: Vector) -> None:
    values[0], values[1], values[2] = new


@inlined
def add(values: Any, change: Vector, factor: float) -> None:
    put(values, plus(vector(values), change, factor))
