"""[start]: finding another run's checkpoint, and adapting it to a case."""

from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cfddem.arithmetic import Floats, Wholes
from cfddem.case.base import AXES
from cfddem.case.mistakes import shown
from cfddem.case.pairings import filled_contact
from cfddem.case.schema import Case
from cfddem.errors import InputError
from cfddem.geometry.walls import Walls
from cfddem.output.checkpoints import Checkpoint, read_checkpoint, to_restore, whole_checkpoints
from cfddem.particles.placement import starting_counts
from cfddem.particles.throughput import Census
from cfddem.ranks import ALONE, Ranks
from cfddem.state import State, part_of


class Source:
    """The checkpoint that a case starts from. `case` names it, and `gas` is empty if not taken."""

    def __init__(self, case: Case, checkpoint: Checkpoint, ranks: Ranks = ALONE) -> None:
        assert case.start
        self._start = start = case.start.model_copy(update={"file": checkpoint.path})
        self.case, self._ranks = case.model_copy(update={"start": start}), ranks
        self.settings = checkpoint.case  # of the other run, like the next three
        self.stored = part_of(checkpoint.state, "simulation/particles")
        self.accounts = part_of(checkpoint.state, "simulation/throughput")
        self.max_overlap = float(checkpoint.state.get("simulation/max_overlap", 0.0))
        self.has_particles = bool(self.stored)
        self.gas = part_of(checkpoint.state, "simulation/gas") if case.gas and start.gas else {}

    def particles(self) -> State:
        """Their material, mass and fixity are those that the new case gives their groups."""
        case, groups, radius = self.case, self.groups, self.stored["radius"]
        material = np.array([case.material_index(each.material) for each in case.particles])
        density = np.array([each.density for each in case.materials.values()])[material]
        fixed = np.array([each.fixed for each in case.particles])
        rules = {
            "material": lambda rows: material[groups(rows)],
            "mass": lambda rows: case.domain.form.mass(density[groups(rows)], radius[rows]),
            "fixed": lambda rows: fixed[groups(rows)],
        }
        columns: dict[str, Any] = {key: _Derived(rule) for key, rule in rules.items()}
        if self._ranks.is_alone:
            columns = {key: column[:] for key, column in columns.items()}
        return self.stored | columns

    @cached_property
    def census(self) -> Census:
        """By the groups of the new case."""
        if self.goes_by_counts:
            return Census.of_counts(self.counts)
        return Census.of(self.stored["id"], self.accounts["group"], int(self.accounts["next_id"]))

    def groups(self, rows: slice) -> Wholes:
        return self.census.groups_of(self.stored["id"][rows])

    @property
    def keeps_contact_memory(self) -> bool:
        """Another law would read what was remembered as something else."""
        now, before = filled_contact(self.case), self.settings["contact"]
        same_laws = (now.normal, now.tangential) == (before["normal"], before["tangential"])
        return self._start.contact_memory and same_laws

    def superficial_velocity(self, edges: Sequence[Floats], points: Floats) -> Floats:
        """At points on the faces of the grid, each component is exact on its own faces."""
        from scipy.interpolate import RegularGridInterpolator

        components = []
        for axis, name in enumerate(AXES):
            faces = self.gas[f"superficial_velocity_{name}"][0]
            places = [(along[1:] + along[:-1]) / 2 for along in edges]
            places[axis] = edges[axis][: faces.shape[axis]]
            nearest = RegularGridInterpolator(
                places, faces, "nearest", bounds_error=False, fill_value=None
            )
            components.append(nearest(points))
        return np.column_stack(components)

    def gas_cell_values(self) -> State:
        """The pressure, and what the closure carries if it is the same closure."""
        assert self.case.gas
        same = self.case.gas.turbulence == self.settings["gas"]["turbulence"]
        names = ("pressure", "eddy_viscosity", "subgrid_energy") if same else ("pressure",)
        return {name: self.gas[name] for name in names if name in self.gas}

    @property
    def goes_by_counts(self) -> bool:
        """Whether the counts of the new groups share out the ids; if not, each keeps its place."""
        came_or_went = self.accounts["fed_count"].any() or (
            self.accounts["next_id"] != len(self.stored["id"])
        )
        return not (came_or_went or any(group.solid_fraction for group in self.case.particles))

    @cached_property
    def counts(self) -> list[int]:
        return starting_counts(self.case, Walls(self.case))


class _Derived:
    """A column with a row for every particle, of which a rank works out only its own."""

    def __init__(self, of_rows: Callable[[slice], np.ndarray]) -> None:
        self._of_rows = of_rows

    def __getitem__(self, rows: slice) -> np.ndarray:
        return self._of_rows(rows)


def source_of(case: Case, ranks: Ranks) -> Source:
    checkpoint = to_restore(lambda: find_checkpoint(case), ranks)
    assert checkpoint
    return Source(case, checkpoint, ranks)


def find_checkpoint(case: Case) -> Checkpoint:
    assert case.start
    if case.start.file:
        try:
            return read_checkpoint(case.start.file)
        except InputError as error:
            raise InputError(f"start.file: {error}") from None
    assert case.start.output is not None
    given = Path(case.start.output.replace("\\", "/"))
    output = ((case.file.parent if case.file else Path()) / given).absolute()
    if checkpoint := next(whole_checkpoints(output), None):
        return checkpoint
    if (output / "output").is_dir():
        remedy = f"did you mean {shown((given / 'output').as_posix())}?"
    else:
        remedy = "run that case first, and give its output directory relative to this case"
    raise InputError(
        f"start.output = {shown(case.start.output)}: there is no whole checkpoint in {output}; "
        + remedy
    )
