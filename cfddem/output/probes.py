"""The columns of monitors.csv that follow the gas at a point, or one particle."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from cfddem.arithmetic import Floats
from cfddem.case.base import AXES
from cfddem.case.schema import Case
from cfddem.geometry.motion import container_motion
from cfddem.output.gas_nodes import GasNodes, cell_values, unweighted
from cfddem.particles.spheres import Spheres
from cfddem.ranks import Ranks, joined

if TYPE_CHECKING:
    from cfddem.fluid.gas import Gas

Columns = Iterator[tuple[str, float]]

_FOLLOWED = "position", "velocity", "angular_velocity"


def particle_probes(case: Case, spheres: Spheres, ranks: Ranks) -> Columns:
    """Not a number before the particle is fed, and after it has left."""
    for probe in case.output.probes:
        if probe.particle is not None:
            rows = np.flatnonzero(spheres.id == probe.particle)
            own = {quantity: getattr(spheres, quantity)[rows] for quantity in _FOLLOWED}
            for quantity, found in joined(ranks.gather(own)).items():
                vector = found[0] if len(found) else np.full(3, np.nan)
                yield from components(f"{probe.name}.{quantity}", vector)


def gas_probes(case: Case, gas: "Gas", time: float) -> Columns:
    probes = [probe for probe in case.output.probes if probe.point]
    if not probes:
        return
    nodes, points = (
        GasNodes(case, gas.whole_edges, gas.block),
        np.array([probe.point for probe in probes]),
    )
    found = unweighted(gas.ranks.sum(nodes.interpolate(nodes.from_cells(cell_values(gas)), points)))
    velocity = found["gas_velocity"] + container_motion(case.domain.motion, time).velocity
    for row, probe in enumerate(probes):
        yield from components(f"{probe.name}.velocity", velocity[row])
        for field in ("gas_pressure", "void_fraction", "eddy_viscosity"):
            yield f"{probe.name}.{field.removeprefix('gas_')}", float(found[field][row])


def components(name: str, vector: Floats) -> Columns:
    yield from zip((f"{name}_{axis}" for axis in AXES), vector.tolist(), strict=True)
