"""A kicked layer held to the definition of an oscillon, which two studies share."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import cfddem
from cfddem.analysis.peaks import Peaks, Track
from cfddem.arithmetic import Floats
from cfddem.output.surface import SurfaceView
from validation.lab import Findings, Row

KICK = 4.17  # the cycle of the last kick
LEAST_AMPLITUDE, MIDDLE = 2, 10  # diameters: of a peak, and how far from the kick it may stand
LEAST_CYCLES, LEAST_CONTRAST, MOST_NOISES = 100, 5, 1.5


@dataclass(frozen=True)
class Layer:
    """One run, with lengths in mean diameters and times in cycles."""

    name: str
    result: cfddem.Result
    least_amplitude: float | None = None  # of a peak, in metres, instead of LEAST_AMPLITUDE
    steady: float = 12.5  # the cycle from which Γ is constant

    @cached_property
    def diameter(self) -> float:
        return 2 * float(self.result.particles(0).radius.mean())

    @cached_property
    def surface(self) -> SurfaceView:
        surface = self.result.surface
        assert surface
        return surface if any(surface.periodic) else unfolded(surface)

    @cached_property
    def peaks(self) -> Peaks:
        # The default is read from the shortest modes, and mirroring leaves most of those empty.
        least = self.least_amplitude or LEAST_AMPLITUDE * self.diameter
        return cfddem.localised_peaks(self.surface, least)

    @property
    def cycles(self) -> Floats:
        return self.peaks.times * self.surface.frequency

    @property
    def middle_amplitude(self) -> Floats:
        """In each cycle, whether or not it is enough for a peak."""
        distance = np.hypot(*np.meshgrid(*self.surface.centres, indexing="ij"))
        middle = self.peaks.swing[:, distance < MIDDLE * self.diameter]
        return np.abs(middle).max(axis=1) / self.diameter

    @cached_property
    def seeded(self) -> Track | None:
        """The longest-lived peak that was born at the kick's place."""
        reach = MIDDLE * self.diameter
        return next(
            (each for each in self.peaks.tracks if np.hypot(*each.position[0]) < reach), None
        )

    def peak_counts(self, times: Floats) -> Floats:
        return np.array([sum(time in each.times for each in self.peaks.tracks) for time in times])

    def index_of(self, cycle: float) -> int:
        """Of the last of `cycles` before this one."""
        return int(np.searchsorted(self.cycles, cycle)) - 1

    def lifetime(self, start: float) -> tuple[int, str]:
        """For how many cycles on end after `start` that peak alternated, and the same in words."""
        if not (track := self.seeded):
            return 0, "0"
        later = np.cumsum(track.times * self.surface.frequency > start)
        count = int(np.minimum(track.alternations, later).max())
        return count, f"{count}" + ", to the run's end" * bool(
            track.times[-1] == self.peaks.times[-1]
        )


def judged(layers: list[Layer], control: Layer, remarks: str, shown: float = np.inf) -> Findings:
    """The kicked `layers` against a `control` without a kick, drawn as of the cycle `shown`."""
    noise = float(control.peaks.background[control.cycles > KICK].min())
    rows = [row for layer in layers for row in _rows(layer, noise)]
    waves = cfddem.standing_waves(control.result.surface)
    seen = (
        f"{waves.pattern} after {control.result.times[-1] * control.surface.frequency:.0f} cycles"
    )
    rows.append(Row("control: pattern", "", seen, "", "flat", waves.is_flat))
    swings = (
        f"{noise / control.diameter:.2f}, {control.peaks.background[-1] / control.diameter:.1f}"
    )
    rows.append(Row("control: noise, and swing at the end, D", "", swings))

    figure = Figure(figsize=(12, 6.4), layout="constrained")
    grid = figure.add_gridspec(2, 1)
    views, curves = (figure.add_subfigure(grid[row]) for row in range(2))
    all_views = views.subplots(1, 4)
    for axes, layer in zip(all_views, [*layers, control], strict=True):
        image = _draw(axes, layer, layer.index_of(shown))
    views.colorbar(image, ax=all_views, label="swing, D", shrink=0.8)
    section, history = curves.subplots(1, 2, width_ratios=(1, 1.5))
    _plot_section(section, layers[0], layers[0].index_of(shown))
    _plot_history(history, layers, control)
    return Findings(rows, figure, remarks)


def unfolded(part: SurfaceView) -> SurfaceView:
    """The heights in the periodic box that a quarter or an eighth between mirrors stands for."""
    quarter = np.where(part.inside, part.height, part.height.swapaxes(1, 2))
    count = len(part.inside)
    height = np.pad(quarter, [(0, 0), (count, 0), (count, 0)], mode="symmetric")
    edges = np.pad(part.edges[0], (count, 0), mode="reflect", reflect_type="odd")
    inside = np.ones(height.shape[1:], bool)
    return replace(part, edges=(edges, edges), periodic=(True, True), inside=inside, height=height)


def _rows(layer: Layer, noise: float) -> list[Row]:
    def row(quantity: str, result: str, target: str = "", met: Any = None) -> Row:
        return Row(
            f"{layer.name}: {quantity}", "", result, "", target, bool(met) if target else None
        )

    count, lifetime = layer.lifetime(layer.steady)
    rows = [row("cycles as peak and crater", lifetime, f"≥ {LEAST_CYCLES}", count >= LEAST_CYCLES)]
    if not count or not (track := layer.seeded):
        return rows
    steady = track.times * layer.surface.frequency > layer.steady
    contrast = track.contrast[steady]
    contrasts = f"{contrast.min():.1f} at least, {contrast.mean():.1f} on average"
    noises = track.far_field[steady].mean() / noise
    peaks = np.median(layer.peak_counts(track.times[steady]))
    return [
        *rows,
        row("amplitude, D", f"{track.amplitude[steady].mean() / layer.diameter:.1f}"),
        row("contrast", contrasts, f"≥ {LEAST_CONTRAST}", contrast.min() >= LEAST_CONTRAST),
        row("peaks", f"{peaks:g}", "1", peaks == 1),
        row("far field over noise", f"{noises:.1f}", f"≤ {MOST_NOISES}", noises <= MOST_NOISES),
    ]


def _draw(axes: Axes, layer: Layer, index: int) -> Any:
    """The swing in one cycle, with its middle counted positive."""
    swing = layer.peaks.swing[index] / layer.diameter
    swing *= np.sign(swing[len(swing) // 2, len(swing) // 2])
    axes.set(title=f"{layer.name}, cycle {layer.cycles[index]:.0f}", xticks=[], yticks=[])
    return axes.imshow(swing.T, origin="lower", cmap="RdBu_r", vmin=-9, vmax=9)


def _plot_section(axes: Axes, layer: Layer, index: int) -> None:
    surface, pair = layer.surface, slice(index - 1, index + 1)
    for time, cycle in zip(layer.peaks.times[pair], layer.cycles[pair], strict=True):
        height = surface.height[np.searchsorted(surface.times, time)].diagonal()
        along = np.sqrt(2) * surface.centres[0]
        axes.plot(along / layer.diameter, height / layer.diameter, label=f"cycle {cycle:.0f}")
    axes.set(xlabel="along the whole box's diagonal, D", ylabel="surface, D", ylim=0)
    axes.legend(frameon=False, fontsize=8)


def _plot_history(axes: Axes, layers: list[Layer], control: Layer) -> None:
    for index, layer in enumerate(layers):
        axes.plot(layer.cycles, layer.middle_amplitude, f"C{index}", label=layer.name)
        if track := layer.seeded:
            cycles = track.times * layer.surface.frequency
            axes.plot(cycles, track.far_field / layer.diameter, f"C{index}:")
    axes.plot(control.cycles, control.peaks.background / control.diameter, "k:", label="control")
    axes.axvline(layers[0].steady, color="0.8", zorder=0)
    axes.set(xlabel="cycle", ylabel="amplitude, and far field (dotted), D", ylim=0)
    axes.legend(frameon=False, fontsize=8, ncols=4)
