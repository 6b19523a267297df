"""What a user sees: the derived figures, then a bar on a terminal or plain lines in a log."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from time import monotonic

from cfddem.plan import Plan

SAMPLE_SECONDS = 0.5
SAMPLES_IN_SPEED = 40
# A log gets a line at each tenth of the run, and at least this often.
LINE_SECONDS = 30.0

Show = Callable[[float], None]


def print_plan(plan: Plan, *further: tuple[str, str]) -> None:
    if plan.case.title:
        print(plan.case.title)
    figures = dict((*plan.figures, *further))
    width = max(map(len, figures))
    for name, value in figures.items():
        print(f"  {name:{width}}  {value}", flush=True)


def print_phases(seconds: Mapping[str, float]) -> None:
    """Where the time went, the largest first, down to a hundredth of it."""
    least = max(sum(seconds.values()) / 100, 0.05)
    largest = sorted(seconds.items(), key=lambda item: -item[1])
    shown = [f"{name.replace('_', '-')} {spent:.1f}" for name, spent in largest if spent >= least]
    if shown:
        print(f"Seconds spent: {', '.join(shown)}")


class Pace:
    """Recent speed and the time left. It starts at the first step, so compilation is not in it."""

    def __init__(self, end: float) -> None:
        self._end = end
        self._samples: deque[tuple[float, float]] = deque(maxlen=SAMPLES_IN_SPEED)

    def describe(self, time: float, clock: float) -> str:
        if not self._samples or clock - self._samples[-1][0] >= SAMPLE_SECONDS:
            self._samples.append((clock, time))
        earlier_clock, earlier_time = self._samples[0]
        position = f"t = {time:.4g} of {self._end:.4g} s"
        if time <= earlier_time or clock <= earlier_clock:
            return position
        speed = (time - earlier_time) / (clock - earlier_clock)
        left = timedelta(seconds=round((self._end - time) / speed))
        return f"{position}, {60 * speed:.3g} s a minute, {left} left"


@contextmanager
def show_progress(end: float) -> Iterator[Show]:
    """Give a function to call with the simulated time after each step."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    console = Console()
    starting = "Starting; the first run of a kind compiles its kernels"
    pace = Pace(end)
    if not console.is_interactive:
        print(starting, flush=True)
        yield _plain_lines(pace, end)
        return
    columns = BarColumn(), TaskProgressColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=console, refresh_per_second=4) as bar:
        task = bar.add_task(starting, total=end)
        yield lambda time: bar.update(
            task, completed=time, description=pace.describe(time, monotonic())
        )


def _plain_lines(pace: Pace, end: float) -> Show:
    last_tenth, last_clock = 0, monotonic()

    def show(time: float) -> None:
        nonlocal last_tenth, last_clock
        percent, clock = int(100 * time / end + 1e-9), monotonic()
        description = pace.describe(time, clock)
        if percent // 10 > last_tenth or clock - last_clock >= LINE_SECONDS:
            print(f"{percent:3d}%  {description}", flush=True)
            last_tenth, last_clock = percent // 10, clock

    return show
