"""A VTK data set on disk: one file, or a piece from each rank and a file that joins them.

The ranks write `NAME.vtp` as `NAME/piece_0000.vtp` and so on, with `NAME.pvtp`. So too for `.vtr`.
"""

import errno
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from vtkmodules.util.numpy_support import get_numpy_array_type
from vtkmodules.vtkCommonDataModel import vtkPolyData, vtkRectilinearGrid
from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter, vtkXMLRectilinearGridWriter

from cfddem.output.atomic import replacing, write_text
from cfddem.ranks import Ranks

DataSet: TypeAlias = vtkPolyData | vtkRectilinearGrid
Extent = tuple[int, ...]  # a grid's first and last point along each axis; empty for points

PIECE = r"piece_\d{4,}\.vt[pr]"
_WRITERS = {".vtp": vtkXMLPolyDataWriter, ".vtr": vtkXMLRectilinearGridWriter}
_KINDS = {"f": "Float", "i": "Int", "u": "UInt"}


def write_dataset(path: Path, data: DataSet) -> None:
    writer = _WRITERS[path.suffix]()
    # Raw bytes: measured values hardly compress, and encoding them costs more than the disk.
    writer.SetCompressorTypeToNone()
    writer.EncodeAppendedDataOff()
    writer.SetHeaderTypeToUInt64()
    writer.SetInputData(data)
    for reporter in (writer, writer.GetExecutive()):  # a failure is raised below, not printed
        reporter.AddObserver("ErrorEvent", lambda *_: None)
    path.parent.mkdir(exist_ok=True)
    with replacing(path) as partial:
        writer.SetFileName(str(partial))
        if not writer.Write() or writer.GetErrorCode():
            raise OSError(errno.EIO, "the frame could not be written whole", str(path))


def write_shared(path: Path, own: DataSet, ranks: Ranks) -> list[Path]:
    """Write a data set of which each rank has a part, and return the files that this one wrote."""
    if ranks.is_alone:
        write_dataset(path, own)
        return [path]
    written, extent = [], None
    path.parent.mkdir(exist_ok=True)
    # VTK leaves arrays out of an empty piece, and then misses them; but there must be one piece.
    has_some = not _is_empty(own)
    if (not ranks.any(has_some) and ranks.is_first) or has_some:
        extent = own.GetExtent() if isinstance(own, vtkRectilinearGrid) else ()
        written.append(path.parent / _piece(path, ranks.index))
        write_dataset(written[0], own)
    extents = ranks.gather(extent)  # and so every piece is whole
    if ranks.is_first:
        pieces = {_piece(path, rank): each for rank, each in enumerate(extents) if each is not None}
        written.append(joining_file(path))
        write_text(written[-1], _joining_text(own, pieces))
    return written


def joining_file(path: Path) -> Path:
    return path.with_suffix(path.suffix.replace(".", ".p"))


def remove_dataset(path: Path) -> None:
    """In either form."""
    folder = path.with_suffix("")
    pieces = [file for file in folder.glob("*") if re.fullmatch(PIECE, file.name)]
    for file in (path, joining_file(path), *pieces):
        file.unlink(missing_ok=True)
    with suppress(OSError):  # there is none, or it holds more
        folder.rmdir()


def _piece(path: Path, rank: int) -> str:
    return f"{path.stem}/piece_{rank:04d}{path.suffix}"


def _is_empty(data: DataSet) -> bool:
    if isinstance(data, vtkRectilinearGrid):
        return min(data.GetDimensions()) < 2
    return not data.GetNumberOfPoints()


def _joining_text(model: DataSet, pieces: dict[str, Extent]) -> str:
    """Each piece has the arrays of `model`."""
    kind = model.GetClassName().replace("vtk", "P")
    root = Element("VTKFile", type=kind, version="1.0")
    whole = SubElement(root, kind, GhostLevel="0")
    groups = {
        tag: [held.GetArray(index) for index in range(held.GetNumberOfArrays())]
        for tag, held in (("PPointData", model.GetPointData()), ("PCellData", model.GetCellData()))
    }
    if isinstance(model, vtkRectilinearGrid):
        ends = [max(along) for along in zip(*pieces.values(), strict=True)][1::2]
        whole.set("WholeExtent", " ".join(f"0 {end}" for end in ends))
        groups["PCoordinates"] = [getattr(model, f"Get{axis}Coordinates")() for axis in "XYZ"]
    else:
        groups["PPoints"] = [model.GetPoints().GetData()]
    for tag, arrays in groups.items():
        SubElement(whole, tag).extend(map(_declaration, arrays))
    for source, extent in pieces.items():
        piece = SubElement(whole, "Piece", Source=source)
        if extent:
            piece.set("Extent", " ".join(map(str, extent)))
    indent(root)
    return f'<?xml version="1.0"?>\n{tostring(root, encoding="unicode")}\n'


def _declaration(array: Any) -> Element:
    number = get_numpy_array_type(array.GetDataType())().dtype
    return Element(
        "PDataArray",
        type=f"{_KINDS[number.kind]}{8 * number.itemsize}",
        Name=array.GetName() or "Points",
        NumberOfComponents=str(array.GetNumberOfComponents()),
    )
