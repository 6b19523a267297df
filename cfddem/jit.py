"""How everything is compiled: the flags, the threads and the disk cache, in one place."""

import functools
import hashlib
import math
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import caching, compiler, event, serialize
from numba.extending import overload

from cfddem import arithmetic
from cfddem.arithmetic import Function
from cfddem.inlining import KernelCompiler, define_inline

# GNU OpenMP's threads spin for milliseconds at each barrier. On cores that other jobs share, they
# then keep out the very thread that they wait for, and a run is tens of times slower.
if "OMP_WAIT_POLICY" not in os.environ:
    os.environ.setdefault("GOMP_SPINCOUNT", "5000")

# Fused multiply-adds and unsigned zeros only: the other fast-math flags would disarm NaN checks
# or reorder sums.
FAST_MATH = ("contract", "nsz")
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": set(FAST_MATH)}
# Without Numba's runtime there is no reference counting, and no allocation.
INLINE_OPTIONS = {**_OPTIONS, "forceinline": True, "_nrt": False}

_PACKAGE = Path(__file__).parent
_NEVER_COMPILED = {_PACKAGE / "case", _PACKAGE / "ranks.py"}
_IMPORT = re.compile(rb"^\s*(?:from|import) cfddem((?:\.\w+)*)(?: import (\w+(?:, \w+)*))?", re.M)


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, or load it from the disk cache."""
    return _compiled(function)


def reproducible(function: Function) -> Function:
    """A kernel without fused multiply-adds, which rounds alike on every processor.

    Whatever it calls must be a `reproducible_part`.
    """
    return _compiled(function, fastmath=False)


def threaded(function: Function) -> Function:
    """A kernel whose `numba.prange` loops run on all threads."""
    loops_only = dict.fromkeys(
        ("comprehension", "reduction", "inplace_binop", "setitem", "numpy", "stencil", "fusion"),
        False,
    )
    return _compiled(function, parallel={**loops_only, "prange": True})


def unaliased(function: Function) -> Function:
    """A kernel that allocates nothing, and reaches no memory that it writes by a second argument.

    On that promise, loops over many arrays vectorise without run-time checks for overlap.
    """
    return _compiled(function, pipeline_class=_UnaliasedCompiler, _nrt=False)


class _UnaliasedCompiler(KernelCompiler):
    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


def inlined(function: Function) -> Function:
    """A part of a kernel. It can neither allocate an array nor return one."""
    define_inline(function, FAST_MATH)
    return function


def subroutine(function: Function) -> Function:
    """Like `inlined`, but compiled once however many places call it. Python cannot call it."""
    return numba.njit(**_OPTIONS, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)(
        function
    )


def reproducible_part(function: Function) -> Function:
    """Like `inlined`, for a `reproducible` kernel."""
    define_inline(function, ())
    return function


def thread_limit() -> int:
    return numba.config.NUMBA_NUM_THREADS


def thread_count() -> int:
    return numba.get_num_threads()


def set_threads(count: int) -> None:
    """Use `count` threads, or as many as there are cores if that is fewer."""
    numba.set_num_threads(min(count, thread_limit()))


_compile_timer = event.TimingListener()
event.register("numba:compiler_lock", _compile_timer)


def compile_seconds() -> float:
    """The time that this process has spent so far on compiling kernels or loading them."""
    return _compile_timer.duration if _compile_timer.done else 0.0


def _compiled(function: Function, **options: Any) -> Function:
    options = _OPTIONS | {"pipeline_class": KernelCompiler} | options
    dispatcher = numba.njit(**options, nogil=True, no_cfunc_wrapper=True)(function)
    dispatcher._cache = _DiskCache(function)
    return dispatcher


class _DiskCache(caching.NullCache):
    """One file for each kernel, signature, processor and state of the source.

    Numba's own cache misses edits to what a kernel calls in other files, and its shared index can
    be corrupted by runs that start together. A cache that cannot be written only costs time.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _path(self, signature: Any, codegen: Any) -> Path:
        root = numba.config.CACHE_DIR or platformdirs.user_cache_dir("cfddem")
        source = _source_digest(Path(self._function.__code__.co_filename))
        versions = numba.__version__, sys.version, numba.config.BOUNDSCHECK
        key = repr((source, [str(kind) for kind in signature], codegen.magic_tuple(), versions))
        name = f"{self._function.__module__}.{self._function.__qualname__}"
        return Path(root) / f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.nbc"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        try:
            stored = pickle.loads(self._path(sig, target_context.codegen()).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        return compiler.CompileResult._rebuild(target_context, *stored)

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:
            raise TypeError(f"{self._function.__qualname__} holds addresses and cannot be cached")
        path = self._path(sig, cres.codegen)
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
                file.write(serialize.dumps(cres._reduce()))
            Path(file.name).replace(path)


@functools.cache
def _source_digest(path: Path) -> str:
    """A hash of a module and of every module of this package that it imports, however remotely."""
    found, waiting = set(), [path]
    while waiting:
        module = waiting.pop()
        if module not in found:
            found.add(module)
            waiting += _read_module(module)[1]
    digests = sorted(_read_module(module)[0] for module in found)
    return hashlib.sha256(b"".join(digests)).hexdigest()


@functools.cache
def _read_module(path: Path) -> tuple[bytes, list[Path]]:
    """The hash of a module, and the modules of this package that it imports."""
    source = path.read_bytes()
    imported = []
    for dotted, names in _IMPORT.findall(source):
        parent = _PACKAGE.joinpath(*dotted.decode().split("."))
        imported += [parent, *(parent / name for name in names.decode().split(", ") if name)]
    files = [module.with_suffix(".py") for module in imported if module != _PACKAGE]
    # These hold nothing that kernels use, and the schema changes far more often than they do.
    files = [file for file in files if not {file, *file.parents} & _NEVER_COMPILED]
    return hashlib.sha256(source).digest(), [file for file in files if file.is_file()]


def _define_for_scalars(function: Callable[..., Any], implementation: Callable[..., Any]) -> None:
    scalars = numba.types.Number, numba.types.Boolean

    @overload(function, jit_options=INLINE_OPTIONS, strict=False)
    def choose(*kinds: Any) -> Any:
        return implementation if all(isinstance(kind, scalars) for kind in kinds) else None


def _sqrt(value: float) -> float:
    return math.sqrt(value)


def _power(base: float, exponent: float) -> float:
    return base**exponent


def _larger(first: float, second: float) -> float:
    return first if first > second else second


def _smaller(first: float, second: float) -> float:
    return first if first < second else second


def _select(condition: bool, if_true: float, if_false: float) -> float:
    return if_true if condition else if_false


def _total(value: float) -> float:
    return value


_define_for_scalars(arithmetic.total, _total)
_define_for_scalars(arithmetic.sqrt, _sqrt)
_define_for_scalars(arithmetic.power, _power)
_define_for_scalars(arithmetic.larger, _larger)
_define_for_scalars(arithmetic.smaller, _smaller)
_define_for_scalars(arithmetic.select, _select)
arithmetic.offer_formulas(inlined)
