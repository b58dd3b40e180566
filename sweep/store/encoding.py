"""Turn a chunk's values into the bytes of its file, as the store's Zarr metadata declares them.

Zarr could write them too, but not durably: a chunk only counts once it is flushed to disk.
"""

from typing import Any

import google_crc32c
import numcodecs
import numpy as np
from zarr.codecs import BloscCodec, Crc32cCodec

# Of Blosc's codecs, LZ4 with shuffling is the fastest that still compresses these results.
COMPRESSORS = BloscCodec(cname="lz4", clevel=1, shuffle="shuffle"), Crc32cCodec()
_BLOSC = numcodecs.Blosc("lz4", 1, numcodecs.Blosc.SHUFFLE)


def _with_checksum(data: bytes) -> bytes:
    return data + google_crc32c.value(data).to_bytes(4, "little")


def chunk_bytes(values: np.ndarray, shape: tuple[int, ...], fill: Any) -> bytes:
    """A chunk at the edge of the grid is padded to the full `shape`."""
    if values.shape != shape:
        padded = np.full(shape, fill, values.dtype)
        padded[tuple(map(slice, values.shape))] = values
        values = padded
    return _with_checksum(_BLOSC.encode(np.ascontiguousarray(values)))
