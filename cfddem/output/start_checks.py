"""Whether the checkpoint of a [start] fits the case. It is read a chunk of particles at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cfddem.case.base import AXES
from cfddem.case.mistakes import shown
from cfddem.case.particle_file import read_particle_file
from cfddem.case.particles import ParticleGroup
from cfddem.case.schema import Case
from cfddem.geometry.box import Box
from cfddem.geometry.walls import Walls
from cfddem.output.start import Source, find_checkpoint
from cfddem.particles.placement import check_placement
from cfddem.particles.spheres import positions_in

_FURTHER_OVERLAP = 0.05  # of a diameter, that a wall may add to the other run's deepest
_ROUNDING = 1e-9
_PLACE_KEYS = "radius", "position", "lattice_position"
_CHUNK = 1 << 20  # particles


def check_start(case: Case, walls: Walls) -> list[str]:
    """What `check_placement` is to a case without [start]."""
    return list(_mistakes(Source(case, find_checkpoint(case)), walls))


def _mistakes(source: Source, walls: Walls) -> Iterator[str]:
    if source.has_particles:
        unlike = list(_form_mistakes(source)) or list(_group_mistakes(source))
        yield from unlike or list(_body_mistakes(source)) or _place_mistakes(source, walls)
    elif source.case.particles:
        yield from check_placement(source.case, walls)
    if source.gas:
        yield from _grid_mistakes(source)
    elif not source.has_particles:
        yield "start: the other run has gas alone, and this case takes none; remove [start]"


def _form_mistakes(source: Source) -> Iterator[str]:
    domain, before = source.case.domain, source.settings["domain"]
    low, high = before["min"][2], before["max"][2]
    if domain.dimensions != (brought := before.get("dimensions", 3)):
        yield f"domain.dimensions = {domain.dimensions}: [start] brings {brought}; use that"
    elif brought == 2 and (domain.min[2], domain.max[2]) != (low, high):
        yield f"domain: the disks that [start] brings span z = {low:g} to {high:g}; use that"


def _group_mistakes(source: Source) -> Iterator[str]:
    remedy = "copy the [[particles]] of that run, since with [start] they only describe it"
    groups, brought = source.case.particles, len(source.stored["id"])
    if source.goes_by_counts:
        if (count := sum(source.counts)) != brought:
            yield f"particles: this case has {count}, but [start] brings {brought}; {remedy}"
            return
    elif len(groups) < (before := len(source.settings["particles"])) or not all(
        group.feed for group in groups[before:]
    ):
        yield (
            f"particles: this case has {len(groups)} groups, but [start] brings {before}; "
            f"{remedy}, and add only feeds after them"
        )
        return
    smallest, largest = np.full(len(groups), np.inf), np.zeros(len(groups))
    for rows in _chunks(source):
        group, diameter = source.groups(rows), 2 * source.stored["radius"][rows]
        np.minimum.at(smallest, group, diameter)
        np.maximum.at(largest, group, diameter)
    for index in np.flatnonzero(largest).tolist():
        least, most = _size_range(groups[index], source.case.domain.dimensions)
        low, high = smallest[index], largest[index]
        if low < least * (1 - _ROUNDING) or high > most * (1 + _ROUNDING):
            yield (
                f"particles.{index}: its diameters are {least:g} to {most:g} m, but [start] "
                f"brings {low:g} to {high:g} m; {remedy}"
            )


def _body_mistakes(source: Source) -> Iterator[str]:
    """The bonds may change, but not which spheres belong together, nor where they meet."""
    keys = source.case.model_dump(mode="json", include={"particles"})["particles"]
    now, before = (
        [_body_shape(g) for g in groups] for groups in (keys, source.settings["particles"])
    )
    if not any(now + before):
        return
    earlier_groups = source.accounts["group"]
    if now != before or any(
        (source.groups(at) != earlier_groups[at]).any() for at in _chunks(source)
    ):
        yield (
            "particles: the rods or clumps differ from those that [start] brings; keep the "
            "groups, their amounts, `clump`, `rod.spheres` and `rod.rigid` as in that run"
        )
    domain, earlier = source.case.domain, source.settings["domain"]
    for axis in map(AXES.index, earlier.get("periodic", ())):
        length = earlier["max"][axis] - earlier["min"][axis]
        if not domain.is_periodic[axis] or abs(domain.size[axis] / length - 1) > _ROUNDING:
            yield (
                f"domain: the bodies that [start] brings lie across the faces along "
                f"{AXES[axis]}; keep that axis periodic, and {length:g} m long"
            )


def _place_mistakes(source: Source, walls: Walls) -> Iterator[str]:
    box, before = Box(source.case.domain), source.settings["domain"]
    length = np.subtract(before["max"], before["min"])
    for axis in np.flatnonzero(box.periodic & (box.size < length * (1 - _ROUNDING))):
        yield (
            f"domain: the periodic length along {AXES[axis]} is {box.size[axis]:g} m, which "
            f"would fold the {length[axis]:g} m that [start] brings; make it at least that"
        )
    is_same_cell = np.allclose(box.size[:2], length[:2], rtol=_ROUNDING, atol=0)
    if (
        source.stored.get("shear_offset", 0.0)
        and box.periodic[1]
        and (source.case.domain.shear_rate is None or not is_same_cell)
    ):
        yield (
            "start: the other run's images have slid along x, so this case needs the same "
            "lengths along x and y, and a domain.shear_rate, which may be 0"
        )
    allowed = source.max_overlap + _FURTHER_OVERLAP
    outside, wrong, deepest, worst = 0, 0, allowed, np.zeros(3)
    for rows in _chunks(source):
        some = {key: source.stored[key][rows] for key in _PLACE_KEYS if key in source.stored}
        position, radius = box.wrap(positions_in(source.stored | some)), some["radius"]
        outside += (
            (((position < box.low) | (position > box.high)) & ~box.periodic).any(axis=1).sum()
        )
        depth = (radius - walls.clearance(position)) / (2 * radius)
        wrong += (depth > allowed).sum()
        if depth.max() > deepest:
            deepest, worst = depth.max(), position[depth.argmax()]
    if source.case.domain.open and outside:
        yield f"start: {outside} of the particles lie outside the domain; enlarge it"
    if wrong:
        yield (
            f"start: {wrong} of the particles lie in or beyond a wall, the deepest at "
            f"({', '.join(f'{x:.4g}' for x in worst)}) m in {walls.nearest_name(worst)!r}; at "
            "time zero the walls must leave room for them where the other run left them"
        )


def _grid_mistakes(source: Source) -> Iterator[str]:
    now = source.case.model_dump(mode="json", include={"gas", "domain"})
    keys = "gas.cells", "gas.stretch", "gas.edges", "domain.min", "domain.max"
    for table, key in (dotted.split(".") for dotted in keys):
        if (value := now[table][key]) != (before := source.settings[table].get(key, {})):
            yield (
                f"{table}.{key} = {shown(value)}: the gas that [start] brings has "
                f"{shown(before)}; use that, or leave its gas behind with start.gas = false"
            )


def _chunks(source: Source) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, len(source.stored["id"]), _CHUNK)]


def _size_range(group: ParticleGroup, dimensions: int) -> tuple[float, float]:
    if group.file:
        file = read_particle_file(group.file, dimensions)
        return file.smallest, file.largest
    return group.sizes.min, group.sizes.max


def _body_shape(group: dict[str, Any]) -> Any:
    rod = group.get("rod")
    return (rod["spheres"], rod["rigid"]) if rod else group.get("clump")
