"""The formats in which solvers, viewers and geostatistical programs take a grid of numbers."""

import os
import tempfile
from pathlib import Path

import numpy as np

from texmgrf.labels.files import gslib
from texmgrf.labels.files.placement import Placement
from texmgrf.support.files import PathLike, as_path, write_atomically

VTK = ".vti"
RAW = ".raw"
SUFFIXES = (VTK, RAW, *gslib.WRITTEN_SUFFIXES)
_METAIMAGE_TYPES = {
    "uint8": "UCHAR",
    "int8": "CHAR",
    "uint16": "USHORT",
    "int16": "SHORT",
    "int32": "INT",
    "int64": "LONG_LONG",
    "float32": "FLOAT",
    "float64": "DOUBLE",
}


def files_of(path: Path) -> list[Path]:
    """List the files that are written for a path: a raw one has a header beside it."""
    return [path, path.with_suffix(".mhd")] if path.suffix.lower() == RAW else [path]


def write_volume(values: np.ndarray, variable: str, path: PathLike, placement: Placement) -> Path:
    """Write a grid in the format of one of the `SUFFIXES`.

    Args:
        values: (H, W) or (D, H, W) numbers. An image becomes one layer of voxels.
        variable: What the file calls them, in one word.
        path: The file.
        placement: The size and the origin to state.
    """
    path = as_path(path)
    values = np.ascontiguousarray(values.reshape(-1, *values.shape[-2:]))
    if path.suffix.lower() == VTK:
        write_atomically(path, _encode_vti(values, variable, placement))
    elif path.suffix.lower() == RAW:
        _, header = files_of(path)
        write_atomically(path, values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes())
        write_atomically(header, _metaimage_header(values, path.name, placement))
    else:
        write_atomically(path, gslib.encode_gslib(values, variable, placement))
    return path


def _encode_vti(values: np.ndarray, variable: str, placement: Placement) -> bytes:
    """Each voxel is a cell, so that the grid has its true extent and no label is interpolated."""
    from pyevtk.hl import imageToVTK

    with tempfile.TemporaryDirectory() as folder:
        written = imageToVTK(
            str(Path(folder, "volume")),
            origin=placement.corner()[::-1],
            spacing=placement.sides()[::-1],
            cellData={variable: values.T},
        )
        return Path(written).read_bytes()


def _metaimage_header(values: np.ndarray, file_name: str, placement: Placement) -> bytes:
    """The description by which ITK, ParaView and Fiji open a raw file."""
    first_center = np.add(placement.corner(), np.divide(placement.sides(), 2)).tolist()
    entries = {
        **({"Comment": f"Lengths are in {placement.unit!a}"} if placement.unit else {}),
        "ObjectType": "Image",
        "NDims": "3",
        "BinaryData": "True",
        "BinaryDataByteOrderMSB": "False",
        "DimSize": " ".join(map(str, values.shape[::-1])),
        "ElementSpacing": " ".join(map(str, placement.sides()[::-1])),
        "Offset": " ".join(map(str, first_center[::-1])),
        "ElementType": f"MET_{_METAIMAGE_TYPES[values.dtype.name]}",
        "ElementDataFile": file_name,
    }
    return os.fsencode("".join(f"{key} = {value}\n" for key, value in entries.items()))
