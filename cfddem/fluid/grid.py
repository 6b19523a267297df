"""The staggered tensor grid, laid out flat with a layer of ghosts.

A cell field is one flat array, and a face field three of them. A cell shares its index with its
three lower faces, and its neighbour along an axis is one stride away, so a stencil takes its
direction as a number. Ghosts hold the periodic image or, beyond any other face, a copy of the last
value; there they have no width, so they sit on the boundary itself. A periodic axis of one cell
has no ghosts and a stride of zero, which makes every difference along it vanish.

Each rank lays out its own block, and the ghosts across a cut hold its neighbour's values.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import Floats
from cfddem.fluid.partition import Partition, layer
from cfddem.ranks import Part, Ranks

Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
_Copy: TypeAlias = tuple[tuple[Any, ...], tuple[Any, ...]]  # the index of a target and a source

CENTRE = 3  # nodes of kind 0, 1 and 2 are the faces across that axis; of this kind, the cells


class Grid:
    """`edges` are the whole's. Shapes, fields and nodes are those of this rank's block."""

    def __init__(self, edges: Sequence[Floats], periodic: Sequence[bool], ranks: Ranks) -> None:
        self.edges, self.periodic, self.ranks = tuple(edges), tuple(periodic), ranks
        self.whole_shape = tuple(len(along) - 1 for along in edges)
        self.partition = partition = Partition(self.whole_shape, periodic, ranks)
        self.shape = partition.shape
        self.axes = [axis for axis in range(3) if self.whole_shape[axis] > 1 or not periodic[axis]]
        """The axes along which a field can vary."""
        # For each axis, the cell that each place stands for; an upper face needs its own ghost.
        self._places = [
            np.arange(along.start - 1, along.stop + 2) if axis in self.axes else np.zeros(1, int)
            for axis, along in enumerate(partition.block)
        ]
        self.padded_shape = tuple(len(places) for places in self._places)
        self.size = math.prod(self.padded_shape)
        self.strides = [
            math.prod(self.padded_shape[axis + 1 :]) * (axis in self.axes) for axis in range(3)
        ]

        self._widths, self._gaps = [], []
        for axis, places in enumerate(self._places):
            width, below = self._width_of(axis, places), self._width_of(axis, places - 1)
            self._widths.append(width)
            self._gaps.append((width + below) / 2)

        self._windows = [self._window(kind, kind in self.axes) for kind in range(4)]
        self._held = [
            self._window(kind, kind in self.axes and partition.reaches(kind, upper=True))
            for kind in range(4)
        ]
        self.owned: Mask = np.zeros((4, self.size), bool)
        """By kind of node: whether it is real, and no ghost."""
        for kind, owned in enumerate(self.owned):
            has_last = kind in self.axes and partition.is_bounded(kind, upper=True)
            self.box(owned)[self._window(kind, has_last)] = True
        ending = [axis for axis in self.axes if not (partition.wraps[axis] or partition.is_spare)]
        wrapping = [axis for axis in self.axes if partition.wraps[axis]]
        self._wraps = [copy for axis in wrapping for copy in self._copies(axis)]
        self._cell_copies = self._wraps + [copy for axis in ending for copy in self._copies(axis)]
        self._face_copies = list(self._wraps)
        for axis, kind in itertools.product(ending, range(3)):
            copies = self._copies(axis, extra=axis == kind)
            self._face_copies += [((kind, *ghost), (kind, *real)) for ghost, real in copies]

    def width(self, axis: int) -> Floats:
        return self._along(axis, self._widths[axis])

    def gap(self, axis: int) -> Floats:
        """The distance from the centre of the cell below to that of each cell."""
        return self._along(axis, self._gaps[axis])

    def volume(self) -> Floats:
        return self.width(0) * self.width(1) * self.width(2)

    def face_area(self, axis: int) -> Floats:
        return self.width((axis + 1) % 3) * self.width((axis + 2) % 3)

    def points(self, kind: int, nodes: Indices) -> Floats:
        """Where these nodes are, as (n, 3)."""
        coordinates = []
        for axis, index in enumerate(np.unravel_index(nodes, self.padded_shape)):
            lower_edge = self.edges[axis][self._places[axis][index]]
            coordinates.append(lower_edge + (axis != kind) * self._widths[axis][index] / 2)
        return np.stack(coordinates, axis=-1)

    def extents(self, kind: int, nodes: Indices) -> Floats:
        """The sides (n, 3) of these cells or faces."""
        places = enumerate(np.unravel_index(nodes, self.padded_shape))
        return np.stack([(axis != kind) * self._widths[axis][at] for axis, at in places], axis=-1)

    def cells_at(self, points: Floats) -> Indices:
        """The number in the whole of the cell that holds each point (n, 3), or is nearest."""
        index = []
        for axis, (edges, along) in enumerate(zip(self.edges, points.T, strict=True)):
            place = edges[0] + (along - edges[0]) % np.ptp(edges) if self.periodic[axis] else along
            index.append(np.searchsorted(edges[1:-1], place))
        return np.ravel_multi_index(index, self.whole_shape)

    def numbers(self, cells: Indices) -> Indices:
        """Those in the raveled whole, of these nodes of the block."""
        index = zip(self._places, np.unravel_index(cells, self.padded_shape), strict=True)
        return np.ravel_multi_index([places[at] for places, at in index], self.whole_shape)

    def nodes(self, numbers: Indices) -> Indices:
        """The inverse of `numbers`."""
        index = zip(self._places, np.unravel_index(numbers, self.whole_shape), strict=True)
        return np.ravel_multi_index([at - places[0] for places, at in index], self.padded_shape)

    def boundary_faces(self, axis: int, upper: bool) -> Indices:
        """The nodes on one face of the domain."""
        on_face = self._along(axis, self._places[axis] == upper * self.whole_shape[axis])
        return np.flatnonzero(on_face & self.owned[axis])

    def below(self, field: NDArray[Any], axis: int) -> NDArray[Any]:
        """A copy that holds, at each node, the value one step down the axis."""
        return np.roll(field, self.strides[axis], axis=-1)

    def above(self, field: NDArray[Any], axis: int) -> NDArray[Any]:
        return np.roll(field, -self.strides[axis], axis=-1)

    def box(self, field: NDArray[Any]) -> NDArray[Any]:
        """A view [..., x, y, z], ghosts included."""
        return field.reshape(field.shape[:-1] + self.padded_shape)

    def real(self, field: NDArray[Any], kind: int = CENTRE) -> NDArray[Any]:
        """A view [nx, ny, nz] without the ghosts. Faces include the last, where there is one."""
        return self.box(field)[self._windows[kind]]

    def held(self, field: NDArray[Any], kind: int = CENTRE) -> NDArray[Any]:
        """Like `real`, but a face between two blocks is the upper one's alone."""
        return self.box(field)[self._held[kind]]

    def stored(self, values: NDArray[Any], kind: int = CENTRE) -> Any:
        """For a `state()`: a copy of the `held` values [..., nx, ny, nz], as part of the whole."""
        if self.ranks.is_alone:
            return values.copy()
        whole = [
            n + (axis == kind and axis in self.axes) for axis, n in enumerate(self.whole_shape)
        ]
        shape = (*values.shape[:-3], *whole)
        starts = [0] * (values.ndim - 3) + [along.start for along in self.partition.block]
        lines = (start + np.arange(n) for start, n in zip(starts, values.shape, strict=True))
        return Part(values.flatten(), np.ravel_multi_index(np.ix_(*lines), shape).ravel(), shape)

    def taken(self, stored: NDArray[Any] | Part, kind: int = CENTRE) -> NDArray[Any]:
        """The `held` values, out of a whole array or of what `stored` gave on this rank."""
        shape = [along.stop - along.start for along in self._held[kind]]
        if isinstance(stored, Part):
            return stored.values.reshape(*stored.shape[:-3], *shape)
        block = zip(self.partition.block, shape, strict=True)
        x, y, z = (slice(along.start, along.start + count) for along, count in block)
        return stored[..., x, y, z]

    def padded(self, cells: Floats) -> Floats:
        """The flat field of values given as [nx, ny, nz]."""
        field = np.zeros(self.size) if self.partition.is_spare else np.empty(self.size)
        self.real(field)[...] = cells
        return self.fill_ghosts(field)

    def fill_ghosts(self, field: NDArray[Any], *more: NDArray[Any]) -> NDArray[Any]:
        """Renew, in place, the ghosts of cell fields (size,) or of face fields (3, size).

        All ranks must do so together. Returns the first field.
        """
        self._renew([field, *more], self._cell_copies if field.ndim == 1 else self._face_copies)
        return field

    def wrap(self, field: Floats) -> None:
        """Renew only the ghosts that stand for other cells."""
        self._renew([field], self._wraps)

    def _renew(self, fields: list[NDArray[Any]], copies: list[_Copy]) -> None:
        boxes = [self.box(field) for field in fields]
        for axis in self.partition.cut_axes:
            self.partition.trade(boxes, [axis])
        for box in boxes:
            for ghost, real in copies:
                box[ghost] = box[real]

    def _window(self, kind: int, has_last: bool) -> tuple[slice, ...]:
        firsts = (int(axis in self.axes) for axis in range(3))
        return tuple(
            slice(first, first + self.shape[axis] + (axis == kind and has_last))
            for axis, first in enumerate(firsts)
        )

    def _copies(self, axis: int, extra: bool = False) -> list[_Copy]:
        """The ghosts across an axis that no other rank fills, by layer, each with its source.

        `extra` makes one more layer real.
        """
        partition, count = self.partition, self.shape[axis]
        if partition.wraps[axis]:
            sources = {ghost: (ghost - 1) % count + 1 for ghost in (0, count + 1, count + 2)}
        else:
            # Beyond a cut, only the first ghost is ever used; the second need only be finite.
            last = count + (extra or not partition.is_bounded(axis, upper=True))
            sources = dict.fromkeys(range(last + 1, count + 3), last)
            if partition.is_bounded(axis, upper=False):
                sources[0] = 1
        return [(layer(axis, ghost), layer(axis, real)) for ghost, real in sources.items()]

    def _along(self, axis: int, values: NDArray[Any]) -> NDArray[Any]:
        line = values.reshape([-1 if other == axis else 1 for other in range(3)])
        return np.broadcast_to(line, self.padded_shape).flatten()

    def _width_of(self, axis: int, cells: Indices) -> Floats:
        count = self.whole_shape[axis]
        exists = self.periodic[axis] | (cells >= 0) & (cells < count)
        return np.diff(self.edges[axis])[cells % count] * exists


def inverse(values: Floats) -> Floats:
    """1 / values, and zero where they are zero."""
    return np.divide(1.0, values, out=np.zeros_like(values), where=values != 0)
