"""The processes that share a run, and all that passes between them.

A run alone has one rank, for which each operation gives back what it was given, bit for bit. So the
solvers are written once. Unless it says otherwise, every rank must call an operation, and all in
the same order. No rank waits without listening for another's failure: see `together`.
"""

import os
import pickle
import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import Wholes
from cfddem.errors import InputError, RunError

Value = TypeVar("Value")
Table = dict[str, NDArray[Any]]  # columns of equal length
Transfer = tuple[int, NDArray[Any]]  # another rank, and a contiguous array

_DATA, _ALARM = range(2)  # tags
# A wait starts by offering the core to others: ranks may share one. A long wait goes on in naps.
_ALERT, _NAP = 0.02, 0.002  # seconds
_give_way = getattr(os, "sched_yield", lambda: time.sleep(0))


class Part(NamedTuple):
    """One rank's rows of an array that no rank holds whole.

    They are `whole.reshape(-1, *values.shape[1:])[places]`. Each place is on exactly one rank.
    """

    values: NDArray[Any]
    places: Wholes  # rising
    shape: tuple[int, ...]  # of the whole


@dataclass
class Traffic:
    """Of one rank, so far."""

    messages: int = 0  # sent to one other rank
    bytes: int = 0  # in those
    collectives: int = 0
    seconds: float = 0.0  # spent waiting


class _AlarmError(BaseException):
    """Another rank has failed. Only `together` may catch this."""


class Ranks:
    def __init__(self, communicator: Any = None) -> None:
        """The ranks of an mpi4py communicator, or else this process alone."""
        self.index: int = communicator.Get_rank() if communicator else 0
        self.count: int = communicator.Get_size() if communicator else 1
        self.on_this_machine, self.traffic = 1, Traffic()
        if self.is_alone:
            return
        from mpi4py import MPI

        self._mpi: Any = MPI
        machine = communicator.Split_type(MPI.COMM_TYPE_SHARED)
        self.on_this_machine = machine.Get_size()
        machine.Free()
        self._spare = communicator.Dup()  # for agreeing on a failure
        self._agreed: BaseException | None = None
        self._abandoned: list[Any] = []  # MPI may still write to the buffers of these requests
        self._open_line()

    @property
    def is_alone(self) -> bool:
        return self.count == 1

    @property
    def is_first(self) -> bool:
        return self.index == 0

    def share(self, total: int) -> slice:
        """This rank's even share of so many things in a row. It needs no other rank."""
        return slice(total * self.index // self.count, total * (self.index + 1) // self.count)

    def sum(self, values: Value) -> Value:
        """Of a number, or an array, of one type and shape on all ranks. So are the next two."""
        return values if self.is_alone else self._reduced(values, self._mpi.SUM)

    def max(self, values: Value) -> Value:
        """NaN counts as infinite, since MPI may drop it."""
        if self.is_alone:
            return values
        return self._reduced(_nan_as(np.inf, values), self._mpi.MAX)

    def min(self, values: Value) -> Value:
        if self.is_alone:
            return values
        return self._reduced(_nan_as(-np.inf, values), self._mpi.MIN)

    def any(self, condition: Any) -> bool:
        return self.sum(int(condition)) > 0

    def gather(self, value: Value) -> list[Value]:
        """Every rank's value, on every rank. It is for small things."""
        if self.is_alone:
            return [value]
        own, sizes = _packed(value), np.empty(self.count, np.int64)
        self._collect(self._line.Iallgather(np.array([own.size], np.int64), sizes))
        packed = np.empty(sizes.sum(), np.uint8)
        self._collect(self._line.Iallgatherv(own, (packed, sizes)))
        return [pickle.loads(each.data) for each in np.split(packed, np.cumsum(sizes)[:-1])]

    def from_first(self, value: Value) -> Value:
        """The first rank's value."""
        return self.gather(value if self.is_first else None)[0]  # type: ignore[return-value]

    def first_does(self, task: Callable[[], Value]) -> Value:
        """The others wait, and get what the task returns."""
        return self.from_first(task() if self.is_first else None)  # type: ignore[return-value]

    def deal(self, parcels: Mapping[int, Value]) -> dict[int, Value]:
        """Send each parcel to its rank. Return those that come, in the order of their senders."""
        if self.is_alone:
            return dict(parcels)
        sends = [(rank, _packed(parcel)) for rank, parcel in parcels.items() if rank != self.index]
        sizes, coming = np.zeros((2, self.count), np.int64)
        for rank, packed in sends:
            sizes[rank] = packed.size
        self._collect(self._line.Ialltoall(sizes, coming))
        receives = [(rank, np.empty(size, np.uint8)) for rank, size in enumerate(coming) if size]
        self.swap(sends, receives)
        come = {rank: pickle.loads(packed.data) for rank, packed in receives}
        come |= {rank: parcel for rank, parcel in parcels.items() if rank == self.index}
        return dict(sorted(come.items()))

    def send_rows(self, table: Table, to: NDArray[Any]) -> Table:
        """Send each row to its rank. Return those that come or stay, by sender and in order."""
        if self.is_alone:
            return table
        wanted = np.bincount(to, minlength=self.count) > 0
        wanted[self.index] = True  # even if no row stays, so that the columns keep their types
        ranks = np.flatnonzero(wanted).tolist()
        parcels = {rank: rows_of(table, np.flatnonzero(to == rank)) for rank in ranks}
        return joined(list(self.deal(parcels).values()))

    def swap(
        self,
        sends: Sequence[Transfer],
        receives: Sequence[Transfer],
        sums: NDArray[Any] | None = None,
        maxima: NDArray[Any] | None = None,
    ) -> None:
        """Fill arrays of known size from other ranks. Between two, they pair up in their order.

        Only those ranks need take part, unless `sums` or `maxima` are reduced meanwhile, in place.
        """
        if self.is_alone:
            return
        line, mpi = self._line, self._mpi
        requests = [line.Irecv((room, mpi.BYTE), rank, _DATA) for rank, room in receives]
        requests += [line.Isend((values, mpi.BYTE), rank, _DATA) for rank, values in sends]
        for values, operation in ((sums, mpi.SUM), (maxima, mpi.MAX)):
            if values is not None:
                requests.append(line.Iallreduce(mpi.IN_PLACE, values, operation))
                self.traffic.collectives += 1
        self.traffic.messages += len(sends)
        self.traffic.bytes += sum(values.nbytes for _, values in sends)
        self._wait(requests)

    def places(self, keys: Wholes) -> Wholes:
        """Where these rising keys stand among those of all ranks. None is negative or repeated."""
        if self.is_alone:
            return np.arange(len(keys))
        width = self.max(int(keys.max(initial=0))) // self.count + 1
        by_clerk = np.split(keys, np.searchsorted(keys, width * np.arange(1, self.count)))
        asked = self.deal({rank: some for rank, some in enumerate(by_clerk) if len(some)})
        known = np.sort(np.concatenate([keys[:0], *asked.values()]))
        before = self.before(len(known))
        told = self.deal({rank: before + known.searchsorted(some) for rank, some in asked.items()})
        return np.concatenate([np.zeros(0, np.int64), *told.values()])

    def before(self, count: int) -> int:
        """The sum over the ranks before this one."""
        return sum(self.gather(count)[: self.index])

    def part(self, values: NDArray[Any], places: Wholes, shape: Sequence[int]) -> Any:
        """For a `state()`: a `Part`, or on one rank the whole. It needs no other rank."""
        return values.reshape(shape) if self.is_alone else Part(values, places, tuple(shape))

    def whole(self, value: Any) -> Any:
        """What `part` gave, as one array on every rank. Anything else comes back as it is."""
        if not isinstance(value, Part):
            return value
        whole = np.empty(value.shape, value.values.dtype)
        for values, places, _ in self.gather(value):
            whole.reshape(-1, *values.shape[1:])[places] = values
        return whole

    @contextmanager
    def together(self) -> Iterator[None]:
        """Whatever one rank raises within this, all raise: that of the lowest, if several do."""
        if self.is_alone:
            yield
            return
        own, alarms = None, []
        try:
            yield
        except _AlarmError:
            pass
        except BaseException as error:
            if error is self._agreed:  # by an inner block
                raise
            if isinstance(error, Exception) and not isinstance(error, InputError | RunError):
                error.add_note(f"On rank {self.index}:\n{traceback.format_exc()}")
            own = error
            alarms = [self._line.Isend(b"", rank, _ALARM) for rank in range(self.count)]
        self._wait([self._spare.Ibarrier()], listening=False)
        errors = self._spare.allgather(own and _portable(own))
        if culprits := [rank for rank, error in enumerate(errors) if error]:
            self._abandoned += [self._line, *alarms]
            self._open_line()
            self._agreed = own if culprits[0] == self.index else errors[culprits[0]]
            raise self._agreed  # type: ignore[misc]

    def _open_line(self) -> None:
        """What a failure left unfinished on the old one would be mistaken for new messages."""
        self._line = self._spare.Dup()

    def _reduced(self, values: Any, operation: Any) -> Any:
        result = np.array(values, order="C")
        self._collect(self._line.Iallreduce(self._mpi.IN_PLACE, result, operation))
        return result if isinstance(values, np.ndarray) else result.item()

    def _collect(self, request: Any) -> None:
        self.traffic.collectives += 1
        self._wait([request])

    def _wait(self, requests: list[Any], listening: bool = True) -> None:
        start = time.perf_counter()
        while not self._mpi.Request.Testall(requests):
            if time.perf_counter() - start < _ALERT:
                _give_way()
            elif listening and self._line.Iprobe(tag=_ALARM):
                self._abandoned += requests
                raise _AlarmError
            else:
                time.sleep(_NAP)
        self.traffic.seconds += time.perf_counter() - start


ALONE = Ranks()


def rows_of(table: Table, rows: NDArray[Any]) -> Table:
    return {name: column.take(rows, axis=0) for name, column in table.items()}


def runs_of(counts: Mapping[int, int]) -> dict[int, slice]:
    """The rows of each rank that has any, where so many of each follow one another."""
    ends = pairwise([0, *accumulate(counts.values())])
    return {rank: slice(*run) for rank, run in zip(counts, ends, strict=True) if counts[rank]}


def joined(tables: Sequence[Table]) -> Table:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def _packed(value: Any) -> NDArray[np.uint8]:
    return np.frombuffer(pickle.dumps(value, pickle.HIGHEST_PROTOCOL), np.uint8)


def _nan_as(number: float, values: Any) -> Any:
    cleaned = np.nan_to_num(values, nan=number, posinf=np.inf, neginf=-np.inf)
    return np.asarray(cleaned) if isinstance(values, np.ndarray) else cleaned


def _portable(error: BaseException) -> BaseException:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RunError(f"{type(error).__name__}: {error}")
