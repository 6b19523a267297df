"""One coupled step: the particles move under a predicted force, the gas follows, a kick settles.

The gas takes its step around the particles' new places, with the drag implicit. That fixes the
impulse that each particle should have had, and the small difference from the predicted one is given
to it at once. So the phases' momentum adds up, and no part of it is left pending.

Particles are worked on in batches, so that little is stored for each and the rest stays in cache.
Their accounts travel with them, as the engine's luggage. Every rank must make each public call.
"""

from collections.abc import Mapping

import numpy as np

from cfddem.arithmetic import Floats, Wholes
from cfddem.case.particle_scales import particle_scales
from cfddem.case.schema import Case
from cfddem.coupling.accounts import (
    HISTORY,
    Drag,
    Step,
    account_type,
    find_slip,
    predict,
    settle,
    volume_of,
)
from cfddem.coupling.averaging import Averaging
from cfddem.coupling.displacement import DisplacedGas
from cfddem.coupling.disturbance import OwnDisturbance, is_uniform
from cfddem.coupling.drag import LAWS_OF_MIXTURES, resistance
from cfddem.coupling.rotation import ViscousTorque
from cfddem.coupling.support import is_supported
from cfddem.coupling.weighting import Weights, batches
from cfddem.fluid.gas import Gas
from cfddem.fluid.suspension import Solids
from cfddem.particles.soft import SoftSpheres
from cfddem.particles.spheres import Spheres
from cfddem.phases import phase


class Exchange:
    _in_cells: Floats  # the particles' volume, in the gas's block

    def __init__(self, case: Case, gas: Gas, engine: SoftSpheres) -> None:
        assert case.time.particle_step
        self._gas, self._engine, self._law = gas, engine, case.coupling.drag
        self._ranks, self._particle_step = gas.ranks, case.time.particle_step
        self._account = account_type(case.time.precision)
        self._buoyancy = -gas.density * np.array(case.domain.gravity)
        self._diameter = diameter = particle_scales(case).largest_diameter
        edges, periodic = gas.whole_edges, case.domain.is_periodic
        self._averaging = Averaging(
            edges, periodic, gas.open_fraction, diameter, gas.blocks, gas.ranks
        )
        is_even = all(map(is_uniform, edges))
        self._same_disturbance = self._own_disturbance(slice(0)) if is_even else None
        self._torque = ViscousTorque(case, gas, self._averaging)
        self._crossings = np.array([1 / max(np.diff(along).min(), diameter) for along in edges])
        self._displaced = DisplacedGas(case, gas)
        self._time = self._last_duration = 0.0
        self._take_up_particles()

    def exchange(self, leaving: np.ndarray, arriving: Spheres) -> None:
        """As the engine's, just after a step. The void fraction changes at once, the flow not."""
        self._engine.exchange(leaving, arriving)
        accounts, before = self._accounts, self._in_cells
        self._take_up_particles()
        self._displaced.add(self._in_cells - before)
        np.copyto(self._accounts, accounts, where=accounts["radius"] > 0)  # an arrival's is blank

    def kick(self, impulse: Floats) -> None:
        """As the engine's. The next step's length allows for the new speeds."""
        self._engine.kick(impulse)
        self._report_speed()

    @phase("exchange")
    def advance(self, start: float, duration: float) -> None:
        """Take one step of the gas, and as many of the particles as fit into it."""
        gas, engine, averaging = self._gas, self._engine, self._averaging
        displacement = self._move_particles(start, duration)
        accounts, unkicked = self._accounts, self._passing_kicks_to_walls(duration)

        scheme = gas.scheme(duration)
        step = Step(float(duration), scheme.memory * self._last_duration, float(scheme.weight))
        weights = self._locate()
        carried, speed = np.empty((engine.count, 4)), np.empty(engine.count)
        find_slip(accounts, displacement, step, carried, speed)
        drag = self._drag(weights, speed, start + duration)
        totals = averaging.spread(weights.times(drag.resistance), carried)
        displaced = self._displaced.release(duration)
        solids = Solids(self._in_cells, totals[..., 0], totals[..., 1:], displaced)
        gas.advance(start, duration, solids)

        self._report_speed()
        felt = gas.felt_by_particles()
        felt_by = averaging.sampler(weights, felt)
        for batch in batches(engine.count):
            moved, kick = displacement[batch], np.empty_like(displacement[batch])
            forcing = carried[batch], drag.of(batch), felt_by(batch)
            settle(accounts[batch], moved, *forcing, step, gas.density, kick)
            if unkicked is not None:
                kick[unkicked[batch]] = 0.0
            engine.kick(kick, part=batch)
        self._torque.act(engine, weights, felt, duration)
        self._time, self._last_duration = start + duration, duration

    def state(self) -> dict[str, np.ndarray]:
        order, ids, places = self._in_id_order()
        columns = {name: self._accounts[name][order].astype(float) for name in HISTORY}
        arrays = {
            name: self._ranks.part(values, places, (self._engine.total, *values.shape[1:]))
            for name, values in (columns | {"id": ids}).items()
        }
        arrays["step"] = np.array(self._last_duration)
        return arrays | self._displaced.state() | self._torque.state()

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """After the engine's."""
        self._open_accounts()
        order, ids, places = self._in_id_order()
        if not np.array_equal(state["id"][places], ids):  # early checkpoints are in another order
            places = _places(ids, among=state["id"])
        for name in HISTORY:
            self._accounts[name][order] = state[name][places]
        self._last_duration = float(state["step"])
        self._displaced.restore(state)
        self._torque.restore(state)

    @property
    def _accounts(self) -> np.ndarray:
        return self._engine.luggage["accounts"]

    def _in_id_order(self) -> tuple[Wholes, Wholes, Wholes]:
        """This rank's rows, their ids, and the places of those among all."""
        ids = self._engine.ids()
        order = np.argsort(ids)
        return order, ids[order], self._ranks.places(ids[order])

    def _open_accounts(self) -> None:
        engine = self._engine
        engine.luggage["accounts"] = np.zeros(engine.count, self._account)
        for batch in batches(engine.count):
            spheres, accounts = engine.rows(batch), self._accounts[batch]
            accounts["radius"], accounts["mean_velocity"] = spheres.radius, spheres.velocity
            accounts["inverse_mass"] = ~spheres.fixed / spheres.mass
        if engine.bodies:  # where spheres overlap, the gas meets that volume once
            self._accounts["radius"] = engine.bodies.solid_radius[engine.places()]

    def _take_up_particles(self) -> None:
        """Put the engine's particles into the gas as it is, with no history but their drag now."""
        self._open_accounts()
        accounts, weights = self._accounts, self._locate()
        self._gas.place_solids(self._in_cells)
        accounts["gas_velocity"] = self._averaging.gather(weights, self._gas.velocity)
        slip = accounts["gas_velocity"] - accounts["mean_velocity"]
        drag = self._drag(
            weights, np.sqrt(np.einsum("ij,ij->i", slip, slip, dtype=float)), self._time
        )
        np.multiply(drag.resistance[:, None], slip, out=accounts["mean_force"])
        accounts["stiffness"] = drag.resistance / drag.void_fraction**2
        self._report_speed()

    def _move_particles(self, start: float, duration: float) -> Floats:
        """Returns the displacements of the particles that this rank then has."""
        for batch in batches(self._engine.count):
            accounts = self._accounts[batch]
            fluid = np.empty((len(accounts), 4))
            predict(accounts, self._buoyancy, fluid)
            self._engine.immerse(fluid, batch)
        return self._engine.travel(start, duration)

    def _locate(self) -> Weights:
        """Weigh the particles where they are now, and find their volume in each cell."""
        weights = self._averaging.weigh(self._engine.positions())
        volume = volume_of(self._accounts["radius"].astype(float))
        self._in_cells = self._averaging.spread(weights, volume[:, None])[..., 0].copy()
        return weights

    def _drag(self, weights: Weights, slip_speed: Floats, time: float) -> Drag:
        gas, averaging, radius = self._gas, self._averaging, self._accounts["radius"]
        fields = 1 - gas.void_fraction_of(self._in_cells, time)[..., None]
        is_mixture = self._law in LAWS_OF_MIXTURES
        if is_mixture:  # the Sauter mean of the particles around each, itself included
            powers = averaging.spread(weights, (2 * radius[:, None].astype(float)) ** [3, 2])
            fields = np.concatenate([fields, powers], axis=-1)
        sample, drag = averaging.sampler(weights, fields), Drag(*np.empty((3, len(radius))))
        for batch in batches(len(radius)):
            sampled, speed = sample(batch), slip_speed[batch]
            diameter = 2 * radius[batch].astype(float)
            own = self._same_disturbance or self._own_disturbance(batch)
            volume = volume_of(diameter / 2)
            solids = own.solids_around(sampled[:, 0].copy(), volume)
            drag.void_fraction[batch] = void_fraction = 1 - solids
            mean = sampled[:, 1] / sampled[:, 2] if is_mixture else None
            undisturbed = resistance(
                self._law, void_fraction, speed, diameter, gas.density, gas.viscosity, mean
            )
            drag.mobility[batch] = mobility = own.mobility(undisturbed, speed, solids, volume)
            drag.resistance[batch] = undisturbed / (1 - undisturbed * mobility)
        return drag

    def _own_disturbance(self, batch: slice) -> OwnDisturbance:
        gas, position = self._gas, self._engine.positions(batch)
        return OwnDisturbance(gas.whole_edges, position, self._diameter, gas.density, gas.viscosity)

    def _passing_kicks_to_walls(self, duration: float) -> np.ndarray | None:
        """At a long step, a bed that rests on a wall passes its kick on to that wall.

        The kick makes up for a prediction that lags a step, so it drives an elastic wave at a rate
        of stiffness / mass * (frequency * duration)². Contacts damp the wave at a rate of about
        frequency² * particle step. Where that is less, a settled bed would never come to rest.
        """
        inverse_mass = self._accounts["inverse_mass"]
        drives_waves = (
            self._accounts["stiffness"] * inverse_mass > self._particle_step / duration**2
        )
        if not self._ranks.any(drives_waves.any()):
            return None
        fixed, engine = inverse_mass == 0, self._engine
        return drives_waves & is_supported(fixed, *engine.touching(), engine.with_halo, self._ranks)

    def _report_speed(self) -> None:
        fastest = 0.0
        for batch in batches(self._engine.count):
            speeds = np.abs(self._engine.velocities(batch).T, order="C", dtype=float)
            fastest = max(fastest, np.einsum("i,ij->j", self._crossings, speeds).max())
        self._gas.solids_courant_rate = self._ranks.max(float(fastest))


def _places(ids: Wholes, among: Wholes) -> Wholes:
    """Of some rising ids among all, which may be a file too long to hold."""
    places = np.empty(len(ids), np.int64)
    for batch in batches(len(among)):
        nearest = np.searchsorted(ids[:-1], among[batch])
        found = np.flatnonzero(ids[nearest] == among[batch])
        places[nearest[found]] = batch.start + found
    return places
