"""How the compiled time loop talks to the other ranks without leaving it: by calling Python."""

import ctypes
from typing import Any

import numpy as np

from cfddem.particles.halo import Halo
from cfddem.particles.sharing import Line

_Callback = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)


class Conference:
    """Python's end of a `Line`, for one call of the kernel. It keeps any exception till then."""

    def __init__(self, halo: Halo) -> None:
        self._halo, self._failure = halo, KeyboardInterrupt()  # all that can come uncaught
        self._callback: Any = _Callback() if halo.ranks.is_alone else _Callback(self._answer)
        address = ctypes.cast(self._callback, ctypes.c_void_p).value or 0
        self._line = Line(address, np.zeros(3), np.zeros(4), np.zeros(1, np.int64))

    def __enter__(self) -> Line:
        return self._line

    def __exit__(self, *_: object) -> None:
        del self._callback, self._halo  # the first is in a cycle, which would keep the rows alive
        if self._line.is_broken[0]:
            raise self._failure

    def _answer(self, has_moved: int) -> bool:
        try:
            _, sums, maxima, _ = self._line
            maxima[np.isnan(maxima)] = np.inf  # or the ranks might disagree
            if has_moved:
                self._halo.refresh(sums, maxima)
            else:
                self._halo.ranks.swap([], [], maxima=maxima)
        except BaseException as error:
            self._failure = error  # type: ignore[assignment]
            return False
        return True
