"""Reads the variables of a netCDF-4 file, within the limit on what a grid file unpacks to."""

import io
import math
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scenarios import limits
from scenarios.errors import InputError

_DEFLATE = 1
_SHUFFLE = 2
_FILTERS = {_DEFLATE, _SHUFFLE, 3}
"""HDF5's numbers for zlib, shuffling and checksums. Any other filter may load a plug-in."""
_TEXT_BYTES = 64
"""What each text takes besides its characters."""
_NUMBER_BYTES = 8


class Variable(NamedTuple):
    """An array of numbers or texts, with the unit that the file gives it."""

    values: NDArray[Any]
    units: str


def read_variables(path: Path, is_wanted: Callable[[str], bool]) -> dict[str, Variable | None]:
    """Return every variable by name, or `None` for one that is not wanted and stays packed."""
    try:
        import h5py
    except ImportError:
        cause = 'netCDF files need h5py. In the checkout, run: pip install ".[pypsa]"'
        raise InputError(f"{path}: {cause}") from None
    data = limits.read_bytes(path, limits.GRID_MB)
    unpacker = _Unpacker(path, len(data))
    found: dict[str, Variable | None] = {}
    try:
        with h5py.File(io.BytesIO(data)) as file:
            for name in file:
                if not isinstance(file.get(name, getlink=True), h5py.HardLink):
                    raise ValueError(f"{name} is a link")
                if isinstance(file[name], h5py.Dataset):
                    found[name] = unpacker.read(name, file[name]) if is_wanted(name) else None
    except InputError:
        raise
    except Exception as error:  # h5py raises many kinds for a damaged file
        cause = f"not a netCDF-4 file that can be read ({error})"
        raise InputError(f"{path}: {cause}. Save it with export_to_netcdf.") from error
    return found


class _Unpacker:
    """Reads one variable after another, and counts what they take before they take it."""

    def __init__(self, path: Path, file_bytes: int) -> None:
        self._path = path
        self._file_bytes = file_bytes
        self._total_bytes = 0

    def read(self, name: str, dataset: Any) -> Variable:
        """Return a dataset's values. Raise a `ValueError` if netCDF would not store it so."""
        settings = dataset.id.get_create_plist()
        filters = [settings.get_filter(k)[0] for k in range(settings.get_nfilters())]
        if dataset.is_virtual or dataset.external:
            raise ValueError(f"{name} is kept in another file")
        if set(filters) - _FILTERS or filters.count(_DEFLATE) > 1:
            raise ValueError(f"{name} is not packed with zlib")
        is_text = dataset.dtype.kind == "S" or "vlen" in (dataset.dtype.metadata or {})
        if not is_text and dataset.dtype.kind not in "fiub":
            raise ValueError(f"{name} holds neither numbers nor texts")
        each_bytes = dataset.dtype.itemsize + _TEXT_BYTES if is_text else _NUMBER_BYTES
        chunk_bytes = math.prod(dataset.chunks or ()) * each_bytes
        self._count(max(math.prod(dataset.shape) * each_bytes, chunk_bytes))
        if _DEFLATE in filters:
            _require_declared_size(name, dataset, filters, chunk_bytes)
        values = self._texts(dataset) if is_text else np.asarray(dataset[...])
        units = dataset.attrs.get("units", "")
        return Variable(values, units.decode() if isinstance(units, bytes) else str(units))

    def _texts(self, dataset: Any) -> NDArray[Any]:
        """Read texts a few at a time, since all may point to one that fills the file."""
        step = max(1, limits.GRID_MB * 1_000_000 // self._file_bytes)
        *outer, length = dataset.shape
        texts: list[str] = []
        for row in np.ndindex(*outer) if length else ():
            for start in range(0, length, step):
                block = dataset.asstr("utf-8")[*row, start : start + step].tolist()
                self._count(sum(map(len, block)))
                texts += block
        return np.array(texts, dtype=object).reshape(dataset.shape)

    def _count(self, size_bytes: int) -> None:
        self._total_bytes += size_bytes
        limits.require_size(self._path, self._total_bytes, limits.GRID_MB)


def _require_declared_size(name: str, dataset: Any, filters: list[int], chunk_bytes: int) -> None:
    """Raise a `ValueError` if a chunk is longer than it says. HDF5 would unpack all of it."""
    if _SHUFFLE in filters[filters.index(_DEFLATE) :]:
        raise ValueError(f"{name} is shuffled after it is packed")
    for k in range(dataset.id.get_num_chunks()):
        skipped, packed = dataset.id.read_direct_chunk(dataset.id.get_chunk_info(k).chunk_offset)
        if not skipped >> filters.index(_DEFLATE) & 1:
            most_bytes = chunk_bytes + 4  # with a checksum
            if len(zlib.decompressobj().decompress(packed, most_bytes + 1)) > most_bytes:
                raise ValueError(f"{name} is longer than it says")
