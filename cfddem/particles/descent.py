"""The kernels of a packing's descent. It amplifies rounding, so they round alike on any processor.

Every overlap is a spring of unit stiffness. A rank's own spheres come first, and then its halo.
"""

import math

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import Floats, Indices, Wholes, larger
from cfddem.jit import reproducible, reproducible_part

_ROUND_OFF = 1e-9  # of the radius; lets a layer fill a gap of exactly one diameter


@reproducible
def prune(
    position: Floats,
    radius: Floats,
    period: Floats,
    order: Indices,
    first: Indices,
    second: Indices,
    skin: float,
    movable: NDArray[np.bool_],
    borne: Wholes,
) -> int:
    """Move the pairs that can part and are within the skin to the front, and count them.

    The search lists a few more, and which ones depends on how the processor rounds. Each sphere's
    own count is added to `borne`.
    """
    kept = 0
    for pair in range(len(first)):
        one, other, squared = order[first[pair]], order[second[pair]], 0.0
        for axis in range(3):
            apart = _nearest_image(position[one, axis] - position[other, axis], period[axis])
            squared += apart * apart
        reach = radius[one] + radius[other] + skin
        if (squared < reach * reach) & (movable[one] | movable[other]):
            first[kept], second[kept] = first[pair], second[pair]
            kept += 1
            borne[one] += 1
            borne[other] += 1
    return kept


@reproducible
def spring_forces(
    position: Floats,
    radius: Floats,
    period: Floats,
    order: Indices,
    first: Indices,
    second: Indices,
    plane_sphere: Wholes,
    plane_normal: Floats,
    plane_offset: Floats,
    swelling: float,
    own: int,
    work: Floats,
    force: Floats,
) -> tuple[float, bool]:
    """Fill `force`; return the energy of the swollen spheres, and whether the true ones overlap.

    `work` gets the position, radius and force of each place, so that partners are near in memory.
    A pair's energy counts on the rank that owns its first sphere.
    """
    for place in range(len(order)):
        for axis in range(3):
            work[place, axis], work[place, 4 + axis] = position[order[place], axis], 0.0
        work[place, 3] = radius[order[place]]
    energy, overlapping = 0.0, False
    for pair in range(len(first)):
        one, other = first[pair], second[pair]
        x = _nearest_image(work[one, 0] - work[other, 0], period[0])
        y = _nearest_image(work[one, 1] - work[other, 1], period[1])
        z = _nearest_image(work[one, 2] - work[other, 2], period[2])
        touching = work[one, 3] + work[other, 3]
        distance = math.sqrt(x * x + y * y + z * z)
        overlapping |= distance < touching * (1 + _ROUND_OFF)
        overlap = larger(touching * (1 + swelling) - distance, 0.0)
        if order[one] < own:
            energy += overlap * overlap / 2
        scale = overlap / larger(distance, _ROUND_OFF * touching)
        work[one, 4] += scale * x
        work[one, 5] += scale * y
        work[one, 6] += scale * z
        work[other, 4] -= scale * x
        work[other, 5] -= scale * y
        work[other, 6] -= scale * z
    for place in range(len(order)):
        for axis in range(3):
            force[order[place], axis] = work[place, 4 + axis]
    for plane in range(len(plane_sphere)):
        sphere = plane_sphere[plane]
        clearance = -plane_offset[plane]
        for axis in range(3):
            clearance += plane_normal[plane, axis] * position[sphere, axis]
        overlapping |= clearance < radius[sphere] * (1 - _ROUND_OFF)
        # A wall pushes like the sphere's mirror image, which overlaps twice as far.
        overlap = 2 * larger(radius[sphere] * (1 + swelling) - clearance, 0.0)
        energy += overlap**2 / 4
        for axis in range(3):
            force[sphere, axis] += overlap * plane_normal[plane, axis]
    return energy, overlapping


@reproducible
def accelerate(force: Floats, velocity: Floats, mobility: Floats, sums: Floats) -> None:
    """Divide the forces by the masses, and add the power and both squared norms to the `sums`."""
    power, speed_squared, force_squared = sums[0], sums[1], sums[2]
    for sphere in range(len(velocity)):
        for axis in range(3):
            force[sphere, axis] *= mobility[sphere]
            power += force[sphere, axis] * velocity[sphere, axis]
            speed_squared += velocity[sphere, axis] ** 2
            force_squared += force[sphere, axis] ** 2
    sums[0], sums[1], sums[2] = power, speed_squared, force_squared


@reproducible
def drift(
    position: Floats,
    velocity: Floats,
    force: Floats,
    mobility: Floats,
    start: Floats,
    keep: float,
    push: float,
    step: float,
    skin: float,
) -> int:
    """Take a step, and count the spheres that have strayed far enough to miss pairs."""
    strayed = 0
    for sphere in range(len(velocity)):
        moved_squared = 0.0
        for axis in range(3):
            speed = keep * velocity[sphere, axis] + push * force[sphere, axis]
            velocity[sphere, axis] = speed
            position[sphere, axis] += step * speed
            moved_squared += (position[sphere, axis] - start[sphere, axis]) ** 2
        strayed += moved_squared > skin**2 / 2
        if moved_squared > skin**2:  # it waits for the next search, rather than fly blind
            mobility[sphere] = 0.0
            velocity[sphere, 0] = velocity[sphere, 1] = velocity[sphere, 2] = 0.0
    return strayed


@reproducible_part
def _nearest_image(separation: float, period: float) -> float:
    if abs(separation) > period / 2:
        return separation - math.copysign(period, separation)
    return separation
