# SPDX-License-Identifier: GPL-2.0
"""UPI's format, written from Documentation/upi-format.rst and not from the module's source."""

import struct
import zlib

BLOCK = 4096
STRIPE = 16
TABLE_ENTRIES = 1020


def seal(kind, stamp, body, uuid=b""):
    rest = (kind + struct.pack("<Q", stamp) + body).ljust(BLOCK - 4, b"\0")
    return struct.pack("<I", zlib.crc32(uuid + rest)) + rest


class Geometry:
    def __init__(self, superblock):
        self.uuid = superblock[32:48]
        (self.unit, self.units, self.area_stripes, self.segment_shift, self.segments,
         self.capacity) = struct.unpack_from("<6I", superblock, 48)
        self.area_blocks = self.area_stripes * self.units * STRIPE

    def spot(self, area, index):
        """The unit, and the offset in bytes on it. Area 0 is the journal."""
        row, unit = divmod(index // STRIPE, self.units)
        return unit, ((1 + area * self.area_stripes + row) * STRIPE + index % STRIPE) * BLOCK

    def journal_spot(self, sequence):
        return self.spot(0, sequence % self.area_blocks)

    def checkpoint_spot(self, generation, index):
        return self.spot(1 + generation % 2, index)


def newest_root(read):
    """The root's generation, and where its journal starts. `read` takes unit, offset and size."""
    return max(struct.unpack_from("<Q8xQ", read(0, slot * BLOCK, BLOCK), 8) for slot in (1, 2))
