"""Looking at the contacts between steps: their forces, and what has gone wrong with them."""

import numpy as np

from cfddem.arithmetic import Floats
from cfddem.geometry.walls import Walls
from cfddem.particles.contact import VELOCITY, Pair, resolve_contact
from cfddem.particles.ghosts import surface_of
from cfddem.particles.history import Touching
from cfddem.particles.listing import Listing
from cfddem.particles.spheres import ContactForces, Spheres

_BATCH = 2**14  # contacts; all at once would need more memory than the run itself


def contact_forces(listing: Listing, time: float, once: bool) -> ContactForces:
    """The kernel keeps no force for a single pair, so its formula runs again, on NumPy arrays."""
    touching, setting, rows = listing.touching(once), listing.setting, listing.rows
    first, second, _ = touching
    first_motion = rows.motion.take(first, axis=0)
    motion = rows.motion.take(second, axis=0).astype(float)
    ours, theirs = rows.position.take(first, axis=0), listing.second_bodies(touching, time, motion)
    branch = setting.lattice.separations(ours, theirs)
    radii = (ours[:, 3] + theirs[:, 3]) * setting.lattice.unit[3]
    motion[:, VELOCITY] *= -1
    motion += first_motion
    memory, law = listing.memory(touching).astype(float), listing.segments_of(touching)["law"]

    force, overlap = np.empty_like(branch), np.empty_like(radii)
    for row in np.flatnonzero(np.bincount(law)).tolist():
        alike = law == row
        x, y, z = branch[alike].T
        pair = Pair((x, y, z), radii[alike], motion[alike].T, first_motion[alike].T)
        remembered, more = memory[0, alike].T, memory[-1, alike].T
        outcome = resolve_contact(pair, remembered, more, *setting.laws.row(row), 0.0)
        force[alike], overlap[alike] = np.column_stack(outcome.force), outcome.overlap

    other = listing.body.take(second).astype(np.int64)
    on_wall = other < 0
    other[~on_wall] = listing.roster.ids[other[~on_wall]]
    other[on_wall] = -1 - setting.walls.table.surfaces["wall"][surface_of(other[on_wall])]
    branch[on_wall] /= 2  # a ghost's centre is twice as far as the contact
    ids = listing.roster.ids.take(listing.body.take(first))
    position = setting.lattice.positions(listing.in_the_box(first, time)[0])
    return ContactForces(ids, other, position, branch, force, overlap)


def overlaps(listing: Listing, time: float) -> tuple[Touching, Floats]:
    """The touching pairs, and their overlaps over the smaller diameter."""
    touching, lattice = listing.touching(), listing.setting.lattice
    depth = np.empty(len(touching.first))
    for start in range(0, len(depth), _BATCH):
        part = slice(start, start + _BATCH)
        some = Touching(*(column[part] for column in touching))
        first = listing.rows.position.take(some.first, axis=0)
        second = listing.second_bodies(some, time)
        separation = lattice.separations(first, second)
        distance = np.sqrt(np.einsum("ij,ij->i", separation, separation)) / lattice.unit[3]
        overlap = first[:, 3] + second[:, 3] - distance
        depth[part] = overlap / (2 * np.minimum(first[:, 3], second[:, 3]))
    return touching, depth


def wall_loads(listing: Listing, time: float) -> tuple[Floats, Floats]:
    walls, ghosts = listing.setting.walls.walls, slice(listing.layout.first_ghost, None)
    wall, load = walls.surfaces["wall"][listing.near_walls.surface], listing.rows.load[ghosts]
    lattice, hosts = listing.setting.lattice, listing.rows.position[listing.layout.ghost_host]
    spheres = lattice.spheres(hosts)
    centres = np.reshape([walls.torque_centre(n, time) for n in range(len(walls.names))], (-1, 3))
    arm = spheres[:, :3] + lattice.separations(listing.rows.position[ghosts], hosts) - centres[wall]
    force, torque = np.zeros((2, len(walls.names), 3))
    np.add.at(force, wall, load[:, :3].astype(float))
    np.add.at(torque, wall, np.cross(arm, load[:, :3]) + spheres[:, 3:] * load[:, 4:7])
    return force, torque


def has_failed(listing: Listing) -> bool:
    """Whether one of this rank's own particles has."""
    danger = max(listing.tallies["leap"].max(), listing.tallies["crush"].max())
    own = listing.rows.motion[: listing.layout.first_spare]
    return bool(danger > 1.0 or not np.isfinite(own.sum()))


def diagnosis(listing: Listing, spheres: Spheres, walls: Walls, time: float, step: float) -> str:
    """When, where and why the kernel gave up. `spheres` are in storage order."""
    leap = np.linalg.norm(spheres.velocity, axis=1) * step / spheres.radius
    softer = "The contacts are too soft for this load: raise the stiffness or the modulus."
    if not leap.max() <= 1:
        culprit = int(np.nan_to_num(leap, nan=np.inf).argmax())
        speed = np.linalg.norm(spheres.velocity[culprit])
        cause = (
            f"moves at {speed:.3g} m/s, more than its radius in a step. "
            "Shorten time.particle_step, or look for what throws it."
        )
    elif np.isinf(listing.tallies["crush"]).any():
        clearance = walls.clearance(spheres.position, time)
        clearance[spheres.fixed | np.isin(spheres.id, listing.near_walls.passing[:, 0])] = np.inf
        culprit = int(clearance.argmin())
        wall = walls.nearest_name(spheres.position[culprit], time)
        cause = f"has been pushed through the wall {wall}. {softer}"
    else:
        touching, overlap = overlaps(listing, time)
        first, second = touching.first[overlap.argmax()], touching.second[overlap.argmax()]
        culprit = int(listing.occupied.searchsorted(first if first in listing.occupied else second))
        cause = f"overlaps another body by {overlap.max():.0%} of a diameter. {softer}"
    place = ", ".join(f"{coordinate:.4g}" for coordinate in spheres.position[culprit])
    return (
        f"The particles became unstable at t = {time:.6g} s: "
        f"particle {spheres.id[culprit]} at ({place}) m {cause}"
    )
