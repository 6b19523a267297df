"""Read back the VTK files that a run wrote."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import (
    vtkXMLPolyDataReader,
    vtkXMLPPolyDataReader,
    vtkXMLPRectilinearGridReader,
    vtkXMLRectilinearGridReader,
)

from cfddem.errors import InputError

_LAST_TAG = b"</VTKFile>"
_READERS = {
    ".vtp": vtkXMLPolyDataReader,
    ".vtr": vtkXMLRectilinearGridReader,
    ".pvtp": vtkXMLPPolyDataReader,
    ".pvtr": vtkXMLPRectilinearGridReader,
}


def damaged(path: Path, reason: object) -> InputError:
    return InputError(f"{path} is not as the run wrote it ({reason}); restore it, or run again")


def read_dataset(path: Path) -> Any:
    """One that several ranks wrote is read as a whole, in the order of its pieces."""
    reader, errors = _READERS[path.suffix.lower()](), []
    if not path.is_file():
        raise damaged(path, "it is missing")
    if path.suffix.startswith(".p"):
        _check_pieces(path)
    for reporter in (reader, reader.GetExecutive()):
        reporter.AddObserver("ErrorEvent", lambda *_: errors.append(True))
    reader.SetFileName(str(path))
    reader.Update()
    if errors:
        raise damaged(path, "VTK cannot read it")
    return reader.GetOutput()


def _check_pieces(path: Path) -> None:
    """VTK reads a data set as empty, and reports nothing, if one of its pieces is cut short."""
    try:
        sources = [piece.attrib["Source"] for piece in ElementTree.parse(path).iter("Piece")]
    except (ElementTree.ParseError, KeyError) as error:
        raise damaged(path, error) from None
    for piece in (path.parent / source for source in sources):
        if not piece.is_file():
            raise damaged(piece, "it is missing")
        with piece.open("rb") as file:
            file.seek(max(piece.stat().st_size - 2 * len(_LAST_TAG), 0))
            if _LAST_TAG not in file.read():
                raise damaged(piece, "it is cut short")


def read_grid(path: Path) -> dict[str, Any]:
    data = read_dataset(path)
    lines = data.GetXCoordinates(), data.GetYCoordinates(), data.GetZCoordinates()
    edges = tuple(np.array(vtk_to_numpy(line)) for line in lines)
    x_last = [max(len(along) - 1, 1) for along in reversed(edges)]
    return {"edges": edges} | {
        name: np.ascontiguousarray(values.reshape(*x_last, *values.shape[1:]).swapaxes(0, 2))
        for name, values in arrays_of(data.GetCellData()).items()
    }


def arrays_of(attributes: Any) -> dict[str, np.ndarray]:
    arrays = map(attributes.GetArray, range(attributes.GetNumberOfArrays()))
    return {array.GetName(): np.array(vtk_to_numpy(array)) for array in arrays}
