"""Time-averaged fields and profiles: sampled with the monitors, and written with the frames."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cfddem.arithmetic import Floats
from cfddem.case.base import AXES
from cfddem.case.output import Average, Profile
from cfddem.case.particle_scales import particle_scales
from cfddem.case.schema import Case
from cfddem.geometry.box import Box
from cfddem.output.atomic import write_text
from cfddem.output.bins import columns_by_field, make_bins
from cfddem.output.bodies import as_continuum
from cfddem.output.datasets import grid_dataset
from cfddem.output.gas_nodes import cell_values
from cfddem.output.particle_means import ParticleMeans
from cfddem.output.requests import window
from cfddem.output.slabs import Slabs, as_part, edges_of
from cfddem.output.vtk_files import write_shared
from cfddem.particles.engine import Engine
from cfddem.ranks import ALONE, Ranks
from cfddem.state import State, restore_each, state_of

if TYPE_CHECKING:
    from cfddem.fluid.gas import Gas
    from cfddem.output.gas_means import GasMeans


class Averages:
    """All that a case asks for, in the container's frame."""

    def __init__(
        self, case: Case, engine: Engine | None, gas: "Gas | None", ranks: Ranks = ALONE
    ) -> None:
        self._engine, self._gas = engine, gas
        self._each = {
            f"{kind}/{request.name}": _Average(request, case, engine, gas, ranks)
            for kind in ("averages", "profiles")
            for request in getattr(case.output, kind)
        }

    def sample(self, time: float) -> None:
        due = [each for each in self._each.values() if each.start <= time <= each.end]
        if not due:
            return
        engine = self._engine
        particles = (*as_continuum(engine), engine.shear_offset) if engine else None
        cells = cell_values(self._gas) if self._gas else None
        for each in due:
            each.samples += 1
            if each.particles and particles:
                each.particles.add(*particles)
            if each.gas and cells is not None:
                each.gas.add(cells)

    def write(self, directory: Path) -> None:
        for name, each in self._each.items():
            each.write(directory / name)

    def state(self) -> State:
        return state_of(self._each)

    def restore(self, state: State) -> None:
        restore_each(self._each, state)


class _Average:
    def __init__(
        self,
        request: Average | Profile,
        case: Case,
        engine: Engine | None,
        gas: "Gas | None",
        ranks: Ranks,
    ) -> None:
        self._request, self._case, self._ranks = request, case, ranks
        self._bins = bins = make_bins(request, case.domain, gas.whole_edges if gas else ())
        self._slabs = slabs = Slabs(bins.shape, ranks, is_spread=not isinstance(request, Profile))
        self.start, self.end = window(request, case)
        self.samples = 0
        self._samples_written = 0
        self.particles: ParticleMeans | None = None
        self.gas: GasMeans | None = None
        if engine:
            diameter = particle_scales(case).largest_diameter
            self.particles = ParticleMeans(bins, slabs, Box(case.domain), diameter)
        if gas:
            from cfddem.output import gas_means  # it imports SciPy, which a dry run does without

            self.gas = gas_means.GasMeans(bins, slabs, case, gas)
        self._phases = [phase for phase in (self.particles, self.gas) if phase]

    def write(self, stem: Path) -> None:
        if self.samples == self._samples_written:
            return
        found = (phase.fields(self.samples) for phase in self._phases)
        fields = {name: field for each in found for name, field in each.items()}
        if not isinstance(self._request, Profile):
            own = self._slabs.own
            data = grid_dataset(edges_of(own, self._bins.edges), fields, own)
            write_shared(stem.with_suffix(".vtr"), data, self._ranks)
        elif self._ranks.is_first:
            stem.parent.mkdir(exist_ok=True)
            write_text(stem.with_suffix(".csv"), self._table(self._request, fields))
        self._samples_written = self.samples

    def state(self) -> State:
        parts = {
            name: as_part(sums, phase.region, phase.whole_shape, self._ranks)
            for phase in self._phases
            for name, sums in phase.sums.items()
        }
        return parts | {"samples": np.array(self.samples)}

    def restore(self, state: State) -> None:
        self.samples, self._samples_written = int(state["samples"]), 0
        for phase in self._phases:
            for name, sums in phase.sums.items():
                sums[...] = state[name][phase.region]

    def _table(self, profile: Profile, fields: dict[str, Floats]) -> str:
        cylinder = self._bins.cylinder
        edges = cylinder.radii if cylinder else self._bins.edges[AXES.index(profile.along)]
        names, columns = ["position"], [(edges[1:] + edges[:-1]) / 2]
        for field, its_names in columns_by_field(self._case, profile):
            names += its_names
            columns.append(fields[field].reshape(len(edges) - 1, -1))
        rows = [names, *np.column_stack(columns).tolist()]
        return "".join(",".join(map(str, row)) + "\n" for row in rows)
