"""One self-contained HTML page about a run, finished or not."""

import io
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
from PIL.Image import Image

from cfddem.analysis.checks import evaluate_checks, surface_curves
from cfddem.analysis.page import Html, document, figure, note, section, table, tag
from cfddem.analysis.peaks import Track
from cfddem.analysis.pictures import GAS_COLOURS, animation, picture
from cfddem.analysis.plots import line_plot, quantities, unit_of
from cfddem.analysis.surface_pictures import height_limits, surface_animation, surface_picture
from cfddem.analysis.variants import as_text
from cfddem.analysis.waves import SPAN
from cfddem.arithmetic import Floats
from cfddem.case.checks import PEAK_CURVES, WAVE_CURVES
from cfddem.case.load import CASE_FILE
from cfddem.case.text import read_text
from cfddem.errors import InputError
from cfddem.output.atomic import replacing
from cfddem.output.results import Result
from cfddem.output.viewpoints import View
from cfddem.plan import make_plan

REPORT_FILE = "report.html"
PICTURE_PIXELS = 560  # two fit side by side
MOST_PLOTS = 48  # of the monitors, and of each profile
MOST_TRACKS = 10
SET_UP = ("domain", "materials", "contact", "particles", "walls", "gas", "coupling", "start")
MOODS = {"finished": "good", "passed": "good", "failed": "bad", "error": "bad"}
CAPTIONS = {"mean": "centre of mass", "max_overlap": "max_overlap, over the diameter"}


class Illustration(NamedTuple):
    file: str
    caption: str
    content: bytes


def write_report(
    result: Result,
    page: Path | None = None,
    pictures: Path | None = None,
    view: str = "oblique",
    colour: str | None = None,
    cut: float = 0.0,
) -> Path:
    """Write the page, and its pictures as files in the directory `pictures`. Return its path."""
    page = page or result.output / REPORT_FILE
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--output {page}: give the name of the page, such as {REPORT_FILE}")
    shown = list(_illustrations(result, cast(View, view), colour, cut))
    of_the_surface = list(_surface_illustrations(result))
    text = document(
        result.case.title or result.output.resolve().name,
        _status(result),
        section("Pictures", _gallery(shown) if shown else note("No frames.")),
        section("Checks", *_checks(result)),
        section("Surface", *_surface(result, of_the_surface)),
        section("Monitors", *_plots(result.monitors, "time", "time, s")),
        *(
            section(f"Profile {name}", *_plots(columns, "position", "position, m"))
            for name, columns in result.profiles.items()
        ),
        section("Derived figures", *_derived_figures(result)),
        section("Set-up", *_set_up(result)),
    )
    _save(page, text.encode(errors="replace"), "--output")
    if pictures:
        for item in (*shown, *of_the_surface):
            _save(pictures / item.file, item.content, "--pictures")
    return page


def _save(path: Path, content: bytes, option: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as partial:
            partial.write_bytes(content)
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror}; choose another place with {option}"
        ) from None


def _status(result: Result) -> Html:
    summary = result.summary
    status = summary.get("status", "running")
    reached = summary.get("time", max(result.monitors.get("time", ()), default=0))
    facts = [f"t = {reached:g} of {result.case.time.end:g} s", f"frames: {len(result.times):,}"]
    if seconds := summary.get("loop_seconds"):
        facts.append(f"stepping: {seconds:,.1f} s")
        if steps := summary.get("particle_steps"):
            facts.append(f"{steps / seconds / 1e6:.3g} million particle steps a second")
    if summary.get("ranks", 1) > 1:
        facts.append(f"{summary['ranks']} ranks")
    if "version" in summary:
        facts.append(f"cfddem {summary['version']}")
    badge = _badge("running, or killed" if status == "running" else status)
    message = [tag("pre", summary["message"])] if summary.get("message") else []
    return tag("div", tag("p", badge, " ", " · ".join(facts)), *message)


def _gallery(shown: list[Illustration]) -> Html:
    figures = (figure(item.caption, item.content, item.file.rpartition(".")[2]) for item in shown)
    return tag("div", *figures, class_="pictures")


def _still(name: str, caption: str, image: Image) -> Illustration:
    file = io.BytesIO()
    image.save(file, "png")
    return Illustration(f"{name}.png", caption, file.getvalue())


def _illustrations(
    result: Result, view: View, colour: str | None, cut: float
) -> Iterator[Illustration]:
    def still(name: str, caption: str, view: View, colour: str | None) -> Illustration:
        image = picture(result, -1, view, colour=colour, cut=cut, size=PICTURE_PIXELS)
        return _still(name, caption, image)

    if not len(result.times):
        return
    if len(result.times) > 1:
        content = animation(result, None, view, colour=colour, cut=cut, size=PICTURE_PIXELS)
        yield Illustration("animation.webp", "Animation", content)
    views = ("front",) if result.case.domain.dimensions == 2 else (view, "oblique", "front", "top")
    for each in dict.fromkeys(views):
        yield still(each, f"Last frame, {each} view", cast(View, each), colour)
    if result.case.gas:
        fields = list(GAS_COLOURS) if result.case.particles else ["pressure"]
        for field in fields:
            if field != colour:
                yield still(field, "Gas, front view", "front", field)


def _surface_illustrations(result: Result) -> Iterator[Illustration]:
    if not (surface := result.surface):
        return
    content = surface_animation(result, size=PICTURE_PIXELS, kind="webp")
    yield Illustration("surface.webp", "The last cycles", content)
    history = surface_curves(result).waves[1]
    times = history[-1].times[-max(history[-1].period, 2) :] if history else surface.times[-1:]
    samples = np.searchsorted(surface.times, times).tolist()
    limits = height_limits(surface, samples)
    for number, sample in enumerate(samples):
        image = surface_picture(result, sample, limits=limits, size=PICTURE_PIXELS * 2 // 3)
        caption = f"From above, at cycle {surface.times[sample] * surface.frequency:.2f}"
        yield _still(f"surface_{number}", caption, image)


def _surface(result: Result, shown: list[Illustration]) -> Iterator[Html]:
    if not shown:
        return
    yield _gallery(shown)
    curves = surface_curves(result)
    if not (history := curves.waves[1]):
        yield note(f"The waves are measured once {SPAN} cycles are recorded.")
        return
    last = history[-1]
    rows = [("Pattern", last.pattern), ("Period, cycles", str(last.period))]
    if not last.is_flat:
        order = ", ".join(f"{name} {value:.2f}" for name, value in last.order.items())
        rows += [("Wavelength, m", f"{last.wavelength:.4g}"), ("Order", order)]
    yield note(f"In the last {SPAN} cycles:")
    yield table(rows)
    for names in (WAVE_CURVES, PEAK_CURVES):
        columns = {name: curves.curve(name)[1] for name in names}
        yield from _plots({"time": curves.curve(names[0])[0]} | columns, "time", "time, s")
    if curves.peaks and (tracks := curves.peaks.tracks):
        yield note(f"The longest-lived of {len(tracks)} peaks, with medians over their lives:")
        header = "Born, s", "Cycles", "Alternating", "At, m", "Amplitude, m", "Over the far field"
        yield table(map(_track_row, tracks[:MOST_TRACKS]), header)


def _track_row(track: Track) -> list[str]:
    contrast = track.contrast[~np.isnan(track.contrast)]
    return [
        f"{track.times[0]:.4g}",
        str(track.lifetime),
        str(track.alternations.max()),
        "{:.3g}, {:.3g}".format(*np.median(track.position, axis=0)),
        f"{np.median(track.amplitude):.3g}",
        f"{np.median(contrast):.3g}" if len(contrast) else "no room for one",
    ]


def _checks(result: Result) -> Iterator[Html]:
    try:
        verdicts = evaluate_checks(result)
    except InputError as error:
        yield note(str(error))
        return
    if verdicts:
        rows = ((verdict.name, _badge(verdict.status), verdict.detail) for verdict in verdicts)
        yield table(rows, header=("Check", "Outcome", "Figure and source"))


def _badge(status: str) -> Html:
    return tag("span", status, class_=MOODS.get(status, "open"))


def _plots(columns: Mapping[str, Floats], along: str, axis_label: str) -> Iterator[Html]:
    """A plot of each quantity that changes, and a table of those that do not."""
    if not len(columns.get(along, ())):
        return
    plots: list[Html] = []
    constants, left_out = [], []
    others = ((name, values) for name, values in columns.items() if name != along)
    for quantity, lines in quantities(others).items():
        unit = unit_of(quantity)
        caption = CAPTIONS.get(quantity, quantity) + (f", {unit}" if unit else "")
        if all(np.all(values == values[0]) or np.isnan(values).all() for values in lines.values()):
            constants.append((caption, ", ".join(f"{values[0]:g}" for values in lines.values())))
        elif len(plots) < MOST_PLOTS:
            plots.append(figure(caption, line_plot(columns[along], axis_label, lines), "svg+xml"))
        else:
            left_out.append(quantity)
    yield tag("div", *plots, class_="grid")
    if constants:
        yield note("Constant throughout:")
        yield table(constants)
    if left_out:
        yield note(f"Not plotted: {', '.join(left_out)}.")


def _derived_figures(result: Result) -> Iterator[Html]:
    try:
        plan = make_plan(result.case)
    except InputError as error:  # such as a run from a larger machine
        yield note(f"They cannot be worked out here: {error}")
        return
    yield table(plan.figures)
    for warning in plan.warnings:
        yield tag("p", _badge("warning"), " ", warning)


def _set_up(result: Result) -> Iterator[Html]:
    keys = result.case.model_dump(mode="json", exclude_none=True)
    parts = [part for part in SET_UP if part != "coupling" or (keys["particles"] and "gas" in keys)]
    parts = [part for part in parts if part != "contact" or keys["particles"]]
    yield table(row for part in parts for row in _tables(part, keys.get(part)))
    whole = tag("pre", read_text(result.output / CASE_FILE))
    yield tag("details", tag("summary", f"{CASE_FILE}, as it ran"), whole)


def _tables(name: str, value: Any) -> Iterator[tuple[str, str]]:
    """Each table's dotted name, and its plain values in a line."""
    if isinstance(value, list):
        value = dict(enumerate(value))
    inner, plain = {}, []
    for key, item in (value or {}).items():
        if isinstance(item, dict) or (isinstance(item, list) and all(map(_is_table, item))):
            inner[key] = item
        else:
            plain.append(f"{key} = {Path(item).name if key == 'file' else as_text(item)}")
    if plain:
        yield name, ", ".join(plain)
    for key, item in inner.items():
        yield from _tables(f"{name}.{key}", item)


def _is_table(value: Any) -> bool:
    return isinstance(value, dict)
