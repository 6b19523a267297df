"""What rods and clumps add to the monitors, and to the particles as a continuum."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cfddem.case.body_scales import Modes
from cfddem.case.schema import Case
from cfddem.geometry.motion import container_motion
from cfddem.output.probes import Columns
from cfddem.particles.engine import Engine
from cfddem.particles.spheres import ContactForces, Spheres

if TYPE_CHECKING:
    from cfddem.particles.bodies import Bodies


def body_columns(
    case: Case, bodies: "Bodies", spheres: Spheres, shear_offset: float, time: float
) -> Columns:
    """The split of Guo et al. (2013), equations 13 to 16. `spheres` are in the order of ids."""
    frame_velocity = container_motion(case.domain.motion, time).velocity
    spheres = replace(spheres, velocity=spheres.velocity + frame_velocity)
    energies = bodies.energies(spheres, shear_offset)
    yield "kinetic_energy", energies.of_loose + energies.translation + energies.relative
    yield "bodies", bodies.count
    yield "body_translation_energy", energies.translation
    yield "body_relative_energy", energies.relative
    if any(group.has_bonds for group in case.particles):
        yield "bond_energy", sum(energies.strain)
        for mode, energy in zip(Modes._fields, energies.strain, strict=True):
            yield f"bond_{mode}_energy", energy
        yield "broken_bonds", bodies.broken_bonds


def as_continuum(engine: Engine) -> tuple[Spheres, ContactForces]:
    """With no volume counted twice, and with the forces within bodies among the contacts."""
    bodies, contacts = engine.bodies, engine.contacts()
    if not bodies:
        return engine.rows(), contacts
    spheres = engine.spheres()
    bonds = bodies.bonds(spheres, engine.shear_offset)
    member, arm = bodies.spokes()
    felt = contacts if engine.ranks.is_alone else engine.contacts(once=False)
    net = np.zeros_like(spheres.position)
    for ids, force in ((felt.first, felt.force), (felt.second, -felt.force)):
        is_own = np.isin(ids, spheres.id)
        np.add.at(net, np.searchsorted(spheres.id, ids[is_own]), force[is_own])
    lines = ContactForces(
        first=np.concatenate([contacts.first, bonds.first, spheres.id[member]]),
        second=np.concatenate([contacts.second, bonds.second, spheres.id[member]]),
        position=np.vstack([contacts.position, bonds.position, spheres.position[member]]),
        branch=np.vstack([contacts.branch, bonds.branch, arm]),
        force=np.vstack([contacts.force, bonds.force, -net[member]]),
        overlap=np.append(contacts.overlap, np.zeros(len(bonds.first) + len(member))),
    )
    return replace(spheres, radius=bodies.solid_radius), lines
