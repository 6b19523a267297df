"""The whole of case.toml."""

from pathlib import Path
from typing import Annotated, Final, Literal, Self

from pydantic import AfterValidator, Field, PrivateAttr, ValidationInfo

from cfddem.case.base import Positive, Table, Whole
from cfddem.case.checks import Check, Regression
from cfddem.case.contact import Contact, Material
from cfddem.case.container import Domain, Wall
from cfddem.case.coupling import Coupling
from cfddem.case.gas import GasTable
from cfddem.case.kicks import Kick
from cfddem.case.motions import StandingWave, Vibration
from cfddem.case.output import Output
from cfddem.case.particles import ParticleGroup
from cfddem.case.start import Start

FORMAT: Final = 1


class Time(Table):
    """How long to run, and in what steps."""

    end: Positive
    """The simulated time at which the run ends, s."""
    particle_step: Positive | None = None
    """s. Default: from the shortest contact time."""
    precision: Literal["auto", "mixed", "double"] = "auto"
    """Of the soft particles. "auto" takes "mixed" only where it is safe."""
    gas_step: Positive | None = None
    """s. Fixed, or an upper limit if `gas.courant` is given too. Default: from the Courant number
    and the wall period."""


def _under_gravity(wall: Wall, info: ValidationInfo) -> Wall:
    if isinstance(wall.motion, Vibration) and "domain" in info.data:
        return wall.model_copy(update={"motion": wall.motion.under(info.data["domain"].gravity)})
    return wall


class Case(Table):
    """A validated case."""

    format: Literal[1] = FORMAT
    """The version of this file's format."""
    title: str = ""
    """Shown when the case runs."""
    seed: Annotated[Whole, Field(ge=0)] = 0
    """Every random choice derives from it."""
    time: Time
    domain: Domain
    materials: dict[str, Material] = Field(default_factory=dict)
    contact: Contact = Field(default_factory=Contact)
    particles: tuple[ParticleGroup, ...] = ()
    walls: tuple[Annotated[Wall, AfterValidator(_under_gravity)], ...] = ()
    kicks: tuple[Kick, ...] = ()
    gas: GasTable | None = None
    coupling: Coupling = Field(default_factory=Coupling)
    start: Start | None = None
    output: Output = Field(default_factory=Output)
    checks: tuple[Check, ...] = ()
    test: Regression | None = None

    _file: Path | None = PrivateAttr(default=None)

    @property
    def file(self) -> Path | None:
        """The case.toml that this case was loaded from."""
        return self._file

    @property
    def drive_frequency(self) -> float | None:
        """Of the container's vibration, or else of the first wall that vibrates or flexes."""
        motions = self.domain.motion, *(wall.motion for wall in self.walls)
        drives = (each for each in motions if isinstance(each, Vibration | StandingWave))
        return next((drive.frequency for drive in drives), None)

    @property
    def has_bodies(self) -> bool:
        return any(group.rod or group.clump for group in self.particles)

    def read_from(self, file: Path) -> Self:
        case = self.model_copy()
        case._file = file
        return case

    def density_of(self, group: ParticleGroup) -> float:
        return list(self.materials.values())[self.material_index(group.material)].density

    def material_index(self, name: str | None) -> int:
        """The place of a material in `materials`; no name means the first."""
        return 0 if name is None else list(self.materials).index(name)
