# SPDX-License-Identifier: GPL-2.0
"""Reading block traces, as lpns-sim shows it. lpns-load reads them with the same code."""

import bz2
import gzip
import io
import json
import resource
import subprocess
import tarfile

import pytest

from emu.kernel import TOP
from traces import FORMATS, HEADERS, LONG, Row, blkparse, long_text, text

SIM = TOP / "tools/lpns-sim"

ROWS = [Row(0, False, 1 << 30, 8192), Row(2, True, 4096, 131072), Row(2, False, 0, 512),
        Row(3, True, 5 << 20, 1024)]
# The bytes read and written, and the commands in each second.
PLAYED = 8704, 132096, [1, 0, 2, 1]


def run(data, keys="", options="--seconds 9", **arguments):
    """Pipes the trace to lpns-sim."""
    done = subprocess.run(
        [SIM, "--json", "--timeline=1", "--tenant", f"depth=8,trace=/dev/stdin{keys}",
         *options.split()], input=data if isinstance(data, bytes) else data.encode(),
        capture_output=True, timeout=60, **arguments)
    done.stderr = done.stderr.decode(errors="replace")
    return done


def tenants(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["tenants"]


def played(done, number=0):
    tenant = tenants(done)[number]
    return (tenant["read"]["bytes"], tenant["write"]["bytes"],
            [entry["commands"] for entry in tenant["timeline"]])


def refusal(done):
    assert done.returncode == 2 and not done.stdout
    return done.stderr


SAVED = {
    "plain": lambda whole: whole,
    "Windows": lambda whole: "\ufeff" + whole.replace("\n", "\r\n").rstrip(),
    "UTF-16": lambda whole: whole.replace("\n", "\r\n").encode("utf-16"),
    "gzip in two members": lambda whole: b"".join(
        gzip.compress(part.encode()) for part in (whole[:50], whole[50:])),
}


@pytest.mark.parametrize("form", FORMATS)
def test_each_format_is_recognised_however_it_was_saved(form):
    for header in "", HEADERS[form] + "\n":
        for name, save in SAVED.items():
            done = run(save(header + text(form, ROWS)))
            assert played(done) == PLAYED and "passing over" not in done.stderr, (header, name)
    assert played(run(text(form, ROWS), f",format={form}")) == PLAYED


@pytest.mark.parametrize("data", [
    "Note,timestamp,LENGTH,Offset,opcode,Device ID\n,0,8192,0,R,3\nx,1000000,512,0,W,3\n",
    '"3";"0";"8.192";"r";"0,5";\n;;;;;\n"3";"0";"512";"w";"1,5";\n',
    '3,R,0,"8,192",1.000000E+06\n3,W,0,512.0,"2,000,000"\n',
    "3\t0\t8\u00a0192\tr\t0E-06\n3\t0\t512\tw\t1.0000000001\n",
    "3,0,8192,r,0.5,Alpha/NT\n3,0,512,w,1.5,0x12,7.5,a;b\n",
    "ASU,LBA,Size,Opcode,Timestamp\n3,0,8192,r,0\n\ufeffASU,LBA,Size,Opcode,Timestamp\n3,0,512,w,1",
])
def test_tables_as_spreadsheets_and_scripts_leave_them(data):
    done = run(data)
    assert played(done) == (8192, 512, [1, 1]) and not done.stderr


def test_a_title_or_an_unknown_header_is_passed_over_aloud():
    done = run("Monday's run\nvolume,op,start,bytes,us\n" + text("alibaba", ROWS))
    assert played(done) == PLAYED
    assert 'stdin:1: passing over "Monday' in done.stderr and ':2: passing over "vol' in done.stderr


def test_five_numbers_that_fit_two_formats_need_a_name_or_a_header():
    data = "1550000000,64,16,1,1\n1550000001,64,16,1,1\n"
    assert "both mqsim and tencent" in refusal(run(data))
    assert played(run(data, ",format=mqsim")) == (1024, 0, [2])
    assert played(run(data.replace(",", " "))) == (1024, 0, [2])
    assert played(run(data, ",format=tencent")) == (0, 16384, [1, 1])
    assert played(run(f"{HEADERS['tencent']}\n{data}")) == (0, 16384, [1, 1])
    done = run(data + "1550000001,64,8,0,1\n")
    assert played(done) == (4096, 16384, [1, 2]) and "whole seconds" in done.stderr


@pytest.mark.parametrize("form, disk", [
    ("mqsim", "3"), ("msr", "mail_3"), ("spc", "3"), ("alibaba", "3"), ("tencent", "3"),
    ("blkparse", "8:3"), ("fio", "/dev/disk3")])
def test_several_disks_are_played_as_one_unless_one_is_chosen(form, disk):
    data = text(form, [*ROWS, Row(4, False, 0, 4096, disk=7)])
    done = run(data)
    assert played(done)[2] == [1, 0, 2, 1, 1] and f"several disks, such as {disk} " in done.stderr
    done = run(data, f",disk={disk}")
    assert played(done) == PLAYED and "for other disks: 1\n" in done.stderr
    assert f"such as {disk}\n" in refusal(run(data, ",disk=9"))


@pytest.mark.parametrize("form", ["msr", "spc", "alibaba", "tencent", "blkparse"])
def test_recorded_rows_may_be_out_of_order_or_empty(form):
    done = run(text(form, [ROWS[1], ROWS[3], Row(3, False, 0, 0), ROWS[0], ROWS[2]]))
    assert played(done) == PLAYED
    assert "order of time: 2\n" in done.stderr and "length is 0: 1\n" in done.stderr


def test_rows_of_the_same_time_keep_their_order():
    """With one command at a time, and a command each second, the run ends among the writes."""
    data = text("spc", [Row(0, number < 20, 0, 512) for number in range(40)])
    done = run(data, ",depth=1,think_us=1000000", "--seconds 20")
    assert played(done)[:2] == (0, 20 * 512)


def test_a_huge_row_is_split_aloud():
    done = run("3,R,1,3145729,0\n")
    assert played(done) == (3145729, 0, [4]) and "at most 1 MiB: 1\n" in done.stderr


BLKPARSE_EXTRAS = """\
  8,3    0       11     3.100000000   512  A  WS 900 + 8 <- (253,1) 100
  8,3    0       12     3.100000001   512  X  WS 900 / 904 [dd]
  8,3    0       13     3.100000002   512  M  WS 904 + 4 [dd]
  8,3    0       14     3.100000003   512  P   N [dd]
  8,3    0       15     3.100000004   512 UT   N [dd] 1
  8,3    0        0     3.100000005     0  m   N bfq512S dispatch request
  8,3    0       16     3.100000006   512  D   R 36 (12 00 00 00 24 ..) [smartd]
  8,3    0       17     3.100000007   512  Q FWS [jbd2/sda3-8]
  8,3    0       18     3.100000008   512  Q  DS 0 + 4294967295 [fstrim]
dd (512, ...)
 Allocation wait:        0        \t Allocation wait:         0
CPU0 (sda):
 Reads Queued:           2,        8KiB\t Writes Queued:           2,      129KiB
 Read depth:             1        \t Write depth:             1
 PC Reads Queued:        0,        0KiB\t PC Writes Queued:        0,        0KiB
 IO unplugs:             1        \t Timer unplugs:           1
Total (sda):

Throughput (R/W): 2KiB/s / 41KiB/s
Events (sda): 1,029 entries
Skips: 0 forward (0 -   0.0%)
Input file sda.blktrace.0 added
"""


def test_blkparse_plays_each_command_once_and_accounts_for_the_rest():
    done = run(text("blkparse", ROWS) + BLKPARSE_EXTRAS)
    assert played(done) == PLAYED
    assert "only Q events are played: 23\n" in done.stderr and "no blocks: 2\n" in done.stderr


@pytest.mark.parametrize("actions, chosen", [("DC", "D"), ("IC", "C"), ("CDQ", "Q")])
def test_blkparse_plays_the_earliest_stage_that_was_recorded(actions, chosen):
    done = run("\n".join(blkparse(row, actions) for row in ROWS))
    assert played(done) == PLAYED and f"only {chosen} events" in done.stderr


def test_blkparse_with_an_earlier_stage_far_into_the_file_is_ambiguous():
    data = f"{blkparse(ROWS[0], 'D')}\n" * 1000 + blkparse(ROWS[1], "Q")
    assert "stdin:1001: Q events begin only here" in refusal(run(data))
    assert played(run(data, ",format=blkparse-d")) == (8192000, 0, [1000])
    assert played(run(data, ",format=blkparse-q")) == (0, 131072, [1])


def tarred(data):
    archive, member = io.BytesIO(), tarfile.TarInfo("trace")
    member.size = len(data)
    with tarfile.open(fileobj=archive, mode="w:gz") as tar:
        tar.addfile(member, io.BytesIO(data))
    return archive.getvalue()


SPC = text("spc", ROWS)
PACKED = gzip.compress(SPC.encode())
BAD = {
    "gzip data is cut short": PACKED[:-3],
    "damaged (incorrect data check)": PACKED[:-8] + bytes(8),
    "damaged (incorrect header check)": PACKED + SPC.encode(),
    '"bzcat FILE"': bz2.compress(SPC.encode()),
    '"tar -xOf FILE"': tarred(SPC.encode()),
    "middle of a UTF-16 character": SPC.encode("utf-16")[:-1],
    "stdin:1: expected 5 columns of MQSim, SPC": "1,2,3\n",
    "stdin:21: expected 5 columns of MQSim, SPC": "words\n" * 30,
    "stdin:5: expected 5 columns (disk, sector": SPC + "3,0,512",
    "stdin:5: the direction must be R, W": SPC + "3,0,512,t,4\n",
    "stdin:5: the size must be a whole number": SPC + "3,0,,r,4,5\n",
    "stdin:5: the size must be a whole number up to 4294967296": SPC + "3,0,4294967297,r,4\n",
    'stdin:5: the time must be in seconds, such as 1.25, not "4 5"': SPC + "3,0,512,r,4 5\n",
    "stdin:1: the disk must be a whole number up to 65535": "1550000000,64,16,R,3\n",
    'stdin:1: the time must be a whole number up to 184467440737095516, not "NaN"':
        "NaN,mail,3,Read,0,512,9\n" + text("msr", ROWS),
    'stdin:5: the disk must be a whole number up to 65535, not "#N/A"': SPC + "#N/A,0,512,r,4\n",
    'stdin:1: the direction must be R, W, Read or Write, not "Trim"':
        "1,mail,3,Trim,0,512,9\n" + text("msr", ROWS),
    "stdin:2: expected 5 columns of MQSim, SPC": "# The direction is mistyped.\n0 0 8 1 2\n",
    'stdin:1: the time "1.29E+17" has lost its last digits': "1.29E+17,mail,3,Read,0,512,9\n",
    'stdin:1: the point in the size "8.000" may mark': "3;0;8.000;r;1\n",
    'stdin:2: the time must be a whole number': "0.000 0 8 8 1\n12.345 0 8 8 1\n",
    "stdin:4: time goes backwards": text("alibaba", ROWS)[:-4],
    "stdin:1: the event is cut short": blkparse(ROWS[1], "Q").split("6 [")[0],
    "stdin:21: expected an event of blkparse": text("blkparse", ROWS) + SPC,
    "stdin:2: the line is longer than the limit of 8192 bytes": f"{'#' * 8192}\n{'#' * 8193}\n",
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_trace_is_refused_with_the_cause(message):
    assert message in refusal(run(BAD[message]))


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_a_utf16_character_may_lie_across_two_blocks(encoding):
    """Each of these characters takes four bytes, and one of the paddings puts it on a boundary."""
    for padding in "", " ":
        data = ("\ufeff" + ("#" + padding + "\U0001f600" * 1500 + "\n") * 3 + SPC).encode(encoding)
        assert played(run(data)) == played(run(gzip.compress(data))) == PLAYED
    broken = ("\ufeff#\ud800\n" + SPC).encode(encoding, "surrogatepass")
    assert "marked as UTF-16, but is not" in refusal(run(broken))


def limit_memory():
    resource.setrlimit(resource.RLIMIT_DATA, (14 << 20, 14 << 20))


def test_a_line_without_end_is_refused_at_once():
    done = run("", ",trace=/dev/zero", preexec_fn=limit_memory)
    assert "/dev/zero:1: the line is longer than the limit of 8192 bytes" in refusal(done)


@pytest.mark.parametrize("keys, options, message", [
    (",format=csv", "", "format must be mqsim, msr"),
    (",format=msr", "", "stdin:1: expected 7 columns"),
    ("", "--tenant disk=3", "apply only to a trace"),
    ("", "--tenant trace=/dev/stdin", "a pipe that tenant 1 reads already"),
])
def test_bad_options(keys, options, message):
    assert message in refusal(run(SPC, keys, options))


def test_a_long_trace_takes_little_memory():
    """The limit has no room for all of these rows at once."""
    done = run("3,R,0,4096,0\n" * 600_000, preexec_fn=limit_memory)
    assert tenants(done)[0]["commands"] == 600_000


def test_a_row_too_late_to_be_put_in_order_is_refused():
    done = run(long_text() + "3,R,0,4096,5\n")
    assert f"stdin:{LONG + 1}: time goes backwards" in refusal(done)


def test_tenants_share_a_long_pipe_through_a_temporary_file(tmp_path):
    data = long_text()
    done = run(data, ",count=2", env={"TMPDIR": tmp_path})
    assert played(done, 0) == played(done, 1) and played(done)[0] == LONG * 4096
    assert not list(tmp_path.iterdir())
    assert "set TMPDIR" in run(data, ",count=2", env={"TMPDIR": tmp_path / "none"}).stderr


def test_a_trace_is_repeated_only_on_request():
    data = text("spc", [Row(0, False, 0, 512), Row(2, True, 0, 512)])
    assert played(run(data, "", "--seconds 99")) == (512, 512, [1, 0, 1])
    assert played(run(data, ",repeat=2", "--seconds 99")) == (1024, 1024, [1, 0, 1, 0, 1, 0, 1])


def test_without_seconds_the_run_lasts_until_every_trace_has_been_played(tmp_path):
    (tmp_path / "later").write_text(text("mqsim", ROWS))
    done = run(text("mqsim", ROWS), "",
               f"--tenant trace={tmp_path}/later,begin_at=2 --tenant rate=10")
    assert played(done, 0) == PLAYED and played(done, 1)[2] == [0, 0, 1, 0, 2, 1]
    assert played(done, 2)[2][:5] == [10] * 5 and not done.stderr
    assert all(5 <= tenant["seconds"] < 5.01 for tenant in tenants(done))


def test_a_trace_that_is_held_back_is_played_to_its_end():
    tenant = tenants(run("0 0 0 8 1\n" * 50, ",iops_rate=10", ""))[0]
    assert tenant["commands"] == 50 and tenant["seconds"] > 3


def test_a_short_trace_still_runs_for_the_default_second():
    assert tenants(run("0 0 0 8 1\n", "", ""))[0]["seconds"] == 1


@pytest.mark.parametrize("keys, options", [("", "--seconds 2.5"), (",end_at=2.5", "")])
def test_a_trace_that_is_cut_short_is_reported(keys, options):
    done = run(text("mqsim", ROWS), keys, options)
    assert played(done)[2] == [1, 0, 2] and "tenant 1 stopped before the end of" in done.stderr


def test_a_long_run_beside_tenants_without_end_is_announced():
    data = text("mqsim", [Row(0, False, 0, 512), Row(70, False, 0, 512)])
    assert run(data, "", "--tenant rate=1").stderr.count("give --seconds to stop sooner") == 1
    assert not run(data, "", "").stderr


def test_years_of_silence_in_a_trace_take_no_time():
    tenant = tenants(run(f"0 0 0 8 1\n{9 * 10**17} 0 0 8 1\n", "", "--timeline 100000000"))[0]
    assert tenant["commands"] == 2 and tenant["seconds"] == 9e8
