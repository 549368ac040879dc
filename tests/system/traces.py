# SPDX-License-Identifier: GPL-2.0
"""Made-up block traces, written in each public format."""

from typing import NamedTuple


class Row(NamedTuple):
    seconds: int
    write: bool
    offset: int
    size: int
    disk: int = 3


def mqsim(row):
    return (f"{row.seconds * 10**9 + 77} {row.disk} {row.offset // 512} {row.size // 512} "
            f"{int(not row.write)}")


def msr(row):
    return (f"{129000000000000001 + row.seconds * 10**7},mail,{row.disk},"
            f"{'Write' if row.write else 'Read'},{row.offset},{row.size},911")


def spc(row):
    return f"{row.disk},{row.offset // 512},{row.size},{'rW'[row.write]},{row.seconds}.250000"


def alibaba(row):
    return (f"{row.disk},{'RW'[row.write]},{row.offset},{row.size},"
            f"{1610000000000005 + row.seconds * 10**6}")


def tencent(row):
    return (f"{1550000000 + row.seconds},{row.offset // 512},{row.size // 512},{int(row.write)},"
            f"{row.disk}")


def blkparse(row, actions="QGIDC"):
    return "\n".join(
        f"  8,{row.disk:<3} 1 {step:8} {row.seconds:5}.{step:09}   512 {action:>2} "
        f"{['RA', 'FWFS'][row.write]:>3} {row.offset // 512} + {row.size // 512} "
        f"[{0 if action == 'C' else 'Web Content'}]" for step, action in enumerate(actions))


def fio(row):
    return (f"{row.seconds * 10**6 + 9} /dev/disk{row.disk} {'write' if row.write else 'read'} "
            f"{row.offset} {row.size}")


FORMATS = {line.__name__: line for line in (mqsim, msr, spc, alibaba, tencent, blkparse, fio)}
HEADERS = {
    "mqsim": "Request_Arrival_Time Device_Number Starting_Logical_Sector_Address "
             "Request_Size_In_Sectors Type_of_Requests",
    "msr": "Timestamp,Hostname,DiskNumber,Type,Offset,Size,ResponseTime",
    "spc": "ASU,LBA,Size,Opcode,Timestamp",
    "alibaba": "device_id,opcode,offset,length,timestamp",
    "tencent": "Timestamp,Offset,Size,IOType,VolumeID",
    "blkparse": "Input file sda.blktrace.0 added",
    "fio": "fio version 3 iolog",
}


def text(form, rows):
    return "".join(f"{FORMATS[form](row)}\n" for row in rows)


# The tools read this many rows ahead, and a long trace has more.
READ_AHEAD = 1 << 18
LONG = 270_000


def long_text(rows=LONG):
    """Alibaba's format, with a 4 KiB read every 10 microseconds."""
    return "".join(f"3,R,0,4096,{10 * number}\n" for number in range(rows))
