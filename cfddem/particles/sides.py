"""Which side of a closed mesh the particles and the gas are on, where the case does not say."""

from typing import Literal, NamedTuple

import numpy as np

from cfddem.arithmetic import Floats
from cfddem.case.container import Mesh
from cfddem.case.particle_file import read_particle_file
from cfddem.case.particles import ParticleGroup
from cfddem.case.schema import Case
from cfddem.geometry.box import Box
from cfddem.geometry.mesh_checks import given_meshes
from cfddem.geometry.meshes import triangle_tree
from cfddem.geometry.walls import Walls
from cfddem.particles.region import Region

Side = Literal["inside", "outside", "both"]

_SAMPLES = 2000
# Of its bounding box. A cone fills 0.26 and a pyramid 0.33; the steel of a bin, far less.
_EMPTIEST_VESSEL = 0.2


class Choice(NamedTuple):
    side: Side
    reason: str


def choose_sides(case: Case) -> dict[int, Choice]:
    """For each mesh, by its place in [[walls]]."""
    return {index: _choice(case, wall) for index, wall in given_meshes(case)}


def with_sides(case: Case, choices: dict[int, Choice]) -> Case:
    walls = list(case.walls)
    for index, choice in choices.items():
        walls[index] = walls[index].model_copy(update={"side": choice.side})
    return case.model_copy(update={"walls": tuple(walls)})


def side_figures(case: Case, choices: dict[int, Choice]) -> list[tuple[str, str]]:
    """Names and values, for a case whose automatic choices are filled in."""
    figures = []
    for index, wall in given_meshes(case):
        tree, (side, reason) = triangle_tree(wall), choices[index]
        size = " × ".join(f"{length:.3g}" for length in np.ptp(tree.bounds, axis=0))
        kind = f'closed; side = "{side}", {reason}' if tree.is_closed else "open"
        figures.append((f"Mesh {wall.name}", f"{len(tree.corners):,} triangles, {size} m, {kind}"))
    return figures


def _choice(case: Case, wall: Mesh) -> Choice:
    if wall.side:
        return Choice(wall.side, "as given")
    if not triangle_tree(wall).is_closed:
        return Choice("both", "as it is open")
    if wall.appears_at:
        return Choice("both", "as it appears among the particles")
    if not case.particles:
        if _is_vessel(case, wall, None):
            return Choice("inside", "as it takes up most of the domain")
        return Choice("outside", "as it leaves most of the domain free")
    # Fixed particles may line a wall, or stick out of it.
    groups = [group for group in case.particles if not group.fixed] or case.particles
    found = np.concatenate([_starts_inside(case, wall, group) for group in groups])
    side: Side = "inside" if found.all() else "both" if found.any() else "outside"
    if any(group.file or group.poses or group.connected_to for group in groups):
        return Choice(side, "where the particles start")
    return Choice(side, "by the share that it takes of the space to fill")


def _starts_inside(case: Case, wall: Mesh, group: ParticleGroup) -> np.ndarray:
    if group.file:
        pieces = read_particle_file(group.file).pieces()
        return np.concatenate(
            [np.unique(_is_inside(case, wall, piece.position)) for piece in pieces]
        )
    if group.poses:
        return _is_inside(case, wall, np.array([pose.centre for pose in group.poses]))
    if group.connected_to:
        return _is_inside(case, wall, np.array([group.connected_to]))
    return np.array([_is_vessel(case, wall, group)])


def _is_vessel(case: Case, wall: Mesh, group: ParticleGroup | None) -> bool:
    """Whether its bounding box spans most of the space, and it is not a thin-walled solid."""
    others = tuple(other for other in case.walls if not isinstance(other, Mesh))
    shape = group.region if group else None
    region = Region(shape, Box(case.domain), Walls(case.model_copy(update={"walls": others})))
    low, high = region.bounds
    points = low + np.random.default_rng(0).random((_SAMPLES, 3)) * (high - low)
    points = points[region.clearance(points) > 0]
    low, high = triangle_tree(wall).bounds
    spanned = points[((low <= points) & (points <= high)).all(axis=1)]
    inside = _is_inside(case, wall, spanned).sum()
    return bool(2 * len(spanned) > len(points) and inside > _EMPTIEST_VESSEL * len(spanned))


def _is_inside(case: Case, wall: Mesh, points: Floats) -> np.ndarray:
    alone = Walls(case.model_copy(update={"walls": (wall.model_copy(update={"side": "inside"}),)}))
    return alone.measure(alone.surfaces[-1], Box(case.domain).wrap(points), 0.0)[0] > 0
