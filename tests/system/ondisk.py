# SPDX-License-Identifier: GPL-2.0
"""UPI's format, written from Documentation/reference/upi-format.rst and not from the source."""

import itertools
import struct
import zlib

BLOCK = 4096
STRIPE = 16
TABLE_ENTRIES = 1020
MAP_ENTRIES = 1019


def seal(kind, stamp, body, uuid=b""):
    rest = (kind + struct.pack("<Q", stamp) + body).ljust(BLOCK - 4, b"\0")
    return struct.pack("<I", zlib.crc32(uuid + rest)) + rest


def stamp_of(block):
    return struct.unpack_from("<Q", block, 8)[0]


class Units:
    """What sound units hold, from their bytes in their order. A spot is a unit and an offset."""

    def __init__(self, units):
        self.units = units
        self.uuid = bytes(units[0][32:48])
        self.area_stripes, self.segment_shift, self.segments = struct.unpack("<3I", units[0][56:68])
        self.area_blocks = self.area_stripes * len(units) * STRIPE
        segment = 1 << self.segment_shift
        self.data_start = -(-(1 + 3 * self.area_stripes) * STRIPE // segment) * segment
        self.root = max((self.read(0, slot * BLOCK) for slot in (1, 2)), key=stamp_of)
        self.generation = stamp_of(self.root)
        self.journal_start, self.nr_volumes = struct.unpack_from("<QI", self.root, 24)

    def read(self, unit, offset):
        return bytes(self.units[unit][offset:offset + BLOCK])

    def spots_of(self, kind, first_block, end_block):
        """The sealed blocks of a kind among those blocks of each unit."""
        spots = itertools.product(range(len(self.units)),
                                  range(first_block * BLOCK, end_block * BLOCK, BLOCK))
        return [spot for spot in spots if (block := self.read(*spot))[4:8] == kind and
                block == seal(kind, stamp_of(block), block[16:], self.uuid)]

    def journal_spots(self):
        return [spot for spot in self.spots_of(b"JRNL", STRIPE, self.data_start)
                if stamp_of(self.read(*spot)) >= self.journal_start]

    def map_spots(self):
        return self.spots_of(b"MAP2", STRIPE, self.data_start)

    def list_spot(self, unit, index=0):
        return unit, (4 + self.generation % 2 * 4 + index) * BLOCK

    def root_spot(self, unit):
        return unit, (1 + self.generation % 2) * BLOCK

    def place_spot(self, place):
        unit, block = divmod(place, self.segments << self.segment_shift)
        return unit, (self.data_start + block) * BLOCK

    def checkpoint_v1(self):
        """Yields each volume's name, ID and map."""
        def blocks():
            for index in itertools.count():
                row, unit = divmod(index // STRIPE, len(self.units))
                stripe = 1 + (1 + self.generation % 2) * self.area_stripes + row
                yield self.read(unit, (stripe * STRIPE + index % STRIPE) * BLOCK)

        checkpoint = blocks()
        for _ in range(self.nr_volumes):
            name, size, volume = struct.unpack_from("<32s8xIB", next(checkpoint), 16)
            places = []
            while len(places) < size:
                places += struct.unpack_from(f"<{TABLE_ENTRIES}I", next(checkpoint), 16)
            yield name, volume, places[:size]

    def checkpoint(self):
        blocks = sorted((self.read(*spot) for spot in self.map_spots()), key=stamp_of)
        newest = {struct.unpack_from("<I", block, 16)[0]: block for block in blocks}
        for index in range(self.nr_volumes):
            name, size, volume = struct.unpack_from(
                "<32s8xIB", self.read(*self.list_spot(0, index // 64)), 16 + 56 * (index % 64))
            places = [place for number in range(-(-size // MAP_ENTRIES)) for place in
                      struct.unpack_from(f"<{MAP_ENTRIES}I", newest[256 * number + volume], 20)]
            yield name, volume, places[:size]

    def maps(self, replay=True):
        """The map of each volume, by its name."""
        volumes = list(self.checkpoint_v1() if self.root[4:8] == b"ROOT" else self.checkpoint())
        maps = {volume: places for _, volume, places in volumes}
        journal = {stamp_of(self.read(*spot)): self.read(*spot) for spot in self.journal_spots()}
        sequence = self.journal_start
        while replay and (block := journal.get(sequence)):
            for record in range(struct.unpack_from("<I", block, 24)[0]):
                volume, first, place, count = struct.unpack_from("<4I", block, 32 + 16 * record)
                maps[volume][first:first + count] = [place and place + n for n in range(count)]
            sequence += 1
        return {name.rstrip(b"\0").decode(): places for name, _, places in volumes}

    def volume(self, name):
        return b"".join(self.read(*self.place_spot(place)) if place else bytes(BLOCK)
                        for place in self.maps()[name])

    def one_of_each_kind(self):
        """For each kind of metadata that has a copy, by what lpns calls it: where both are."""
        def copies(spots):
            first = min((self.read(*spot) for spot in spots), key=stamp_of)
            return [spot for spot in spots if self.read(*spot) == first]

        newest = max(stamp_of(self.read(*spot)) for spot in self.map_spots())
        return {"superblock": [(1, 0), (1, 15 * BLOCK)],
                "root": [self.root_spot(unit) for unit in (0, 1)],
                "list of volumes": [self.list_spot(unit) for unit in (0, 1)],
                "map block": copies([spot for spot in self.map_spots()
                                     if stamp_of(self.read(*spot)) == newest]),
                "journal": copies(self.journal_spots())}
