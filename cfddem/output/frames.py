"""The frames of a run: particles, contacts, bonds, gas and walls, each as a series for ParaView."""

from pathlib import Path
from typing import TYPE_CHECKING

from cfddem.case.schema import Case
from cfddem.geometry.motion import container_motion
from cfddem.geometry.walls import Walls
from cfddem.output.datasets import contact_dataset, gas_dataset, grid_dataset, particle_dataset
from cfddem.output.series import Series
from cfddem.output.surface import Columns
from cfddem.output.views import view_gas, view_particles
from cfddem.output.vtk_files import DataSet
from cfddem.output.wall_meshes import WallMeshes
from cfddem.particles.engine import Engine
from cfddem.ranks import ALONE, Ranks

if TYPE_CHECKING:
    from cfddem.fluid.gas import Gas


def frame_series(
    directory: Path,
    case: Case,
    walls: Walls,
    engine: Engine | None,
    gas: "Gas | None",
    ranks: Ranks = ALONE,
) -> dict[str, Series]:
    """The series that the case has something for."""

    def particles(time: float) -> DataSet:
        return particle_dataset(view_particles(case, engine, time))

    def contacts(time: float) -> DataSet:
        assert engine
        shift = container_motion(case.domain.motion, time).displacement
        return contact_dataset(engine.contacts(), shift)

    def bonds(time: float) -> DataSet:
        assert engine and engine.bodies
        shift = container_motion(case.domain.motion, time).displacement
        return contact_dataset(engine.bodies.bonds(engine.spheres(), engine.shear_offset), shift)

    def cells(time: float) -> DataSet:
        assert gas
        return gas_dataset(view_gas(case, gas, time), gas.block)

    series = {}
    if engine:
        series["particles"] = Series(directory, "particles", "vtp", particles, ranks)
    if engine and case.output.contacts:
        series["contacts"] = Series(directory, "contacts", "vtp", contacts, ranks)
    if any(group.has_bonds for group in case.particles):
        series["bonds"] = Series(directory, "bonds", "vtp", bonds, ranks)
    if gas:
        series["gas"] = Series(directory, "gas", "vtr", cells, ranks)
    if walls.names:
        drawn = WallMeshes(case, walls)
        series["walls"] = Series(
            directory, "walls", "vtp", drawn.dataset, ranks, is_whole=True, version=drawn.placement
        )
    return series


def surface_series(directory: Path, case: Case, walls: Walls, engine: Engine) -> Series:
    columns = Columns(case, walls)

    def surface(_time: float) -> DataSet:
        return grid_dataset(columns.grid, columns.measure(engine.spheres(), engine.ranks))

    return Series(directory, "surface", "vtr", surface, engine.ranks, is_whole=True)
