"""These live in `cfddem.state`, and programs that import them from here keep working."""

from cfddem.state import State, Stateful, part_of, restore_each, state_of

__all__ = ["State", "Stateful", "part_of", "restore_each", "state_of"]
