"""What threads and ranks need to share a sweep, and Numba lacks."""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from cfddem.arithmetic import Floats, Wholes
from cfddem.jit import inlined


class Line(NamedTuple):
    """To the other ranks: see `cfddem.particles.conference`."""

    address: int  # of the function to call; zero for a rank alone
    sums: Floats
    maxima: Floats
    is_broken: Wholes  # one flag: a call has failed


@inlined
def confer(line: Line, has_moved: int) -> None:
    """Replace the maxima by those of all ranks. If `has_moved`, also the sums, and the halo."""
    if line.address != 0 and line.is_broken[0] == 0:
        line.is_broken[0] = 1 - _call(line.address, has_moved)


@intrinsic
def _call(_: Any, address: Any, argument: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole = ir.IntType(64)
        function = builder.inttoptr(values[0], ir.FunctionType(whole, [whole]).as_pointer())
        return builder.call(function, [values[1]])

    return types.int64(types.int64, types.int64), emit


@intrinsic
def address_of(_: Any, value: Any) -> Any:
    """A pointer to a copy on the stack: Numba cannot pass nested tuples into a parallel loop."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = cgutils.alloca_once(builder, context.get_data_type(value))
        context.pack_value(builder, value, values[0], address)
        return address

    return types.CPointer(value)(value), emit


@intrinsic
def value_at(_: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.unpack_value(builder, address.dtype, values[0])

    return address.dtype(address), emit


@intrinsic
def count_up(_: Any, counter: Any) -> Any:
    """Add one to `counter[0]` and give its old value. Threads see all that came before."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = context.make_array(counter)(context, builder, values[0]).data
        return builder.atomic_rmw("add", address, context.get_constant(types.int64, 1), "acq_rel")

    return types.int64(counter), emit
