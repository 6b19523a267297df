"""Mistakes and doubts that show only once the walls have cut the gas's grid."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from cfddem.case.boundaries import Inlet, Outlet
from cfddem.case.inflow import share_on_face
from cfddem.case.motions import (
    Motion,
    Rotation,
    StandingWave,
    Timetable,
    Vibration,
    surface_speed,
)
from cfddem.case.schema import Case
from cfddem.fluid.boundaries import Boundaries
from cfddem.fluid.cut_cells import at_rest
from cfddem.fluid.grid import CENTRE, Indices, Mask
from cfddem.fluid.regions import Regions
from cfddem.geometry.walls import Walls
from cfddem.ranks import ALONE, Ranks

QUICKLY_CUT = 20_000  # cells
_UNBALANCED = 0.05  # net over gross displacement; the cut of a curved wall errs by less
_WHOLE_JET, _OPEN_JET, _SHARP_JET = 0.999, 0.8, 0.5  # the shares below which a user is warned
_WATCHED_CELLS = 500  # along a moving wall
_WATCHED_TIMES = 50  # of a table


def check_gas(
    case: Case, walls: Walls, thorough: bool = True, ranks: Ranks = ALONE
) -> tuple[list[str], list[str]]:
    """Mistakes, and doubts. Unless `thorough`, a grid that takes long to cut is left alone."""
    assert case.gas
    doubts = [
        f"walls.{index}: the gas flows through a wall that appears or vanishes"
        for index, wall in enumerate(case.walls)
        if wall.appears_at or wall.vanishes_at
    ]
    has_jets = any(isinstance(face, Inlet) and face.jets for face in case.gas.boundary.values())
    is_quick = math.prod(case.gas.cells) <= QUICKLY_CUT
    if not ((case.walls or has_jets) and (thorough or is_quick)):
        return [], doubts
    boundaries = Boundaries(case, walls, ranks)
    mistakes = boundary_mistakes(boundaries)
    return mistakes, doubts if mistakes else [*doubts, *_cut_doubts(case, boundaries)]


def _cut_doubts(case: Case, boundaries: Boundaries) -> Iterator[str]:
    """Where the gas's walls, which are cut once, differ from those that the particles meet."""
    yield from _jet_doubts(case, boundaries)
    for surface in boundaries.cut.surfaces:
        index = surface["wall"] - len(case.domain.wall_faces)
        if (cells := _travel_in_cells(boundaries, surface, case.time.end)) > 1:
            yield (
                f"walls.{index}.motion: the wall strays {cells:.2g} cells from where it starts, "
                "but the gas's cells are cut only there, so the gas is wrong near it; move a "
                "whole container with domain.motion, or keep the travel within a cell"
            )
        if case.walls[index].shape == "mesh" and _leaks(boundaries, surface):
            yield (
                f"walls.{index}: much of the mesh is thinner than a gas cell, and the gas leaks "
                "through it there; make it thicker, or raise gas.cells"
            )


def _jet_doubts(case: Case, boundaries: Boundaries) -> Iterator[str]:
    """Each is told once for a face, which may hold the many holes of a plate."""
    for face, side in boundaries.inlets.items():
        inflow, doubts = side.inflow, dict[str, str]()
        for index, jet in enumerate(inflow.inlet.jets):
            key = f"gas.boundary.{face}.jets.{index}"
            if (share := share_on_face(face, jet, case.domain)) < _WHOLE_JET:
                doubts.setdefault(
                    "clipped",
                    f"{key}: only {share:.1%} of it lies on the face, and only that part blows",
                )
            if (share := inflow.open_shares[index]) < _OPEN_JET:
                doubts.setdefault(
                    "covered",
                    f"{key}: walls leave {share:.0%} of it open, and its whole flow goes through "
                    "that part, faster than stated; move the jet or make it smaller",
                )
            if (share := inflow.sharpness[index]) < _SHARP_JET:
                doubts.setdefault(
                    "smeared",
                    f"{key}: the cells are too wide for it, so it keeps its flow rate but only "
                    f"{share:.0%} of its momentum; raise gas.cells if that matters",
                )
        yield from doubts.values()


def boundary_mistakes(boundaries: Boundaries) -> list[str]:
    """The same on every rank."""
    grid = boundaries.grid
    if not grid.ranks.any(grid.real(boundaries.cut.open_fraction).any()):
        return ["the walls leave no room for the gas; check each wall's normal or side"]
    if not len(boundaries.cut.surfaces):
        return []
    mistakes = [
        f"gas.boundary.{side.name} is an {side.boundary.type}, but a wall covers all of it; "
        "move the wall, or choose another face"
        for side in boundaries.sides_of(Inlet, Outlet)
        if not side.is_open
    ]
    mistakes += [
        f"gas.boundary.{face}.jets.{index}: a wall covers all of it; move the jet or the wall"
        for face, inlet in boundaries.inlets.items()
        for index, share in enumerate(inlet.inflow.open_shares)
        if inlet.side.is_open and not share
    ]
    regions = Regions(grid.partition, [grid.real(free) for free in boundaries.free])
    piece, outlets = np.zeros(grid.size, int), np.zeros(regions.count)
    grid.real(piece)[...] = regions.piece
    for side in boundaries.sides_of(Outlet):
        outlets[piece[side.cells]] = 1
    sealed = regions.total(outlets) == 0
    mistakes += [
        f"gas.boundary.{face} is an inlet, but walls cut it off from every outlet; "
        "leave the gas a passage at least one cell wide"
        for face, inlet in boundaries.inlets.items()
        if grid.ranks.any(sealed[piece[inlet.side.cells[inlet.blowing_area > 0]]].any())
    ]
    return mistakes or _squeezed_volumes(boundaries, regions, piece, sealed)


def _squeezed_volumes(
    boundaries: Boundaries, regions: Regions, piece: Indices, sealed: Mask
) -> list[str]:
    """`piece` is the regions' own as a field, and `sealed` goes by those pieces."""
    walls, ranks = boundaries.walls, boundaries.grid.ranks
    area = ranks.max(float(boundaries.area.max(where=boundaries.grid.owned[:3], initial=0)))
    motions = [wall.motion for wall in walls.definitions if wall.motion]
    reach = max(np.ptp(edges) for edges in boundaries.grid.edges)
    noise = 1e-6 * area * max((surface_speed(motion, reach) for motion in motions), default=0)
    for time in sorted({0.0, *(time for motion in motions for time in _telling_times(motion))}):
        pushes = boundaries.pushes(time)
        net, gross = np.zeros((2, regions.count))
        for _, cells, inflow in pushes:
            np.add.at(net, piece[cells], inflow)
            np.add.at(gross, piece[cells], np.abs(inflow))
        net, gross = regions.total(net), regions.total(gross)
        squeezed = sealed & (np.abs(net) > _UNBALANCED * gross + noise)
        if ranks.any(squeezed.any()):
            pushed = np.array([inflow[squeezed[piece[cells]]].sum() for _, cells, inflow in pushes])
            wall = pushes[np.abs(ranks.sum(pushed)).argmax()][0]
            return [
                f'the motion of the wall "{walls.names[wall]}" changes the volume of a sealed gas, '
                "which is incompressible; give that gas an outlet in [gas.boundary], or shake the "
                "whole container with domain.motion"
            ]
    return []


def _telling_times(motion: Motion) -> list[float]:
    """Times after the start that show how far and how fast a motion can go."""
    match motion:
        case Vibration() if motion.varies:
            starts = np.ceil(motion.rows[:, 0] * motion.frequency) / motion.frequency
            times = np.add.outer(starts, np.array([0.7, math.pi / 2]) / motion.angular_frequency)
            return times.ravel()[:: times.size // _WATCHED_TIMES | 1].tolist()
        case Vibration() | StandingWave():
            return [phase / motion.angular_frequency for phase in (0.7, math.pi / 2)]
        case Rotation() if motion.angular_velocity:
            return [phase / abs(motion.angular_velocity) for phase in (0.7, math.pi / 2, math.pi)]
        case Timetable():
            rows = np.array(motion.times)
            times = np.sort([*rows, *(rows[:-1] + 0.37 * np.diff(rows))])
            return times[:: len(times) // _WATCHED_TIMES | 1].tolist()
    return []


def _travel_in_cells(boundaries: Boundaries, surface: Any, end: float) -> float:
    """How far a surface strays during the run. One that slides in itself does not."""
    walls, grid = boundaries.walls, boundaries.grid
    motion = walls.definitions[surface["wall"]].motion
    if motion is None:
        return 0.0
    cells = np.flatnonzero(grid.owned[CENTRE])
    points, extents = grid.points(CENTRE, cells), grid.extents(CENTRE, cells)
    start, normal, _ = at_rest(walls).measure(surface, points, 0.0)
    narrowest = min(np.diff(edges).min() for edges in grid.edges)
    depth = np.maximum(np.linalg.norm(normal * extents, axis=1), narrowest)
    away = np.abs(start) / depth
    nearest = grid.ranks.min(float(away.min(initial=np.inf)))
    near = np.flatnonzero(away <= nearest + 1)
    near = near[:: len(near) // _WATCHED_CELLS | 1]
    times = [0.0, *(time for time in _telling_times(motion) if time < end), end]
    # A wall that starts outside the domain matters only once it has come in.
    outside = max(nearest - 1, 0)
    moves = [walls.measure(surface, points[near], time)[0] - start[near] for time in times]
    travel = (-np.array(moves) if outside else np.abs(moves)) / depth[near]
    return grid.ranks.max(float(travel.max(initial=-np.inf))) - outside


def _leaks(boundaries: Boundaries, surface: Any) -> bool:
    """Whether the cells on both sides are in the gas, over a quarter of a mesh's area."""
    grid, walls = boundaries.grid, at_rest(boundaries.walls)
    corners = walls.meshes[surface["mesh"]].corners
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    area, chance = np.linalg.norm(normals, axis=1), np.random.default_rng(0)
    chosen = chance.choice(len(area), _WATCHED_CELLS, p=area / area.sum())
    points = np.einsum("ij,ijk->ik", chance.dirichlet((1, 1, 1), len(chosen)), corners[chosen])
    low, high = np.array([edges[[0, -1]] for edges in grid.edges]).T
    cell = (high - low) / grid.whole_shape
    across = normals[chosen] / area[chosen, None]
    across *= np.linalg.norm(across * cell, axis=1, keepdims=True)
    ends = np.array([points + across, points - across])
    ends = ends[:, ((low < ends) & (ends < high)).all(axis=(0, 2))]
    return bool(4 * (walls.measure(surface, ends, 0.0)[0] > 0).all(axis=0).sum() > ends.shape[1])
