"""What --resume goes on with: the stored case, and the checkpoint that lies on its way."""

import filecmp
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cfddem.case.mistakes import Key, dotted, shown
from cfddem.case.motions import Motion, Vibration
from cfddem.case.resolve import with_choices_of
from cfddem.case.schema import Case
from cfddem.errors import InputError
from cfddem.geometry.motion import gamma_at
from cfddem.output.checkpoints import Checkpoint, whole_checkpoints
from cfddem.output.directory import MONITORS_FILE
from cfddem.output.schedule import Schedule
from cfddem.output.table import check_table
from cfddem.state import part_of

# These have no say in the steps, nor in what is recorded.
_FREE_KEYS = {"title", "time.end", "output.checkpoint_interval", "checks", "test"}
_REMEDY = "To go on with other settings, start a new case from this run with [start]"


def continued_case(case: Case, stored: Case, output: Path) -> Case:
    """`case` with the automatic choices of the stored run, if it is that run's continuation."""
    case = with_choices_of(stored, case)
    now, before = (each.model_dump(mode="json", exclude_none=True) for each in (case, stored))
    if case.kicks != stored.kicks or _motions(case) != _motions(stored):
        newest = next(whole_checkpoints(output), None)
        _allow_new_future(case, stored, now, before, newest.heading.time if newest else 0.0)
    if changes := list(_changes(now, before, ())):
        raise InputError(
            *(f"cannot resume {output}: {change}" for change in changes[:-1]),
            f"cannot resume {output}: {changes[-1]}. {_REMEDY}",
        )
    return case


def checkpoint_to_resume(case: Case, output: Path) -> Checkpoint | None:
    """The newest whose steps so far are those of an unbroken run to `time.end`."""
    schedule = Schedule.of(case)
    for checkpoint in whole_checkpoints(output):
        if checkpoint.time > schedule.end:
            raise InputError(
                f"cannot resume {output}: time.end = {schedule.end:g}, but the run has reached "
                f"t = {checkpoint.time:.6g} s; give a later end, such as with --set time.end=..."
            )
        if schedule.includes(checkpoint.heading):
            check_table(output / MONITORS_FILE, part_of(checkpoint.state, "output/monitors"))
            return checkpoint
    return None


def _motions(case: Case) -> list[Motion | None]:
    return [part.motion for part in (case.domain, *case.walls)]


def _allow_new_future(case: Case, stored: Case, now: Any, before: Any, reached: float) -> None:
    """Hide from the comparison of `now` and `before` what differs only after the time `reached`."""
    tables = [[dump["domain"], *dump["walls"]] for dump in (now, before)]
    for new, old, *holders in zip(_motions(case), _motions(stored), *tables, strict=False):
        if isinstance(new, Vibration) and isinstance(old, Vibration) and _agree(new, old, reached):
            holders[0]["motion"]["gamma"] = holders[1]["motion"]["gamma"]
    if case.domain.motion or all(kick.cycle is None for kick in case.kicks):
        last = reached + (stored.time.particle_step or 0.0)
        for each, dump in ((case, now), (stored, before)):
            kicks = zip(each.kicks, dump["kicks"], strict=True)
            dump["kicks"] = [table for kick, table in kicks if kick.time_in(each.domain) <= last]


def _agree(new: Vibration, old: Vibration, reached: float) -> bool:
    """Whether two tables of gamma give the same motion until then."""
    if not (new.varies and old.varies):
        return False
    rows = np.concatenate([new.rows[:, 0], old.rows[:, 0]])
    joints = np.add.outer(rows, np.array([-0.5, 0, 0.5]) / new.frequency)
    joints = np.unique(np.clip([0.0, reached, *joints.ravel()], 0.0, reached))
    times = np.linspace(joints[:-1], joints[1:], 4).ravel()  # both are cubics between the joints
    gammas = [[gamma_at(motion, time) for time in times] for motion in (new, old)]
    return np.allclose(gammas[0], gammas[1], rtol=1e-12, atol=1e-12)


def _changes(now: Any, before: Any, key: Key) -> Iterator[str]:
    name = dotted(key)
    if name in _FREE_KEYS:
        return
    if isinstance(now, dict) and isinstance(before, dict):
        if key == ("materials",) and list(now) != list(before):  # particles know theirs by place
            yield from _changes(list(now), list(before), key)
            return
        for part in now | before:
            yield from _changes(now.get(part), before.get(part), (*key, part))
    elif _are_tables(now) and _are_tables(before) and len(now) == len(before):
        for index, pair in enumerate(zip(now, before, strict=True)):
            yield from _changes(*pair, (*key, index))
    elif key[-1] == "file" and now and before:
        if not _same_content(Path(now), Path(before)):
            yield f"{name}: {now} differs from the copy that the run used, {before}"
    elif now != before:
        yield f"{name} is {_described(now)}, but the run had it {_described(before)}"


def _same_content(first: Path, second: Path) -> bool:
    """Piece by piece, since the checkpoint of a [start] may be larger than the memory."""
    try:
        return filecmp.cmp(first, second, shallow=False)
    except OSError as error:
        raise InputError(f"{error.filename} cannot be read: {error.strerror}.") from None


def _are_tables(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(each, dict) for each in value)


def _described(value: Any) -> str:
    return "left out" if value is None else f"set to {shown(value)}"
