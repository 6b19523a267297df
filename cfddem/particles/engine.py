"""What the time loop and the output need from the soft engine and from the hard one."""

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import Floats
from cfddem.particles.spheres import ContactForces, Spheres
from cfddem.ranks import Ranks

if TYPE_CHECKING:
    from cfddem.particles.bodies import Bodies

FOUR_STRESSES = (0, 1, 2, 0), (0, 1, 2, 1)  # the rows and columns of xx, yy, zz and xy


def stress_parts_of(four_sums: Floats) -> Floats:
    """Early checkpoints have no more of the stress than these. They count as collisional."""
    parts = np.zeros((2, 3, 3))
    parts[1][FOUR_STRESSES] = four_sums
    return parts


class Engine(Protocol):
    """Particles in the container's frame. Between calls, all that it reports is of one instant.

    Arrays of particles are of this rank's own. Totals are of all ranks, which must ask together.
    """

    particle_steps: int
    ranks: Ranks
    integrates_wall_loads: bool

    @property
    def count(self) -> int:
        """Of this rank's particles."""

    @property
    def total(self) -> int: ...

    @property
    def bodies(self) -> "Bodies | None":
        """The rods and clumps, if there are any."""

    @property
    def shear_offset(self) -> float:
        """How far the image above has slid along x, between Lees-Edwards faces."""

    def spheres(self) -> Spheres:
        """The particles in the order of their ids."""

    def rows(self) -> Spheres:
        """The particles in whatever order costs least."""

    def ids(self) -> NDArray[np.int64]:
        """Those of `rows()`."""

    def orientations(self) -> Floats | None:
        """Quaternions x, y, z, w in the order of ids, if the case asks for them."""

    def longest_advance(self) -> float:
        """A duration that takes a fraction of a second. It follows from the state alone."""

    def advance(self, start: float, duration: float) -> None: ...

    def kick(self, impulse: Floats) -> None:
        """Add to the free particles' momentum, in the order of `rows()`."""

    def exchange(self, leaving: NDArray[np.int64], arriving: Spheres) -> None:
        """Remove the particles with these ids, and add others, whose ids must be the highest."""

    def contacts(self, once: bool = True) -> ContactForces:
        """A sample of the forces between bodies. Unless `once`, on both ranks that share one."""

    def max_overlap(self) -> float:
        """Over the smaller diameter of the pair."""

    def wall_loads(self) -> tuple[Floats, Floats]:
        """The particles' force on each wall, and their torque about its `torque_centre`.

        Collisions have no force at an instant, so the hard engine `integrates_wall_loads` from the
        start.
        """

    def stress_parts(self) -> Floats:
        """The kinetic and the collisional tensor of a fully periodic box.

        Each is momentum along i carried along j, integrated over the time since the start.
        """

    def counts(self) -> dict[str, int]:
        """Of what has happened since the start, by the name of its column in the monitors."""

    def state(self) -> dict[str, NDArray[Any]]: ...

    def restore(self, state: dict[str, NDArray[Any]]) -> None: ...
