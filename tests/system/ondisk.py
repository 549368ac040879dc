# SPDX-License-Identifier: GPL-2.0
"""UPI's format, written from Documentation/upi-format.rst and not from the module's source."""

import itertools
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
        segment = 1 << self.segment_shift
        self.data_start = -(-(1 + 3 * self.area_stripes) * STRIPE // segment) * segment

    def spot(self, area, index):
        """The unit, and the offset in bytes on it. Area 0 is the journal."""
        row, unit = divmod(index // STRIPE, self.units)
        return unit, ((1 + area * self.area_stripes + row) * STRIPE + index % STRIPE) * BLOCK

    def place_spot(self, place):
        unit, block = divmod(place, self.segments << self.segment_shift)
        return unit, (self.data_start + block) * BLOCK

    def journal_spot(self, sequence):
        return self.spot(0, sequence % self.area_blocks)

    def checkpoint_spot(self, generation, index):
        return self.spot(1 + generation % 2, index)


def newest_root(read):
    """The root's generation, and where its journal starts. `read` takes unit, offset and size."""
    return max(struct.unpack_from("<Q8xQ", read(0, slot * BLOCK, BLOCK), 8) for slot in (1, 2))


def read_maps(units, replay=True):
    """The map of each volume by its name, from the bytes of sound units in their order."""
    def read(unit, offset, size=BLOCK):
        return units[unit][offset:offset + size]

    geometry = Geometry(units[0])
    generation, sequence = newest_root(read)
    checkpoint = (read(*geometry.checkpoint_spot(generation, n)) for n in itertools.count())
    names, maps = {}, {}
    for _ in range(struct.unpack_from("<I", read(0, (1 + generation % 2) * BLOCK), 32)[0]):
        name, blocks, volume = struct.unpack_from("<32s8xIB", next(checkpoint), 16)
        names[volume], maps[volume] = name.rstrip(b"\0").decode(), []
        while len(maps[volume]) < blocks:
            maps[volume] += struct.unpack_from(f"<{TABLE_ENTRIES}I", next(checkpoint), 16)
        del maps[volume][blocks:]

    while replay:
        block = read(*geometry.journal_spot(sequence))
        if block != seal(b"JRNL", sequence, block[16:], geometry.uuid):
            break
        for record in range(struct.unpack_from("<I", block, 24)[0]):
            volume, first, place, count = struct.unpack_from("<4I", block, 32 + 16 * record)
            maps[volume][first:first + count] = [place and place + n for n in range(count)]
        sequence += 1
    return {names[volume]: maps[volume] for volume in maps}


def read_volume(units, name):
    def data_at(place):
        unit, offset = Geometry(units[0]).place_spot(place)
        return units[unit][offset:offset + BLOCK] if place else bytes(BLOCK)

    return b"".join(map(data_at, read_maps(units)[name]))
