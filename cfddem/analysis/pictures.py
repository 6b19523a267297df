"""Pictures and animations of a run: true-size spheres or a slice of the gas, inside its walls."""

import functools
import io
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkCleanPolyData, vtkFeatureEdges

from cfddem.analysis.canvas import MARGIN, Canvas
from cfddem.arithmetic import Floats
from cfddem.case.resolve import round_down
from cfddem.errors import InputError
from cfddem.geometry.motion import container_motion
from cfddem.output.datasets import surface_dataset
from cfddem.output.results import Result
from cfddem.output.viewpoints import ANGLES, View, directions
from cfddem.output.wall_meshes import Mesh, cropped

PARTICLE_COLOURS = {
    "speed": "Speed, m/s",
    "height": "Height, m",
    "diameter": "Diameter, m",
    "material": "Material",
}
GAS_COLOURS = {
    "gas_speed": "Gas speed, m/s",
    "pressure": "Pressure, Pa",
    "void_fraction": "Void fraction",
}

FEWEST_FRAMES, MOST_FRAMES = 10, 60
MOST_SPHERES = 3_000_000  # in all the frames of an animation, so that it takes seconds
MOST_BYTES = 1_900_000
FRAME_MILLISECONDS = 80
FRAMES_IN_COLOUR_RANGE = 8
OUTLYING_PERCENT = 1  # of many particles, at each end of the colour range
SIZES = range(200, 4001)

WALL, EDGE, INK = (0.52, 0.62, 0.74), (0.5, 0.56, 0.63), (38, 43, 51)
WALL_OPACITY = 0.16
ROOM_FOR_WALLS = 0.02  # of the domain: a mesh is cut off this far beyond it
LEGEND_HEIGHT, LEGEND_WIDTH, BAR_WIDTH = 46, 340, 150


def picture(
    result: Result,
    frame: int = -1,
    view: View = "oblique",
    *,
    colour: str | None = None,
    cut: float = 0.0,
    limits: tuple[float, float] | None = None,
    size: int = 800,
) -> Image.Image:
    """One frame as a Pillow image, at most `size` pixels each way above its legend.

    `colour` is a key of PARTICLE_COLOURS, or of GAS_COLOURS for a slice of the gas; `limits` are
    the ends of its scale. `cut` is the share of the domain's depth to take away, from the front.
    """
    scene = _Scene.checked(result, view, colour, cut, size)
    return scene.draw(frame, limits or scene.limits([frame]))


def animation(
    result: Result,
    frames: Sequence[int] | None = None,
    view: View = "oblique",
    *,
    colour: str | None = None,
    cut: float = 0.0,
    limits: tuple[float, float] | None = None,
    size: int = 520,
    kind: Literal["webp", "gif"] = "webp",
) -> bytes:
    """The content of a looping image file of under 2 MB, with one colour scale throughout.

    By default it shows up to 60 evenly spaced frames. It is scaled down to fit.
    """
    scene = _Scene.checked(result, view, colour, cut, size)
    if frames is None:
        affordable = MOST_SPHERES // max(len(result.particles(-1)), 1)
        frames = _evenly(range(len(result.times)), min(max(affordable, FEWEST_FRAMES), MOST_FRAMES))
    refuse_to_animate(frames, kind)
    limits = limits or scene.limits(_evenly(frames, FRAMES_IN_COLOUR_RANGE))
    return looped([scene.draw(frame, limits) for frame in frames], kind)


def refuse_to_animate(frames: Sequence[int], kind: str) -> None:
    if not len(frames) or kind not in ("webp", "gif"):
        raise InputError('an animation needs at least one frame, and kind = "webp" or "gif"')


def looped(images: list[Image.Image], kind: str) -> bytes:
    """Scaled down until the file is under 2 MB."""
    scale, size = 1.0, max(images[0].size)
    while len(content := _encoded(images, scale, kind)) > MOST_BYTES:
        scale *= 0.95 * (MOST_BYTES / len(content)) ** 0.5
        if scale * size < SIZES[0] / 4:
            raise InputError(f"{len(images):,} frames do not fit in 2 MB; animate fewer")
    return content


def _evenly(frames: Sequence[int], most: int) -> list[int]:
    """Every n-th frame, ending with the last: an uneven stride would make motion judder."""
    return list(frames[:: -max(-(-len(frames) // most), 1)])[::-1]


def _encoded(images: list[Image.Image], scale: float, kind: str) -> bytes:
    size = round(images[0].width * scale), round(images[0].height * scale)
    frames = [image.resize(size, Image.Resampling.LANCZOS) for image in images]
    if kind == "gif":  # Pillow's own palette drops rare colours, such as those of a lone peak
        frames = [frame.quantize(method=Image.Quantize.MAXCOVERAGE) for frame in frames]
    first, *rest = frames
    file = io.BytesIO()
    # Every frame is a key frame: patches over lossy frames leave ghosts, and take longer.
    options = {"quality": 72, "method": 2, "kmin": 0, "kmax": 1} if kind == "webp" else {}
    first.save(
        file,
        kind,
        save_all=True,
        append_images=rest,
        duration=FRAME_MILLISECONDS,
        loop=0,
        **options,
    )
    return file.getvalue()


@dataclass(frozen=True)
class _Scene:
    result: Result
    view: View
    colour: str
    cut: float
    size: int

    @classmethod
    def checked(
        cls, result: Result, view: View, colour: str | None, cut: float, size: int
    ) -> "_Scene":
        case = result.case
        colours = [
            *(PARTICLE_COLOURS if case.particles else ()),
            *(GAS_COLOURS if case.gas else ()),
        ]
        rules = {
            f"view = {view!r}: use one of {', '.join(ANGLES)}": view in ANGLES,
            f"colour = {colour!r}: this run has {', '.join(colours)}": colour in (None, *colours),
            f"cut = {cut}: give a share of the depth, from 0 to below 1": 0 <= cut < 1,
            f"size = {size}: give {SIZES[0]} to {SIZES[-1]} pixels": size in SIZES,
            f"{result.output} holds no frame yet": len(result.times) > 0,
        }
        if broken := [message for message, holds in rules.items() if not holds]:
            raise InputError(*broken)
        return cls(result, view, colour or colours[0], cut, size)

    def limits(self, frames: Sequence[int]) -> tuple[float, float]:
        if self.colour == "material":
            return 0, max(len(self.result.case.materials) - 1, 1)
        values = np.concatenate([self._content(frame)[0] for frame in frames])
        values = values[np.isfinite(values)]
        if not len(values):
            return 0, 1
        low, high = values.min(), values.max()
        if self.colour in ("speed", "height") and len(values) > 1000:
            inner = np.percentile(values, [OUTLYING_PERCENT, 100 - OUTLYING_PERCENT])
            low, high = inner if inner[1] > inner[0] else (low, high)
        low = 0 if self.colour.endswith("speed") else low
        return (low, high) if high > low else (low, low + (abs(low) or 1))

    def draw(self, frame: int, limits: tuple[float, float]) -> Image.Image:
        case = self.result.case
        canvas = Canvas(self._reach, directions(case.domain, self.view), self.size)
        values, *shapes = self._content(frame)
        label = (PARTICLE_COLOURS | GAS_COLOURS)[self.colour]
        colours = palette(label, (values - limits[0]) / (limits[1] - limits[0]))
        if self.colour in GAS_COLOURS:
            canvas.tiles(shapes[0], colours)
        else:
            canvas.spheres(shapes[0], shapes[1], colours, flat=case.domain.dimensions == 2)

        # This outlines periodic faces too.
        if case.domain.dimensions == 2 or all(wall.shape == "mesh" for wall in case.walls):
            box = _corners(case.domain.min, case.domain.max) + self._displacement(frame)
            pairs = [(a, a | bit) for a in range(8) for bit in (1, 2, 4) if not a & bit]
            canvas.lines(box[np.array(pairs)], EDGE)
        if (walls := self.result.walls(frame)) is not None and len(walls.triangles):
            room = ROOM_FOR_WALLS * case.domain.extent
            low, high = self._reach.min(axis=0) - room, self._reach.max(axis=0) + room
            points, triangles = cropped(Mesh(walls.points, walls.triangles), low, high)
            canvas.lines(_sharp_edges(points, triangles), EDGE)
            canvas.veils(points[triangles], WALL, WALL_OPACITY)
        return with_legend(canvas, self.result.times[frame], label, limits)

    @functools.cached_property
    def _reach(self) -> Floats:
        """The corners of the domain, with room for shaking and for spheres astride its faces."""
        domain = self.result.case.domain
        room = np.abs(domain.motion.largest_amplitude) if domain.motion else np.zeros(3)
        if domain.periodic and self.colour in PARTICLE_COLOURS:
            room = room + np.array(domain.is_periodic) * self.result.particles(0).radius.max(
                initial=0
            )
        return _corners(domain.min - room, domain.max + room)

    def _displacement(self, frame: int) -> Floats:
        motion = container_motion(self.result.case.domain.motion, self.result.times[frame])
        return np.asarray(motion.displacement)

    def _cutting_plane(self, frame: int, share: float) -> tuple[int, float, float]:
        """The axis that most nearly faces the viewer, its sense, and the place of the cut on it."""
        domain = self.result.case.domain
        to_viewer = directions(domain, self.view).to_viewer
        axis = int(np.argmax(np.abs(to_viewer)))
        sense = np.sign(to_viewer[axis])
        near = (domain.max if sense > 0 else domain.min)[axis] + self._displacement(frame)[axis]
        return axis, sense, near - sense * share * domain.size[axis]

    def _content(self, frame: int) -> tuple[Floats, ...]:
        """The values to colour by, then the shapes that carry them."""
        count = len(self.result.times)
        if not -count <= frame < count:
            raise InputError(f"frame = {frame}: give 0 to {count - 1}, or -1 for the last")
        return self._slice(frame) if self.colour in GAS_COLOURS else self._spheres(frame)

    def _spheres(self, frame: int) -> tuple[Floats, Floats, Floats]:
        particles = self.result.particles(frame)
        up = directions(self.result.case.domain, "front").up
        values = {
            "speed": np.linalg.norm(particles.velocity, axis=1),
            "height": (particles.position - self._displacement(frame)) @ up,
            "diameter": 2 * particles.radius,
            "material": particles.material,
        }[self.colour]
        axis, sense, place = self._cutting_plane(frame, self.cut)
        kept = sense * (particles.position[:, axis] - place) <= (0 if self.cut else np.inf)
        return values[kept], particles.position.compress(kept, axis=0), particles.radius[kept]

    def _slice(self, frame: int) -> tuple[Floats, Floats]:
        """Two triangles for each open cell of the layer at the cut, or else at the middle."""
        gas = self.result.gas(frame)
        assert gas is not None
        axis, _, place = self._cutting_plane(frame, self.cut or 0.5)
        layer = int(np.searchsorted(gas.edges[axis][1:-1], place))
        is_speed = self.colour == "gas_speed"
        field = np.linalg.norm(gas.velocity, axis=-1) if is_speed else getattr(gas, self.colour)
        is_open = gas.open_fraction.take(layer, axis) > 0
        edges = [[place] if along == axis else gas.edges[along] for along in range(3)]
        nodes = np.stack(np.meshgrid(*edges, indexing="ij"), axis=-1).squeeze(axis)
        a, b, c, d = nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]
        triangles = np.stack([a, b, c, a, c, d], axis=2)[is_open].reshape(-1, 3, 3)
        return np.repeat(field.take(layer, axis)[is_open], 2), triangles


def palette(label: str, shares: Floats) -> Floats:
    if label in GAS_COLOURS.values():
        return matplotlib.colormaps["plasma"](np.clip(shares, 0, 1))[:, :3]
    # Without its darkest fifth, in which shading would not show.
    return matplotlib.colormaps["viridis"](0.2 + 0.8 * np.clip(shares, 0, 1))[:, :3]


def with_legend(
    canvas: Canvas, time: float, label: str, limits: tuple[float, float]
) -> Image.Image:
    """Add the time and a ruler at the lower left, and the colour scale at the lower right."""
    drawn = canvas.image()
    width, top = max(drawn.width, LEGEND_WIDTH), drawn.height
    image = Image.new("RGB", (width, top + LEGEND_HEIGHT), "white")
    image.paste(drawn, ((width - drawn.width) // 2, 0))
    pen = ImageDraw.Draw(image)
    write = functools.partial(pen.text, fill=INK, font=_font())

    write((MARGIN, top), f"t = {time:.5g} s")
    length = round_down(90 / canvas.pixels_a_metre)
    end = MARGIN + round(length * canvas.pixels_a_metre)
    pen.rectangle((MARGIN, top + 21, end, top + 22), fill=INK)
    write((MARGIN, top + 28), f"{length:g} m" if length >= 1 else f"{length * 1e3:g} mm")

    left, right = width - MARGIN - BAR_WIDTH, width - MARGIN
    bar = (palette(label, np.linspace(0, 1, BAR_WIDTH)) * 255).astype(np.uint8)
    image.paste(Image.fromarray(np.tile(bar, (8, 1, 1))), (left, top + 18))
    write((left, top), label)
    write((left, top + 28), f"{limits[0]:.3g}")
    write((right, top + 28), f"{limits[1]:.3g}", anchor="ra")
    return image


@functools.cache
def _font() -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf"), 12)


def _corners(low: Sequence[float] | Floats, high: Sequence[float] | Floats) -> Floats:
    return np.array(list(itertools.product(*zip(low, high, strict=True))))


def _sharp_edges(points: Floats, triangles: np.ndarray) -> Floats:
    """The rims and creases of a surface, [line, 2, 3]."""
    welder, finder = vtkCleanPolyData(), vtkFeatureEdges()
    welder.SetInputData(surface_dataset(points, triangles))
    finder.SetInputConnection(welder.GetOutputPort())
    finder.Update()
    edges = finder.GetOutput()
    if not edges.GetNumberOfLines():
        return np.zeros((0, 2, 3))
    ends = vtk_to_numpy(edges.GetLines().GetConnectivityArray()).reshape(-1, 2)
    return vtk_to_numpy(edges.GetPoints().GetData())[ends].astype(float)
