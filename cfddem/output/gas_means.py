"""The gas averaged over time in each cell, and then over the cells of each bin."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array

from cfddem.arithmetic import Floats
from cfddem.case.schema import Case
from cfddem.output.bins import (
    ROUND_OFF,
    TENSOR_COLUMNS,
    TENSOR_ROWS,
    Bins,
    Cylinder,
    ratio,
    symmetric_product,
)
from cfddem.output.gas_nodes import COVARIANCE, FLOW, VOID, GasNodes, unweighted
from cfddem.output.slabs import Region, Slabs, overlap, shape_of, within

if TYPE_CHECKING:
    from cfddem.fluid.gas import Gas

_POINTS_A_CELL = 2  # along the radius and around a ring
_FEWEST_POINTS_AROUND = 16


class GasMeans:
    """The `sums` are over this rank's `region` of cells, and the fields over its slab of bins."""

    def __init__(self, bins: Bins, slabs: Slabs, case: Case, gas: "Gas") -> None:
        self._bins, self._slabs, self._cells = bins, slabs, gas.whole_edges
        self.region, self.whole_shape = gas.block, gas.whole_shape
        self._nodes, shape = GasNodes(case, self._cells, gas.block), shape_of(gas.block)
        self.sums = {
            "gas_values": np.zeros((*shape, COVARIANCE.start)),
            "gas_velocity_products": np.zeros((*shape, 6)),
        }
        # The flow is taken to be statistically uniform along a period that one bin spans.
        self._uniform_axes = [
            axis
            for axis, (edges, period) in enumerate(zip(bins.edges, case.domain.size, strict=True))
            if case.domain.is_periodic[axis]
            and edges[1] - edges[0] > (1 - ROUND_OFF) * period
            and not (bins.cylinder and axis != bins.cylinder.axis)
        ]
        self._pools_ranks = any(
            block[axis] != gas.block[axis] for block in gas.blocks for axis in self._uniform_axes
        )

    def add(self, values: Floats) -> None:
        """`values` are those of `gas_nodes.cell_values`."""
        self.sums["gas_values"] += values
        flow, products = values[..., FLOW], self.sums["gas_velocity_products"]
        velocity = _velocity(values)
        for entry, (row, column) in enumerate(zip(TENSOR_ROWS, TENSOR_COLUMNS, strict=True)):
            products[..., entry] += flow[..., row] * velocity[..., column]

    def fields(self, samples: int) -> dict[str, Floats]:
        cells = np.concatenate([self.sums["gas_values"], self._covariance()], axis=-1)
        values = self._nodes.from_cells(cells / samples)
        if cylinder := self._bins.cylinder:
            layer = self._binned(values, cylinder.axis)[0]
            layer = layer.transpose(cylinder.axis, *cylinder.across, 3)[0]
            rings = zip(cylinder.radii[:-1], cylinder.radii[1:], strict=True)
            values = np.array([self._ring(layer, cylinder, *ring) for ring in rings])[:, None, None]
            return unweighted(self._over_ranks(values, [0, 0, 0]))
        corner = [0, 0, 0]
        for axis in range(3):
            values, corner[axis] = self._binned(values, axis)
        return unweighted(self._over_ranks(values, corner))

    def _over_ranks(self, values: Floats, corner: list[int]) -> Floats:
        """This rank's slab of the sum of what each has for the bins from its `corner` on."""
        first, total = np.array([corner]), self._slabs.zeros(values.shape[3])
        stop = first + values.shape[:3]
        held = tuple(map(slice, first[0], stop[0]))

        def deposit(_rows: Any, region: Region, sums: Sequence[Floats]) -> None:
            shared = overlap(region, held)
            sums[0][within(shared, region)] += values[within(shared, held)]

        self._slabs.add([total], first, stop, deposit)
        return total

    def _covariance(self) -> Floats:
        """About each cell's own mean, so that shear across a bin is not turbulence."""
        values = self.sums["gas_values"]
        mean = _velocity(self._pooled(values))
        excess = 2 * values[..., FLOW] - values[..., VOID, None] * mean
        return self.sums["gas_velocity_products"] - symmetric_product(excess, mean)

    def _pooled(self, values: Floats) -> Floats:
        """The mean along the uniform axes."""
        place, shape = list(self.region), list(self.whole_shape)
        for axis in self._uniform_axes:
            widths = np.diff(self._cells[axis])
            weights = widths[place[axis]].reshape(-1, *[1] * (3 - axis))
            values = (values * weights).sum(axis, keepdims=True) / widths.sum()
            place[axis], shape[axis] = slice(None), 1
        if not self._pools_ranks:
            return values
        plane = np.zeros((*shape, values.shape[3]))
        plane[*place] = values
        return self._slabs.ranks.sum(plane)[*place]

    def _binned(self, values: Floats, axis: int) -> tuple[Floats, int]:
        """Sum the cells by their length in each bin, or interpolate if the bin has no length.

        Only the bins that this rank adds to are given, with the number of the first.
        """
        edges, cells = self._bins.edges[axis], self._cells[axis]
        if edges[-1] > edges[0]:
            cuts = np.union1d(edges, cells.clip(edges[0], edges[-1]))
            weights = np.diff(cuts)
            bins = np.searchsorted(edges[1:-1], cuts[:-1], "right")
            nodes = 1 + np.searchsorted(cells[1:-1], cuts[:-1], "right")
        else:
            lower, fraction = self._nodes.bracket(axis, edges[:1])
            weights = np.hstack([1 - fraction, fraction])
            bins, nodes = np.zeros(2, np.int64), np.hstack([lower, lower + 1])
        is_held, nodes = self._nodes.held(axis, nodes)
        weights, bins, nodes = weights[is_held], bins[is_held], nodes[is_held]
        first, last = bins[[0, -1]].tolist() if len(bins) else (0, 0)
        layers = np.moveaxis(values, axis, 0)
        matrix = csr_array((weights, (bins - first, nodes)), shape=(last + 1 - first, len(layers)))
        binned = matrix @ layers.reshape(len(layers), -1)
        return np.moveaxis(binned.reshape(-1, *layers.shape[1:]), 0, axis), first

    def _ring(self, layer: Floats, cylinder: Cylinder, inner: float, outer: float) -> Floats:
        """The midpoint rule over a ring, with vectors and tensors in the cylinder's frame."""
        spacing = min(np.diff(self._cells[axis]).min() for axis in cylinder.across) / _POINTS_A_CELL
        across = math.ceil((outer - inner) / spacing)
        around = max(math.ceil(2 * math.pi * outer / spacing), _FEWEST_POINTS_AROUND)
        radius = np.repeat(inner + (outer - inner) * (np.arange(across) + 0.5) / across, around)
        angle = np.tile(2 * np.pi * (np.arange(around) + 0.5) / around, across)
        points = np.tile(cylinder.point, (len(radius), 1))
        points[:, cylinder.across] += (radius * [np.cos(angle), np.sin(angle)]).T

        values = self._nodes.interpolate(layer, points, cylinder.across)
        frames, tensor = cylinder.locate(points)[1], np.empty((len(points), 3, 3))
        tensor[:, TENSOR_ROWS, TENSOR_COLUMNS] = values[:, COVARIANCE]
        tensor[:, TENSOR_COLUMNS, TENSOR_ROWS] = values[:, COVARIANCE]
        tensor = np.einsum("nik,nkl,njl->nij", frames, tensor, frames)
        values[:, COVARIANCE] = tensor[:, TENSOR_ROWS, TENSOR_COLUMNS]
        values[:, FLOW] = np.einsum("nij,nj->ni", frames, values[:, FLOW])
        return np.einsum("n,nk->k", radius, values)


def _velocity(values: Floats) -> Floats:
    return np.nan_to_num(ratio(values[..., FLOW], values[..., VOID, None]), copy=False)
