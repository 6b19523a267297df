"""Fill regions with an exact count of spheres: scatter them at random, then push them apart.

Each rank brings any share of the obstacles, and ends with its even share of each group.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np

from cfddem.arithmetic import Floats
from cfddem.case.sizes import SizeCurve
from cfddem.errors import InputError
from cfddem.particles.draws import Draws
from cfddem.particles.region import Planes, Region
from cfddem.particles.scattering import scatter
from cfddem.particles.territory import Placed, Territory, own_numbers
from cfddem.ranks import Ranks

# Solid fractions, by dimensions. Disordered equal disks jam at about 0.83, and spheres at 0.64.
DENSEST = {2: 0.8, 3: 0.6}
_ALLOWANCE = 1.005  # for a count that was rounded up, and for the error of a sampled volume


@dataclass(frozen=True, eq=False)
class Fill:
    """One group's request."""

    key: str  # as messages name it
    count: int
    sizes: SizeCurve
    region: Region
    seed: np.random.SeedSequence
    amount: str  # the key that gave the count

    @property
    def volume(self) -> float:
        return self.count * self.sizes.mean_volume

    @property
    def margin(self) -> float:
        """How many radii from a boundary a centre must start.

        A dense packing has a full layer against each wall. Centres that start too near a wall are
        pushed into that layer, which spares the bulk from flowing towards it. Beside a mesh, which
        has no thickness to push a sphere back out of, they start further off.
        """
        region = self.region
        closest, densest = 0.6 if region.has_mesh else 0.3, DENSEST[region.form.dimensions]
        return float(np.interp(self.volume / region.volume, (0, densest), (0.9, closest)))


def unusable(key: str, region: Region, largest: float) -> str | None:
    """Why not even one sphere can be placed, if the region's outline shows that."""
    compartment = region.compartment if (region.size > 0).all() else None
    if compartment and not compartment.exists:
        return (
            f"{key}.connected_to = {list(region.connected_to or ())}: is not in the free space of "
            "the region. Give a point well inside the region, and clear of the walls."
        )
    if compartment and region.has_two_sided_mesh and compartment.is_everything:
        return (
            f"{key}.connected_to: all of the region can be reached from this point, so particles "
            "would lie on both sides of an open wall. End the region at the wall's openings, such "
            "as a hopper's orifice and rim, or remove the key if no wall divides it."
        )
    if region.volume == 0:
        return (
            f"{key}: no part of its region is inside the domain and the walls, so 0 of the "
            "particles fit. Check the region, and each wall's normal or side."
        )
    low, high = region.bounds
    width = (high - low)[~region.wraps].min(initial=np.inf)
    if largest > width * (1 + 1e-9):
        return (
            f"{key}.diameter: a {region.form.name} of {largest:g} m does not fit in a region "
            f"that is {width:.4g} m across. Enlarge the region, or check that sizes are in metres."
        )
    return None


def lack_of_room(fill: Fill, fills: Sequence[Fill], obstructed: float) -> str | None:
    """Why a request cannot be met, if volumes alone show that."""
    region = fill.region
    # A region holds the groups of smaller regions inside it; equal ones take turns in order.
    place = fills.index(fill)
    others = [
        other
        for index, other in enumerate(fills)
        if region.encloses(other.region)
        and region.meets(other.region)
        and (index < place or not other.region.encloses(region))
    ]
    taken = sum(other.volume for other in others)
    free, densest = region.volume - obstructed, DENSEST[region.form.dimensions]
    if fill.volume + taken <= densest * free * _ALLOWANCE:
        return None
    most = max(0, int((densest * free - taken) / fill.sizes.mean_volume))
    beside = "".join(f", with {other.key}" for other in others)
    return (
        f"{fill.key}.{fill.amount}: {fill.count} particles are too many for their region{beside}: "
        f"they need a solid fraction of {(fill.volume + taken) / max(free, 1e-300):.3g}, and "
        f"filling stops at {densest}. At most {most} fit. Lower the {fill.amount} or the diameter, "
        "or enlarge the region."
    )


def fill_regions(fills: Sequence[Fill], obstacles: Placed, ranks: Ranks) -> dict[str, Placed]:
    """Every group's spheres, by its key. Groups that share space make room for one another."""
    placed: dict[str, Placed] = {}
    for sharing in _sharing_space(fills):
        reach = obstacles.radius * 1.01
        near = obstacles[np.any([f.region.is_near(obstacles.position, reach) for f in sharing], 0)]
        found = _attempt(sharing, near, ranks, shake=True)
        if found is None:
            raise InputError(_jam_message(sharing, near, ranks))
        placed |= {fill.key: spheres for fill, spheres in zip(sharing, found, strict=True)}
    return placed


def _sharing_space(fills: Sequence[Fill]) -> list[list[Fill]]:
    sets: list[list[Fill]] = []
    for fill in fills:
        met = [each for each in sets if any(fill.region.meets(other.region) for other in each)]
        sets = [each for each in sets if each not in met]
        sets.append([*(other for each in met for other in each), fill])
    return sets


def _attempt(
    fills: Sequence[Fill], obstacles: Placed, ranks: Ranks, *, shake: bool
) -> list[Placed] | None:
    """The spheres of each group, or None if they do not fit."""
    from cfddem.particles.packing import Packing  # imports Numba, which `check` must not

    streams = {fill.key: np.random.default_rng(fill.seed) for fill in fills}
    territory = _scattered(fills, obstacles, streams, ranks)
    if territory is None:
        return None
    spheres, ends = territory.spheres, np.cumsum([0, *(fill.count for fill in fills)])
    members = [
        (fill.region, np.flatnonzero((start <= spheres.number) & (spheres.number < stop)))
        for fill, (start, stop) in zip(fills, pairwise(ends), strict=True)
    ]

    def find_planes(position: Floats, reach: Floats) -> Planes:
        return Planes.joined(
            planes
            for region, own in members
            for planes in region.planes(own, position, reach, ranks.max(reach[own].max(initial=0)))
        )

    packing = Packing(territory, spheres.number < ends[-1], find_planes)
    if not (packing.relax() or (shake and packing.shake_loose(streams[fills[0].key]))):
        return None
    for region, own in members:
        compartment = region.compartment
        if compartment and ranks.any(compartment.excludes(spheres.position[own]).any()):
            return None  # so crowded that one was squeezed through a mesh
    spheres = territory.sent_home()
    return [spheres[slice(*rows)] for rows in pairwise(spheres.number.searchsorted(ends))]


def _scattered(
    fills: Sequence[Fill], obstacles: Placed, streams: dict[str, np.random.Generator], ranks: Ranks
) -> Territory | None:
    """The groups, numbered in order, and then the obstacles. None if there is too little space."""
    *firsts, total = accumulate((fill.count for fill in fills), initial=0)
    obstacles = replace(obstacles, number=total + obstacles.number)
    scattered: dict[Fill, Placed] = {}
    for fill, first in sorted(zip(fills, firsts, strict=True), key=lambda f: -f[0].sizes.max):
        random, number = streams[fill.key], first + own_numbers(fill.count, ranks)
        radius = fill.sizes.quantile(Draws(random, len(number), ranks).strata()) / 2
        # Fines that started inside a far larger sphere would take long to leave it.
        coarse = [scattered[other] for other in fills if other.sizes.min > 3 * fill.sizes.max]
        avoided = Placed.joined([*coarse, obstacles])
        position = scatter(fill.region, radius, radius * fill.margin, avoided, random, ranks)
        if position is None:
            return None
        scattered[fill] = Placed(position, radius, number)
    spheres = Placed.joined([*(scattered.pop(fill) for fill in fills), obstacles])
    return Territory(fills[0].region.box, spheres, ranks)


def _jam_message(fills: Sequence[Fill], obstacles: Placed, ranks: Ranks) -> str:
    """Bisect for counts that do fit: with the same seed, a run then repeats that very attempt."""
    asked = max(fill.count for fill in fills)

    def scaled(count: int) -> list[Fill]:
        return [replace(fill, count=max(1, fill.count * count // asked)) for fill in fills]

    fits, jams = 0, asked
    while jams - fits > max(1, jams // 30):
        middle = (fits + jams) // 2
        if _attempt(scaled(middle), obstacles, ranks, shake=False) is None:
            jams = middle
        else:
            fits = middle
    keys = " and ".join(f"{fill.key}.{fill.amount}" for fill in fills)
    wanted = " and ".join(str(fill.count) for fill in fills)
    found = " and ".join(str(fill.count) for fill in scaled(fits)) if fits else "0"
    return (
        f"{keys}: {wanted} particles are too many to place without overlap, since the walls or "
        f"other particles leave narrow spaces; {found} fit. Lower the count or the diameter, "
        "or enlarge the region."
    )
