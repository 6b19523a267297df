"""`cases/vibrated_bed` is run to 0.2 s with its softened beads, in air and in a vacuum, and set
beside each claim of Huang (2007), section 4.3. Huang shows pictures and defines no measures, so
these are our own, and so are the bounds. All cover the second half of the run.

- **Relief** is the greatest height of the surface less its least, in columns of 2 D, at any of
  eight phases a cycle. It is given whole, and with the best plane taken out, since the base shakes
  one side harder. Huang's structures would show in the second.
- **Alternation** is the part of the height at half the drive's frequency, about the mean level,
  over the roughness that the grains cause, in the last eight cycles. Above 1 there is a wave.
- **A peak** is a local swing at that frequency of three roughnesses or more, for four cycles.
- **A chain** is a path of contacts above the mean force, each within 45° of upright. We count the
  links of the longest in any frame, and again with the forces shuffled among the contacts.
- **A cavity** is the largest empty ball centred over 2 D inside the bed's top and underside.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.spatial import KDTree

import cfddem
from cfddem.analysis.peaks import localised_peaks
from cfddem.analysis.waves import standing_waves
from cfddem.geometry.walls import Walls
from cfddem.output.surface import SurfaceView
from validation.lab import Findings, Lab, Row

TITLE = "Vibrated prism"
CASE = "vibrated_bed"
DIAMETER, START = 6e-4, 0.1
RECORDED: dict[str, Any] = {
    "output.contacts": True,
    "output.surface": {"per_cycle": 8, "column_width": 2 * DIAMETER},
}
GASES: dict[str, dict[str, Any]] = {"air": {}, "vacuum": {"gas": None, "coupling": None}}
REMARKS = """
Only the force chains are reproduced, and they do not last: they form under a blow of the base, and
most contacts open again in flight. There is no peak, crater, wave or cavity. The relief is the
scatter from column to column and a slight dome, and the widest holes are ordinary pores. The air
changes none of this.

[Real glass](#vibrated-prism-of-real-glass) shows no more. Nor could any peak of 20 D
rise and fall with the drive: a bead needs seven cycles to fall that far, and falls 0.4 D in one.
The drive itself is our reading of Huang's wavenumbers, whose printed values give a Γ far below 1.
"""


@dataclass(frozen=True)
class Chain:
    frame: int
    links: NDArray[np.intp]  # places among that frame's contacts


@dataclass(frozen=True)
class Bed:
    name: str
    result: cfddem.Result

    @property
    def surface(self) -> SurfaceView:
        assert self.result.surface
        return self.result.surface

    @property
    def frames(self) -> list[int]:
        return np.flatnonzero(self.result.times >= START).tolist()

    @cached_property
    def whole_columns(self) -> NDArray[np.bool_]:
        """Those that no wall cuts: a sliver holds too few beads to have a surface."""
        x, y = np.meshgrid(*self.surface.centres, indexing="ij")
        clearance = Walls(self.result.case).clearance(np.stack([x, y, np.full_like(x, 0.02)], -1))
        return clearance > DIAMETER

    def relief(self) -> tuple[float, float]:
        """Whole, and about the best plane."""
        heights = self.surface.height[self.surface.times >= START][:, self.whole_columns]
        plane = np.column_stack([np.ones(heights.shape[1]), *np.nonzero(self.whole_columns)])
        rest = heights - (plane @ np.linalg.lstsq(plane, heights.T, rcond=None)[0]).T
        return np.ptp(heights, axis=1).max() / DIAMETER, np.ptp(rest, axis=1).max() / DIAMETER

    def coordination(self) -> tuple[float, float]:
        """The mean number of beads that one touches, in the loosest and the tightest frame."""
        frames = filter(None, map(self.result.contacts, self.frames))
        pairs = [np.sum(contacts.second >= 0) for contacts in frames]
        beads = self.result.monitors["particles"][-1]
        return 2 * min(pairs) / beads, 2 * max(pairs) / beads

    def longest_chain(self, shuffle: np.random.Generator | None = None) -> Chain:
        chains = (Chain(frame, self._chain_in(frame, shuffle)) for frame in self.frames)
        return max(chains, key=lambda chain: len(chain.links))

    def _chain_in(self, frame: int, shuffle: np.random.Generator | None) -> NDArray[np.intp]:
        contacts = self.result.contacts(frame)
        assert contacts is not None
        pairs = np.flatnonzero(contacts.second >= 0)
        force = np.linalg.norm(contacts.force[pairs], axis=1)
        force = shuffle.permutation(force) if shuffle else force
        rise = contacts.branch[:, 2] / np.linalg.norm(contacts.branch, axis=1)
        links = pairs[(force * len(force) > force.sum()) & (np.abs(rise[pairs]) > 0.5**0.5)]
        middle = contacts.position[links, 2] - contacts.branch[links, 2] / 2
        ending_at: dict[int, list[int]] = {}
        for link in links[np.argsort(middle)]:
            ends = contacts.first[link], contacts.second[link]
            upper, lower = ends if rise[link] > 0 else ends[::-1]
            path = [*ending_at.get(lower, []), link]
            ending_at[upper] = max(path, ending_at.get(upper, []), key=len)
        return np.array(max(ending_at.values(), key=len, default=[]), np.intp)

    def cavities(self, frame: int) -> tuple[float, float]:
        """The widest in diameters: centred within 3 D of a side wall, and further in."""
        surface, time = self.surface, self.result.times[frame]
        sample = np.abs(surface.times - time).argmin()
        centres = self.result.particles(frame).position
        lines = [np.arange(0, top, DIAMETER / 2) for top in centres.max(axis=0)]
        points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 3)
        column = tuple(
            np.searchsorted(edges[1:-1], points[:, axis])
            for axis, edges in enumerate(surface.edges)
        )
        low, high = surface.base[sample][column], surface.height[sample][column]
        points = points[(points[:, 2] > low + 2 * DIAMETER) & (points[:, 2] < high - 2 * DIAMETER)]
        walls = Walls(self.result.case)
        room = np.minimum(KDTree(centres).query(points)[0] - DIAMETER / 2, walls.clearance(points))
        by_wall = walls.clearance(points * [1, 1, 0] + [0, 0, 0.02]) < 3 * DIAMETER
        return 2 * room[by_wall].max() / DIAMETER, 2 * room[~by_wall].max() / DIAMETER


def study(lab: Lab) -> Findings:
    return claims(lab, {}, REMARKS)


def claims(lab: Lab, changes: dict[str, Any], remarks: str) -> Findings:
    beds = [Bed(name, lab.run(CASE, RECORDED | changes | gas)) for name, gas in GASES.items()]
    rows = [row for claim in zip(*map(_rows, beds), strict=True) for row in claim]
    return Findings(rows, _plot(beds), remarks)


def _rows(bed: Bed) -> list[Row]:
    whole, structures = bed.relief()
    waves = standing_waves(bed.surface)
    wave = waves.half_amplitude / waves.roughness
    tracks = localised_peaks(bed.surface).tracks
    peaks = [track for track in tracks if np.sum(track.times >= START) >= 4]
    width = np.mean([2 * peak.radius.mean() / DIAMETER for peak in peaks]) if peaks else 0.0
    chain, by_chance = (
        len(bed.longest_chain(shuffle).links) for shuffle in (None, np.random.default_rng(0))
    )
    by_wall, inside = np.max([bed.cavities(frame) for frame in bed.frames], axis=0)

    def row(quantity: str, claim: str, result: str, target: str, met: Any) -> Row:
        return Row(f"{quantity}, {bed.name}", claim, result, "", target, bool(met))

    relief = f"{structures:.1f} D (whole {whole:.1f}, roughness {waves.roughness / DIAMETER:.1f})"
    widths = f"{len(peaks)} of {width:.1f} D" if peaks else "no peak"
    touching = "{:.1f} to {:.1f}".format(*bed.coordination())
    cavity = f"{by_wall:.1f} D ({inside:.1f} D inside)"
    return [
        row("Relief", "up to 20 D", relief, "≥ 10 D", structures >= 10),
        row("Width of peaks", "about 8 D", widths, "4 to 12 D", 4 <= width <= 12),
        row("Alternation", "a wave", f"{wave:.2f}", "> 1", wave > 1),
        row("Longest chain", "long", f"{chain} ({by_chance} shuffled)", "≥ 10", chain >= 10),
        Row(f"Contacts of a bead, least and most, {bed.name}", "stable chains", touching),
        row("Cavity by a wall", "bubbles", cavity, "≥ 2 D", by_wall >= 2),
    ]


def _plot(beds: list[Bed]) -> Figure:
    figure = Figure(figsize=(1 + 3.5 * len(beds), 8), layout="constrained")
    tops, sides = figure.subplots(2, len(beds), squeeze=False, height_ratios=[1, 1.3])
    for bed, top, side in zip(beds, tops, sides, strict=True):
        height = np.where(bed.whole_columns, bed.surface.height[-1], np.nan) / DIAMETER
        edges = (1e3 * each for each in bed.surface.edges)
        mesh = top.pcolormesh(*edges, (height - np.nanmean(height)).T, cmap="RdBu_r")
        mesh.set_clim(-5, 5)
        top.set(title=bed.name.capitalize(), aspect="equal", xlabel="x, mm", ylabel="y, mm")

        chain = bed.longest_chain()
        contacts, beads = bed.result.contacts(chain.frame), bed.result.particles(chain.frame)
        assert contacts is not None
        x, y, z = 1e3 * beads.position.T
        cut = y < 2e3 * DIAMETER
        side.plot(x[cut], z[cut], "o", color="0.75", markersize=4, markeredgewidth=0)
        ends = 1e3 * np.array([contacts.position, contacts.position - contacts.branch])
        side.plot(ends[:, chain.links, 0], ends[:, chain.links, 2], "C3")
        side.set(title=f"The longest chain, at {bed.result.times[chain.frame]:.3f} s")
        side.set(xlabel="x, mm", ylabel="z, mm")
        side.set(aspect="equal", xlim=(0, 22), ylim=(0, 25))
    figure.colorbar(mesh, ax=tops, label="Last surface about its mean, D")
    return figure
