"""The state of a whole, as the arrays of its parts under names like "gas/pressure"."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

State = dict[str, np.ndarray]


class Stateful(Protocol):
    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...


def state_of(parts: Mapping[str, Stateful]) -> State:
    return whole_of({name: part.state() for name, part in parts.items()})


def restore_each(parts: Mapping[str, Stateful], state: State) -> None:
    for name, part in parts.items():
        part.restore(part_of(state, name))


def whole_of(parts: Mapping[str, State]) -> State:
    return {f"{name}/{key}": array for name, part in parts.items() for key, array in part.items()}


def part_of(state: State, name: str) -> State:
    """Empty if the state has no such part."""
    prefix = f"{name}/"
    return {key.removeprefix(prefix): state[key] for key in state if key.startswith(prefix)}
