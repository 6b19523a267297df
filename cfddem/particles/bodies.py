"""The rods and clumps of a run: which spheres belong together, and what they remember.

A rank has whole bodies. The arrays here are of its own particles, in the order of their ids, and
no particle is fed or discharged in such a run.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import Floats, Indices, Wholes, vector
from cfddem.case.bodies import Template
from cfddem.case.body_scales import bond_law
from cfddem.case.form import SPHERE
from cfddem.case.schema import Case
from cfddem.geometry.box import Box
from cfddem.geometry.quaternions import rotated
from cfddem.geometry.walls import Walls
from cfddem.particles.body_steps import BODY, KIND, MEMBER, BodyTables, spin_of
from cfddem.particles.bonds import (
    Strain,
    elastic_loads,
    greatest_stress,
    strain_energies,
    strain_of,
)
from cfddem.particles.contact import INVERSE_MASS
from cfddem.particles.neighbours import Neighbours
from cfddem.particles.placement import starting_counts
from cfddem.particles.rows import Rows
from cfddem.particles.shear import crossings
from cfddem.particles.spheres import BondForces, Spheres
from cfddem.ranks import Ranks, Table

_REMEMBERED = "orientation", "angular_momentum", "swing", "is_joined"
_COLUMNS = "_ids", "_groups", "_members", "_mass", "_fixed", "_is_moving", "solid_radius"


@dataclass(frozen=True)
class BodyEnergies:
    """Of all rods and clumps together, J."""

    translation: float  # of their centres of mass
    relative: float  # of their motion about those, rotation included
    of_loose: float  # the kinetic energy of all other spheres
    strain: list[float]  # in the order of `Modes`


class Bodies:
    """They start as they were placed, or as the state of an `earlier` run has them."""

    def __init__(
        self,
        case: Case,
        walls: Walls,
        spheres: Spheres,
        earlier: Mapping[str, NDArray[Any]] | None,
        ranks: Ranks,
    ) -> None:
        if earlier:
            groups = earlier["member_group"]
        else:
            groups = np.cumsum(starting_counts(case, walls)).searchsorted(spheres.id, side="right")
        self._box, self._ranks, self._ids, self._groups = (
            Box(case.domain),
            ranks,
            spheres.id,
            groups,
        )
        self._kinds = np.zeros(len(case.particles), KIND)
        self._members = members = np.zeros(len(spheres), MEMBER)
        self._mass, self._fixed = spheres.mass.copy(), spheres.fixed.copy()
        self._is_moving = np.zeros(len(spheres), bool)  # as a part of a body
        self.solid_radius = spheres.radius.copy()  # of a sphere as large as its share of the body
        members["radius"] = spheres.radius
        for index, group in enumerate(case.particles):
            if template := group.template:
                rows = np.flatnonzero(groups == index)
                self._describe(case, index, rows)
                if len(rows) and not earlier:
                    by_body = rows.reshape(-1, len(template))
                    found = _orientations(self._box, template, spheres.position[by_body])
                    members["orientation"][by_body] = found[:, None]
        self._bond_count = ranks.sum(int(members["is_joined"].sum()))
        if earlier:
            members["orientation"] = earlier["member_orientation"]
            members["is_joined"] &= earlier["member_is_joined"]
        members["inverse_mass"] = ~self._fixed / self._mass
        self._find_bodies()
        self._set_turning(spheres.angular_velocity)

    def _describe(self, case: Case, index: int, rows: Wholes) -> None:
        """Fill in what the case says of a group, which has these rows."""
        group, members, kind = case.particles[index], self._members, self._kinds[index]
        template = group.template
        assert template
        density = case.density_of(group)
        first_id = self._ranks.min(int(self._ids[rows].min(initial=np.iinfo(np.int64).max)))
        number = (self._ids[rows] - first_id) % len(template)  # within its body, as that was made
        volume, is_end = template.volume[number], number == len(template) - 1
        self._mass[rows], self._is_moving[rows] = density * volume, not group.fixed
        self.solid_radius[rows] = np.cbrt(volume / SPHERE.volume(1.0))
        members["offset"][rows] = template.offset[number]
        members["is_joined"][rows], members["is_end"][rows] = ~is_end, is_end
        kind["is_rigid"], kind["mass"] = not group.has_bonds, density * template.volume.sum()
        kind["inverse_inertia"] = np.linalg.inv(density * template.inertia)
        if group.rod and group.has_bonds:
            kind["stiffness"], kind["damping"], _ = bond_law(case, group)
            kind["strength"] = group.rod.breaking_stress or np.inf
            kind["end_force"], kind["end_torque"] = group.rod.end_force, group.rod.end_torque
            self._fixed[rows[number == 0]] = group.rod.clamped

    def _find_bodies(self) -> None:
        """Each piece of a broken rod is a body of its own, and so is a loose sphere."""
        starts = np.roll(self._members["is_joined"], 1) == 0
        self.body_of, self._first = np.cumsum(starts) - 1, np.flatnonzero(starts)
        self._body_mass = np.bincount(self.body_of, self._mass)
        self._is_rigid = self._is_moving & (self._kinds["is_rigid"][self._groups] > 0)

    def _set_turning(self, spin: Floats) -> None:
        """Each clump takes the spin of its first sphere."""
        first, members = self._first[self._is_rigid[self._first]], self._members
        orientation, spin = members["orientation"][first].T, spin[first]
        inertia = np.linalg.inv(self._kinds["inverse_inertia"][self._groups[first]])
        momentum = spin_of(orientation, vector(spin.T), inertia.transpose(1, 2, 0))
        members["angular_momentum"][first] = np.column_stack(momentum)
        members["swing"][first] = np.cross(spin, self._arms(first))

    def fitted(self, spheres: Spheres) -> Spheres:
        """With each one's share of its body's mass, and the clamped ones fixed."""
        return replace(spheres, mass=self._mass, fixed=self._fixed)

    def leaders(self) -> Wholes:
        """The first particle of each one's body."""
        self._find_bodies()
        return self._first.take(self.body_of)

    def numbers(self) -> Wholes:
        """Of each particle's body, among those of all ranks."""
        return self._ranks.places(self._ids.take(self._first)).take(self.body_of)

    def columns(self) -> Table:
        """All that goes with a particle to another rank."""
        return {name: getattr(self, name) for name in _COLUMNS}

    def take_over(self, columns: Table) -> None:
        vars(self).update(columns)

    def without_joined(self, found: Neighbours, particle: Wholes) -> Neighbours:
        """Bonded spheres, and those of one clump, have no contact. Call it first for a new list."""
        self._find_bodies()
        particle, counts = particle.take(found.order), found.counts.copy()
        halo = len(particle) - len(self.body_of)  # each of those counts as a body of its own
        body = np.append(self.body_of, ~np.arange(halo)).take(particle)
        is_rigid = np.pad(self._is_rigid, (0, halo)).take(particle)
        for batch, pairs in enumerate(found.pairs):
            first, second = listed = pairs[:, : counts[batch]]
            is_bond = np.abs(particle.take(first) - particle.take(second)) == 1
            is_joined = is_bond | is_rigid.take(first)
            kept = listed[:, ~is_joined | (body.take(first) != body.take(second))]
            counts[batch] = kept.shape[1]
            pairs[:, : counts[batch]] = kept
        return found._replace(counts=counts)

    def tables(self, rows: Rows, row_of: Indices) -> BodyTables:
        """For a new list, whose rows get the masses that their contacts see."""
        position = rows.position.take(row_of, axis=0)
        image = np.cumsum(crossings(position, np.roll(position, 1, axis=0)), dtype=np.int64)
        self._members["image"] = image - image[self._first[self.body_of]]
        rows.motion[row_of, INVERSE_MASS] = ~self._fixed / self._body_mass[self.body_of]
        bodies = np.empty(len(self._first), BODY)
        bodies["first"], bodies["stop"] = self._first, np.append(self._first[1:], len(row_of))
        bodies["kind"] = self._groups[self._first]
        moving, lent = bodies[self._is_moving[self._first]], rows.motion[:, INVERSE_MASS].copy()
        return BodyTables(self._kinds, self._members, moving, row_of, lent, np.zeros(1, np.int64))

    def share_kick(
        self, particle: NDArray[Any], impulse: Floats, spin_change: Floats
    ) -> tuple[NDArray[Any], Floats, Floats]:
        """The same three, as they act on rows that hold their body's mass, and on whole clumps."""
        body, rigid = self.body_of[particle], self._is_rigid[particle]
        spin_change = spin_change if len(spin_change) else np.zeros_like(impulse)
        weighted = impulse * (self._body_mass[body] / self._mass[particle])[:, None]
        if not rigid.any():
            return particle, weighted, spin_change
        members, struck = self._members, particle[rigid]
        inertia = SPHERE.inertia_ratio * self._mass[struck] * members["radius"][struck] ** 2
        torque = (
            np.cross(self._arms(struck), impulse[rigid]) + inertia[:, None] * spin_change[rigid]
        )
        clumps, place = np.unique(body[rigid], return_inverse=True)
        total, momentum, first = (
            _sums(place, impulse[rigid]),
            _sums(place, torque),
            self._first[clumps],
        )
        spin = self._spins(first, momentum)
        members["angular_momentum"][first] += momentum
        members["swing"][first] += np.cross(spin, self._arms(first))
        moved = np.flatnonzero(np.isin(self.body_of, clumps))
        place = np.searchsorted(clumps, self.body_of[moved])
        swing = np.cross(spin[place], self._arms(moved)) * self._body_mass[clumps][place, None]
        return (
            np.append(particle[~rigid], moved),
            np.vstack([weighted[~rigid], total[place] + swing]),
            np.vstack([spin_change[~rigid], spin[place]]),
        )

    def joints(self) -> Wholes:
        """The particles that are joined to the next."""
        return np.flatnonzero(self._members["is_joined"])

    def spokes(self) -> tuple[Wholes, Floats]:
        """The spheres of free clumps, and the way to each from its centre of mass."""
        particle = np.flatnonzero(self._is_rigid)
        return particle, self._arms(particle)

    @property
    def count(self) -> int:
        """Of the free rods, pieces of rods, and clumps."""
        return self._ranks.sum(int(self._is_moving[self._first].sum()))

    @property
    def broken_bonds(self) -> int:
        return self._bond_count - self._ranks.sum(len(self.joints()))

    def bonds(self, spheres: Spheres, shear_offset: float) -> BondForces:
        """`spheres` are the engine's, in the order of their ids."""
        first, separation, strain, stiffness = self._strains(spheres, shear_offset)
        force, moment = map(np.column_stack, elastic_loads(strain, stiffness))
        stress = greatest_stress(strain, stiffness, spheres.radius[first])
        ids, position = self._ids[first], spheres.position[first]
        return BondForces(ids, ids + 1, position, -separation, force, moment, stress)

    def energies(self, spheres: Spheres, shear_offset: float) -> BodyEnergies:
        """A body across a Lees-Edwards face moves as its part with the first sphere sees it."""
        box, moving, body = self._box, self._is_moving, self.body_of
        mass, velocity = self._mass, spheres.velocity.copy()
        spinning = spheres.moment_of_inertia * _squares(spheres.angular_velocity)
        loose = (mass * _squares(velocity) + spinning)[~moving].sum()
        image = np.append(0, np.cumsum(self._links(spheres, shear_offset)[1]))
        velocity[:, 0] += (image - image[self._first[body]]) * box.shear_rate * box.size[1]
        centre = _sums(body, mass[:, None] * velocity) / self._body_mass[:, None]
        relative = (mass * _squares(velocity - centre[body]) + spinning)[
            moving & ~self._is_rigid
        ].sum()

        clumps = np.flatnonzero(self._is_rigid[self._first])
        first = self._first[clumps]
        momentum = self._members["angular_momentum"][first]
        centre[clumps] = velocity[first] - self._members["swing"][first]
        relative += (momentum * self._spins(first, momentum)).sum()
        strain = strain_energies(*self._strains(spheres, shear_offset)[2:])
        translation = (self._body_mass * _squares(centre))[moving[self._first]].sum()
        own = translation / 2, relative / 2, loose / 2, *(each.sum() for each in strain)
        totals = self._ranks.sum(np.array(own)).tolist()
        return BodyEnergies(totals[0], totals[1], totals[2], totals[3:])

    def state(self) -> dict[str, NDArray[Any]]:
        remembered = {f"member_{name}": self._members[name].copy() for name in _REMEMBERED}
        return remembered | {"member_group": self._groups}

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        for name in _REMEMBERED:
            self._members[name] = state[f"member_{name}"]

    def _arms(self, particle: Wholes) -> Floats:
        """From the centre of mass of each one's clump."""
        orientation = self._members["orientation"][self._first[self.body_of[particle]]]
        offset = self._members["offset"][particle]
        return np.column_stack(rotated(orientation.T, vector(offset.T), 1.0))

    def _spins(self, first: Wholes, momentum: Floats) -> Floats:
        inverse = self._kinds["inverse_inertia"][self._groups[first]].transpose(1, 2, 0)
        orientation = self._members["orientation"][first].T
        return np.column_stack(spin_of(orientation, vector(momentum.T), inverse))

    def _links(self, spheres: Spheres, shear_offset: float) -> tuple[Floats, Floats]:
        """From each sphere to the nearest image of the next, and how many boxes up that lies."""
        separation = np.diff(spheres.position, axis=0)
        image = -np.rint(separation[:, 1] / self._box.size[1]) * self._box.periodic[1]
        separation[:, 0] += image * shear_offset
        return self._box.shortest(separation), image

    def _strains(
        self, spheres: Spheres, shear_offset: float
    ) -> tuple[Wholes, Floats, Strain, Floats]:
        """Each bond's first sphere, separation, strain and stiffnesses."""
        first = self.joints()
        first = first[self._is_moving[first] & ~self._is_rigid[first]]
        separation = self._links(spheres, shear_offset)[0][first]
        ours, theirs = (self._members["orientation"][first + side].T for side in range(2))
        strain = strain_of(vector(separation.T), ours, theirs, spheres.radius[first])
        return first, separation, strain, self._kinds["stiffness"][self._groups[first]].T


def _orientations(box: Box, template: Template, position: Floats) -> Floats:
    """The turns that fit the template best to [body, sphere, 3]. A rod's roll is arbitrary."""
    from scipy.spatial.transform import Rotation  # slow to import

    links = box.shortest(np.diff(position, axis=1))
    left, _, right = np.linalg.svd(
        np.einsum("bni,nj->bij", links, np.diff(template.offset, axis=0))
    )
    left[:, :, 2] *= np.sign(np.linalg.det(left @ right))[:, None]
    return Rotation.from_matrix(left @ right).as_quat()


def _sums(place: Wholes, vectors: Floats) -> Floats:
    return np.column_stack([np.bincount(place, column) for column in vectors.T])


def _squares(vectors: Floats) -> Floats:
    return np.einsum("ij,ij->i", vectors, vectors)
