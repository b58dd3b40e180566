"""Turn a shard's values into the bytes of its file, as the store's Zarr metadata declares them.

Zarr could write them too, but not durably: a shard only counts once it is flushed to disk.
"""

from itertools import product
from typing import Any

import google_crc32c
import numpy as np
import zarr
from numcodecs import blosc
from zarr.codecs import BloscCodec, Crc32cCodec

from sweep.studies.study import Region

_ABSENT = 2**64 - 1  # In an index, a chunk past the edge of the grid.
# Of Blosc's codecs, LZ4 with shuffling is the fastest that still compresses these results.
COMPRESSORS = BloscCodec(cname="lz4", clevel=1, shuffle="shuffle"), Crc32cCodec()


def _with_checksum(data: bytes) -> bytes:
    return data + google_crc32c.value(data).to_bytes(4, "little")


def _chunk_bytes(values: np.ndarray, shape: tuple[int, ...], fill: Any) -> bytes:
    """A chunk at the edge of the grid is padded to the full `shape`."""
    if values.shape != shape:
        padded = np.full(shape, fill, values.dtype)
        padded[tuple(map(slice, values.shape))] = values
        values = padded
    return _with_checksum(blosc.compress(np.ascontiguousarray(values), b"lz4", 1, blosc.SHUFFLE))


class ShardFile:
    """One variable's file for one shard, put together from the shard's pieces.

    It holds the chunks, and if there are several, an index with the offset and the length of each.
    """

    def __init__(self, array: zarr.Array[Any], shard: Region) -> None:
        self.array, self.shard = array, shard
        self.chunk = array.chunks[: len(shard)]
        self.data: list[bytes] = []
        self.size = 0
        counts = [a // b for a, b in zip(array.shards or array.chunks, self.chunk, strict=False)]
        self.index = np.full((*counts, 2), _ABSENT, "<u8")

    def add(self, piece: Region, values: np.ndarray) -> None:
        shape, fill = self.array.chunks, self.array.fill_value
        places, cuts = [], []  # Along each axis: of the chunks in the shard, and in the piece.
        for own, whole, step in zip(piece, self.shard, self.chunk, strict=True):
            starts = range(0, own.stop - own.start, step)
            places.append([(own.start - whole.start + start) // step for start in starts])
            cuts.append([slice(start, start + step) for start in starts])
        for place, cut in zip(product(*places), product(*cuts), strict=True):
            data = _chunk_bytes(np.asarray(values[cut]), shape, fill)
            self.index[place] = self.size, len(data)
            self.data.append(data)
            self.size += len(data)

    def finish(self) -> bytes:
        index = [_with_checksum(self.index.tobytes())] if self.array.shards else []
        return b"".join(self.data + index)
