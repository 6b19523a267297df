"""The particles as the gas sees them: a void fraction and a linear drag."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cfddem.arithmetic import Floats
from cfddem.fluid.blocks import Blocks, share_out
from cfddem.fluid.grid import Grid, inverse
from cfddem.fluid.stencils import Mesh, nodes_of, uniform
from cfddem.fluid.time_scheme import TimeScheme
from cfddem.jit import unaliased


class Solids(NamedTuple):
    """The particles at the end of a step, as totals for each cell [nx, ny, nz]."""

    volume: Floats
    resistance: Floats  # the force on the gas is pull - resistance * velocity
    pull: Floats  # [nx, ny, nz, 3]
    displaced: Floats | None = None  # by particles that have come or gone, m³/s


class Medium(NamedTuple):
    """What the particles present to the gas, on the faces."""

    void_fraction: Floats
    resistance: Floats  # the force density on the gas is pull - resistance * velocity
    pull: Floats


class Suspension:
    """A face takes half of what each of its two cells holds, so every total is kept."""

    def __init__(self, grid: Grid, mesh: Mesh, open_fraction: Floats, homogeneous: bool) -> None:
        """A homogeneous gas has no particles, and fields that take no memory."""
        self._grid, self._mesh, self._homogeneous = grid, mesh, homogeneous
        self._open_volume = volume = open_fraction * grid.volume()
        self.void_fraction, self._void_change = np.ones(grid.size), np.zeros(grid.size)
        if homogeneous:
            self.face_volume = uniform([volume[0]] * 3, grid.size)
            self.medium = Medium(*(uniform([value] * 3, grid.size) for value in (1.0, 0.0, 0.0)))
            return
        self._per_volume = inverse(grid.real(volume))
        self.face_volume = np.array([volume + grid.below(volume, axis) for axis in range(3)]) / 2
        self._upper_share = volume / 2 * inverse(self.face_volume)
        faces, self._density = (3, grid.size), np.zeros(grid.size)
        self.medium = Medium(np.ones(faces), np.zeros(faces), np.zeros(faces))

    def void_fraction_of(self, solid_volume: Floats) -> Floats:
        return 1 - solid_volume * self._per_volume

    def set_void_fraction(self, void_fraction: Floats) -> None:
        self.void_fraction = self._grid.padded(void_fraction)
        self._to_faces(self.void_fraction, (0, 3), self.medium.void_fraction)
        self._grid.fill_ghosts(self.medium.void_fraction)

    def move_to(self, solids: Solids, scheme: TimeScheme) -> Floats:
        """Take the end of a step. Returns the gas that each cell must give up then, in m³/s."""
        grid, before = self._grid, self.void_fraction
        self.set_void_fraction(self.void_fraction_of(solids.volume))
        self._to_faces(self._density_of(solids.resistance), (0, 3), self.medium.resistance)
        for axis in range(3):
            pull = self._density_of(solids.pull[..., axis])
            self._to_faces(pull, (axis, axis + 1), self.medium.pull)
        given_up = self._void_change * scheme.memory
        given_up -= np.subtract(self.void_fraction, before, out=self._void_change)
        given_up *= self._open_volume
        given_up *= 1 / scheme.weight
        if solids.displaced is not None:
            grid.real(given_up)[...] += solids.displaced
        return given_up

    def state(self) -> dict[str, np.ndarray]:
        grid = self._grid
        return {
            "void_fraction": grid.stored(grid.held(self.void_fraction)),
            "void_fraction_change": grid.stored(grid.held(self._void_change)),
        }

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        if not self._homogeneous:
            self.set_void_fraction(self._grid.taken(state["void_fraction"]))
            self._void_change = self._grid.padded(self._grid.taken(state["void_fraction_change"]))

    def _density_of(self, totals: Floats) -> Floats:
        np.multiply(totals, self._per_volume, out=self._grid.real(self._density))
        return self._grid.fill_ghosts(self._density)

    def _to_faces(self, cells: Floats, axes: tuple[int, int], faces: Floats) -> None:
        mesh = self._mesh
        share_out(_interpolate, mesh.blocks, mesh.strides, axes, self._upper_share, cells, faces)


@unaliased
def _interpolate(
    blocks: Blocks,
    strides: np.ndarray,
    axes: tuple[int, int],
    upper_share: Floats,
    cells: Floats,
    faces: Floats,
) -> None:
    """Onto the faces across `range(*axes)`."""
    for axis in range(axes[0], axes[1]):
        for block in range(len(blocks)):
            for node in nodes_of(blocks, block):
                lower = cells[node - strides[axis]]
                faces[axis, node] = lower + upper_share[axis, node] * (cells[node] - lower)
