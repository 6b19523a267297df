"""The gas between its cell centres, for probes and averages.

Values are weighted: by a cell's open fraction, and those of the motion by its void fraction too.
So they can be interpolated and summed as they are, and a cell behind a wall counts for nothing.
"""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import Floats, Wholes
from cfddem.case.base import FACES
from cfddem.case.boundaries import Boundary, Inlet, Outlet, SlipFace, WallFace
from cfddem.case.schema import Case
from cfddem.output.bins import TENSOR_COLUMNS, TENSOR_ROWS, ratio
from cfddem.output.slabs import Region

if TYPE_CHECKING:
    from cfddem.fluid.gas import Gas

# Along the last axis of the values. Only a time average has a covariance.
OPEN, VOID, FLOW, PRESSURE, EDDY_VISCOSITY, COVARIANCE = 0, 1, slice(2, 5), 5, 6, slice(7, None)
_ELSEWHERE = -1  # the layer of a node that another rank holds


def cell_values(gas: "Gas") -> Floats:
    values = np.empty((*gas.open_fraction.shape, COVARIANCE.start))
    values[..., OPEN] = gas.open_fraction
    values[..., VOID] = gas.open_fraction * gas.void_fraction
    values[..., FLOW] = values[..., VOID, None] * gas.velocity
    values[..., PRESSURE] = gas.open_fraction * gas.pressure
    values[..., EDDY_VISCOSITY] = gas.open_fraction * gas.eddy_viscosity
    return values


def unweighted(values: Floats) -> dict[str, Floats]:
    """Not a number where there is no gas."""
    return {
        "gas_velocity": ratio(values[..., FLOW], values[..., VOID, None]),
        "gas_pressure": ratio(values[..., PRESSURE], values[..., OPEN]),
        "void_fraction": ratio(values[..., VOID], values[..., OPEN]),
        "eddy_viscosity": ratio(values[..., EDDY_VISCOSITY], values[..., OPEN]),
        "gas_covariance": ratio(values[..., COVARIANCE], values[..., VOID, None]),
    }


class GasNodes:
    """The cell centres, and one more node at each end of an axis: on the face, or an image.

    Each node is held by the rank whose `block` has the cell that it follows from, and counts as
    zero on the others. So whatever is linear in the nodes is the sum of what the ranks find.
    """

    def __init__(self, case: Case, edges: Sequence[Floats], block: Region) -> None:
        assert case.gas
        self._periodic, self._boundary = case.domain.is_periodic, case.gas.boundary
        self._places, self._layers = [], []
        for along, own, periodic in zip(edges, block, self._periodic, strict=True):
            centres, length = (along[1:] + along[:-1]) / 2, along[-1] - along[0]
            ends = (centres[-1] - length, centres[0] + length) if periodic else along[[0, -1]]
            self._places.append(np.hstack([ends[0], centres, ends[1]]))
            self._layers.append(_layers_of(own, len(centres), periodic))

    def from_cells(self, values: Floats) -> Floats:
        """With one more layer on each side of the block, of which only those of nodes count."""
        nodes = np.pad(values, [(1, 1)] * 3 + [(0, 0)])
        for axis, places in enumerate(self._places):
            layers = np.moveaxis(nodes, axis, 0)
            if self._periodic[axis]:
                layers[0], layers[-1] = layers[-2], layers[1]
                continue
            for face, sense in zip(FACES[2 * axis :], (1, -1), strict=False):
                if self._layers[axis][::sense][0] == _ELSEWHERE:
                    continue
                inward = layers[::sense]
                inward[0] = inward[1]
                _extrapolate_pressure(inward, places[::sense])
                _impose(self._boundary.get(face, WallFace(type="wall")), axis, inward[0])
        return nodes

    def bracket(self, axis: int, coordinates: Floats) -> tuple[Wholes, Floats]:
        """The node below each coordinate, and how far it is from there to the next."""
        places = self._places[axis]
        lower = np.searchsorted(places[1:-1], coordinates, "right")
        return lower, ((coordinates - places[lower]) / np.diff(places)[lower]).clip(0, 1)

    def held(self, axis: int, nodes: Wholes) -> tuple[NDArray[np.bool_], Wholes]:
        """Whether this rank holds each of these nodes, and if so in which layer of `from_cells`."""
        layers = self._layers[axis][nodes]
        return layers != _ELSEWHERE, layers

    def interpolate(self, nodes: Floats, points: Floats, axes: Sequence[int] = (0, 1, 2)) -> Floats:
        """Linearly along `axes`, which are the leading axes of `nodes`."""
        ends = []
        for axis in axes:
            lower, fraction = self.bracket(axis, points[:, axis])
            is_held, layers = self.held(axis, np.array([lower, lower + 1]))
            ends.append(
                list(zip(layers, is_held * np.array([1 - fraction, fraction]), strict=True))
            )
        total = np.zeros((len(points), nodes.shape[-1]))
        for corner in itertools.product(*ends):
            index, weights = zip(*corner, strict=True)
            total += np.prod(weights, axis=0)[:, None] * nodes[index]
        return total


def _layers_of(own: slice, count: int, periodic: bool) -> Wholes:
    """For each node along an axis of `count` cells, its layer in a block's nodes."""
    layers, size = np.full(count + 2, _ELSEWHERE), own.stop - own.start
    layers[1:-1][own] = 1 + np.arange(size)
    has_first, has_last = layers[[1, -2]] != _ELSEWHERE
    if has_last if periodic else has_first:
        layers[0] = 0
    if has_first if periodic else has_last:
        layers[-1] = size + 1
    return layers


def _extrapolate_pressure(layers: Floats, places: Floats) -> None:
    """From two cells to the face: its gradient does not vanish where it carries a bed."""
    if len(layers) > 3:
        first, second = (ratio(layer[..., PRESSURE], layer[..., OPEN]) for layer in layers[1:3])
        rise = (first - second) * (places[0] - places[1]) / (places[1] - places[2])
        layers[0, ..., PRESSURE] += layers[0, ..., OPEN] * np.nan_to_num(rise)


def _impose(boundary: Boundary, axis: int, face: Floats) -> None:
    flow, covariance = face[..., FLOW], face[..., COVARIANCE]
    if isinstance(boundary, Outlet):
        face[..., PRESSURE] = 0
    elif isinstance(boundary, SlipFace):
        flow[..., axis] = 0
        if covariance.size:
            covariance[..., np.equal(TENSOR_ROWS, axis) | np.equal(TENSOR_COLUMNS, axis)] = 0
    elif isinstance(boundary, Inlet):
        if boundary.is_plain:  # any other keeps the flow of the cells that it feeds
            flow[...], covariance[...] = face[..., OPEN, None] * boundary.rows[0], 0
    else:
        flow[...], covariance[...] = face[..., VOID, None] * boundary.velocity, 0
        face[..., EDDY_VISCOSITY] = 0
