"""mbsim against the devices' published frames, and against mbpoll and pymodbus."""

import contextlib
import fcntl
import os
import select
import socket
import struct
import subprocess
import termios
import time

import pymodbus.client
import pytest

from simulator import (
    CLOCK_REGISTER,
    MBSIM,
    PATIENCE_S,
    Simulator,
    SimulatorError,
    clock_us,
    plain_value,
)

h = bytes.fromhex


def rtu(text):
    body = h(text)
    crc = 0xFFFF
    for byte in body:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return body + struct.pack("<H", crc)


def mbap(text, transaction=0x0102):
    return struct.pack(">HHH", transaction, 0, len(h(text))) + h(text)


READ, ANSWER = "01 03 0005 0001", "01 03 02 03ED"
OTHER_READ, OTHER_ANSWER = "01 03 0006 0001", "01 03 02 03EE"
NEIGHBOUR_READ, NEIGHBOUR_ANSWER = "02 03 0005 0001", "02 03 02 07D5"
WRITE = "01 06 0010 002A"


def now_us():
    return time.monotonic_ns() // 1000


def until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


class Client:
    """Raw bytes to and from a line."""

    def __init__(self, line):
        self.line = line
        self.reopen()

    def reopen(self):
        if os.path.isabs(self.line.endpoint):
            self.file = open(os.open(self.line.path, os.O_RDWR | os.O_NOCTTY), "r+b", 0)
        else:
            self.file = socket.create_connection((self.line.host, self.line.port))

    def send(self, data):
        os.write(self.file.fileno(), data)

    def chunk(self, limit=4096):
        """The next bytes; none after a hang-up."""
        assert select.select([self.file], [], [], PATIENCE_S)[0]
        with contextlib.suppress(OSError):
            return os.read(self.file.fileno(), limit)
        return b""

    def receive(self, count):
        data = b""
        while len(data) < count and (chunk := self.chunk(count - len(data))):
            data += chunk
        return data

    def expect(self, request, reply):
        self.send(request)
        assert self.receive(len(reply)).hex(" ") == reply.hex(" ")

    def ask(self, request, reply):
        """An RTU exchange after a silence that suits every model."""
        time.sleep(0.003)
        self.expect(rtu(request), rtu(reply))

    def heard(self, request):
        """Send a frame, and return its entry in the log once the wire has carried it."""
        kinds = ("request", "junk")
        before = len(self.line.frames())
        self.send(request)
        until(lambda: any(frame.kind in kinds for frame in self.line.frames()[before:]))
        frame = next(frame for frame in self.line.frames()[before:] if frame.kind in kinds)
        until(lambda: now_us() > frame.end_us)
        return frame


@pytest.fixture
def sim(tmp_path):
    with Simulator(tmp_path) as simulator:
        yield simulator


@pytest.fixture
def connect():
    clients = []
    yield lambda line: clients.append(Client(line)) or clients[-1]
    for client in clients:
        client.file.close()


@pytest.fixture
def bench(sim, connect):
    """Makes a quick line with devices on it, and a client."""

    def make(model="plain", address="1-2", **options):
        line = sim.line(**(options or {"baud": 115200})).device(address, model)
        return line, connect(line)

    return make


# The published frames: model, a command that sets the scene, request, reply.
VECTORS = [
    ("weg-wecc300", "set bus:1 holding 2 30 15", "01030002000265CB", "010304001E000FDA31"),
    ("weg-wecc300", "sync", "030602AB1000F5B0", "030602AB1000F5B0"),
    ("weg-wecc300", "sync", "0F100064000204000A0014E091", "0F10006400020139"),
    ("weg-wecc300", "sync", "012B0E0102F1B6", "012B0E0181000001020556312E30303C53"),
    ("weg-wecc300", "sync", "01060B540000CA3E", "018602C3A1"),
    ("yaskawa-a1000", "set bus:2 holding 0x20 0x65 0 0 500", "02030020000445F0",
     "02030800650000000001F4AF82"),
    ("yaskawa-a1000", "fault bus exception code=3", "02030020000445F0", "028303F131"),
    ("yaskawa-a1000", "sync", "01080000A537DA8D", "01080000A537DA8D"),
    ("yaskawa-a1000", "fault bus exception code=1", "01080000A537DA8D", "0189018650"),
    ("yaskawa-a1000", "sync", "01100001000204000102586339", "0110000100021008"),
    ("yaskawa-a1000", "fault bus exception code=2", "01100001000204000102586339", "019002CDC1"),
    ("weg-cfw09", "set bus:10 holding 3 78", "044A303138303305", "4A0230313830333D0000040E030E"),
    ("weg-cfw09", "sync", "04410230303830333D000300030305", "4106"),
    ("weg-cfw09", "sync", "04410230303830333D000100000304", "4106"),
    ("remote-io-6x6", "set bus:1 discrete 0 1", "010300000001840A", "0103020100B9D4"),
    ("remote-io-6x6", "sync", "011000000001020080A7F0", "01100000000101C9"),
    ("remote-io-6x6", "sync", "0110000000010200FCA611", "01100000000101C9"),
    ("solar-mailbox", "sync", "000100000009011003E90001025FFF", "000100000006011003E90001"),
    ("solar-mailbox", "sync", "000100000009011003E80001020001", "000100000006011003E80001"),
]


@pytest.mark.parametrize("model, scene, sent, reply", VECTORS)
def test_published_frame(sim, bench, model, scene, sent, reply):
    protocol = {"weg-cfw09": "iso1745", "solar-mailbox": "tcp"}.get(model, "rtu")
    _, client = bench(model, "1-15", protocol=protocol)
    sim.command(*scene.split())
    client.expect(h(sent), h(reply))


def test_wecc300_limits(bench):
    line, client = bench("weg-wecc300")
    client.ask("01 03 0000 001E", "01 83 03")
    client.ask("01 03 0002 001D", "01 83 02")
    client.ask("01 06 02A9 0001", "01 86 03")
    client.ask("01 10 0139 0002 04 0000 FFFF", "01 90 03")
    client.ask("01 04 0139 0002", "01 04 04 0001 0000")
    time.sleep(0.003)
    assert client.heard(rtu("01 10 0064 001C 38" + "0001" * 28)).ignored == "too-long"


def test_wecc300_needs_2005_us_of_silence(bench):
    line, client = bench("weg-wecc300")
    for pause_us in range(1500, 2600, 100):
        client.send(rtu("09 03 0002 0001"))
        time.sleep((764 + pause_us) / 1e6)
        client.send(rtu("01 03 0002 0001"))
        time.sleep(0.01)
    for frame in line.wait_frames(11, "request", 1):
        assert (frame.ignored == "short-gap") == (frame.gap_us < 2005)
    client.send(rtu("09 03 0002 0001") + rtu("01 03 0002 0001"))
    assert line.wait_frames(12, "request", 1)[-1].ignored == "short-gap"


def test_wecc300_ramps_to_its_reference_and_reverses(bench):
    line, client = bench("weg-wecc300")
    line.set(1, "holding", 100, 4, 1)
    started_us = now_us()
    client.ask("01 10 02AA 0002 04 0017 1000", "01 10 02AA 0002")
    until(lambda: line.get(1, "holding", 681) == 4096)
    assert now_us() - started_us >= 199_000
    client.ask("01 03 0002 0002", "01 03 04 001E 000F")
    client.ask("01 03 02A8 0001", "01 03 02 1702")
    client.ask("01 03 02B2 0001", "01 03 02 8200")
    client.ask("01 06 02AA 0013", "01 06 02AA 0013")
    until(lambda: line.get(1, "holding", 681) == 0x10000 - 4096)


@pytest.mark.parametrize(
    "action, alarm_and_fault, control",
    [(0, [128, 0], 0x17), (1, [128, 0], 0x16), (2, [128, 0], 0x15), (3, [128, 0], 0x06),
     (4, [128, 0], 0x07), (5, [0, 228], 0x16)],
)
def test_wecc300_watchdog(bench, action, alarm_and_fault, control):
    line, client = bench("weg-wecc300")
    line.set(1, "holding", 100, 1, 1)
    line.set(1, "holding", 313, action, 1)
    assert line.get(1, "holding", 316) == 0
    started_us = now_us()
    client.ask("01 10 02AA 0002 04 0017 0800", "01 10 02AA 0002")
    until(lambda: line.get(1, "holding", 316) == 2)
    assert now_us() - started_us >= 100_000
    assert line.get(1, "holding", 48, 2) == alarm_and_fault
    assert line.get(1, "holding", 682) == control
    until(lambda: line.get(1, "holding", 681) == (2048 if action in (0, 4) else 0))
    line.set(1, "holding", 314, 0)
    client.ask("01 06 02AA 0080", "01 06 02AA 0080")
    client.ask("01 03 0030 0002", "01 03 04 0000 0000")


def test_yaskawa(bench):
    line, client = bench("yaskawa-a1000")
    client.ask("01 06 0001 0001", "01 86 01")
    client.ask("01 03 0020 0011", "01 83 03")
    client.ask("01 08 0001 0000", "01 89 01")
    client.ask("01 10 0002 0001 02 1771", "01 90 21")
    client.ask("01 10 0024 0001 02 0001", "01 90 22")
    client.ask("01 10 0001 0002 04 0001 0064", "01 10 0001 0002")
    until(lambda: line.get(1, "holding", 0x20, 5) == [5, 0, 0, 100, 100])
    assert line.frames("reply")[0].start_us - line.frames("request")[0].end_us == 25_000


def iso_write(code, value, bcc_error=0):
    block = code + b"=" + bytes(value >> shift & 15 for shift in (12, 8, 4, 0)) + b"\x03"
    for byte in block:
        bcc_error ^= byte
    return b"\x04A\x02" + block + bytes([bcc_error])


def test_cfw09(bench):
    line, client = bench("weg-cfw09", protocol="iso1745", baud=115200)
    line.set(1, "holding", 100, 1, 1)
    client.expect(iso_write(b"00804", 0x1000), b"A\x06")
    client.expect(b"junk" + iso_write(b"00803", 0x0303), b"A\x06")
    until(lambda: line.get(1, "holding", 1, 2) == [900, 900])
    client.expect(iso_write(b"00803", 0x0400), b"A\x06")
    assert line.get(1, "holding", 5002) == 0x0300
    for refused in (iso_write(b"00803", 0x0100, bcc_error=1), iso_write(b"01802", 1),
                    iso_write(b"02800", 9991), b"\x04A01899\x05", b"\x04A01703\x05"):
        client.expect(refused, b"A\x15")
    assert client.heard(b"\x04A018x3\x05").kind == "junk"
    assert client.heard(b"\x04J01803\x05").ignored == "absent"
    client.expect(iso_write(b"00803", 0x0100), b"A\x06")
    until(lambda: line.get(1, "holding", 2) == 0)


def test_remote_io(bench):
    line, client = bench("remote-io-6x6")
    line.set(1, "discrete", 4, 1, 1)
    client.ask("01 10 0000 0001 02 0084", "01 10 0000 0001")
    assert line.get(1, "coil", 0, 6) == [1, 0, 0, 0, 0, 1]
    client.heard(rtu("01 04 0000 0001"))
    client.ask("01 03 0123 0009", "01 03 02 3000")


def test_solar_mailbox(bench):
    line, client = bench("solar-mailbox")
    client.ask("01 06 03E9 5FFF", "01 06 03E9 5FFF")
    assert line.get(1, "holding", 1006) == 0
    client.ask("01 06 03E8 0001", "01 06 03E8 0001")
    for command in ("0001 6000", "000A 999B", "0006 0000"):
        client.ask("01 10 03E8 0002 04" + command, "01 10 03E8 0002")
    client.ask("01 03 03EE 0006", "01 03 0C 5FFF 0000 999B 0000 0000 0002")
    client.ask("01 10 03E8 0003 06 001A 0002 0230", "01 10 03E8 0003")
    assert line.get(1, "input", 258) == 0x230
    client.ask("01 06 03EE 0000", "01 86 02")


def test_plain_answers_every_function(bench):
    line, client = bench()
    for request, reply in [
        ("01 0000 000A", "01 02 2401"),
        ("02 0000 0008", "02 01 92"),
        ("04 0001 0001", "04 02 7919"),
        ("05 0000 5500", "05 0000 5500"),
        ("0F 0001 0003 01 05", "0F 0001 0003"),
        ("07", "07 2B"),
        ("0B", "0B 0000 0007"),
        ("0C", "0C 06 0000 0008 0008"),
        ("08 0000 010203040506", "08 0000 010203040506"),
        ("06 0004 0012", "06 0004 0012"),
        ("16 0004 00F2 0025", "16 0004 00F2 0025"),
        ("17 0004 0002 0005 0001 02 BEEF", "17 04 0017 BEEF"),
        ("18 0004", "18 000A 0004 0017 BEEF 03EE 03EF"),
        ("11", "11 07 01 FF" + b"mbsim".hex()),
        ("15 0B 06 0004 0007 0002 06AF 04BE", "15 0B 06 0004 0007 0002 06AF 04BE"),
        ("14 07 06 0004 0008 0002", "14 06 05 06 04BE 0000"),
        ("2B 0E 04 00", "2B 0E 04 81 00 00 01 00 06" + b"mbgate".hex()),
        ("42", "42"),
        ("41" + "A5" * 250, "41" + "A5" * 250),
        ("09", "89 01"),
        ("03 FFFF 0002", "83 02"),
        ("03 0000 007E", "83 03"),
        ("03 0000", "83 03"),
        ("10 0000 0002 02 0001", "90 03"),
        ("14 07 06 0007 0000 0001", "94 02"),
        ("06 EA60 0000", "86 02"),
    ]:
        client.expect(rtu("01" + request), rtu("01" + reply))
    assert line.stats(1)["writes"] == 8
    client.heard(rtu("01 08 0004 0000"))
    client.heard(rtu(READ))
    client.heard(rtu("01 08 0001 0000"))
    client.ask(OTHER_READ, OTHER_ANSWER)


def test_plain_values_and_limits(sim, connect):
    line = sim.line(baud=115200).device(247, max_read=2, registers=100)
    for table in ("coil", "discrete", "holding", "input"):
        assert line.get(247, table, 0, 100) == [plain_value(247, table, n) for n in range(100)]
    line.set(247, "input", 9, -2)
    client = connect(line)
    client.ask("F7 04 0009 0001", "F7 04 02 FFFE")
    client.ask("F7 03 0000 0003", "F7 83 03")
    client.ask("F7 03 0063 0002", "F7 83 02")
    line.command("unset", 247, "input", 9)
    assert line.get(247, "input", 9) == plain_value(247, "input", 9)


def test_clock_registers_hold_the_end_of_the_request(bench):
    line, client = bench()
    sent_us = now_us()
    client.send(rtu(f"01 04 {CLOCK_REGISTER:04X} 0008"))
    words = struct.unpack(">8H", client.receive(21)[3:-2])
    assert sent_us < clock_us(words) == clock_us(words[4:]) < now_us()
    assert clock_us(words) == line.frames("request")[0].end_us


@pytest.mark.parametrize("delivery, step", [("byte", 1), ("batch", 32), ("whole", 69)])
def test_no_byte_comes_before_its_wire_time(bench, delivery, step):
    line, client = bench(baud=9600, format="8N1", delivery=delivery)
    sent_us, count = now_us(), 0
    client.send(rtu("01 03 0000 0020"))
    while count < 69:
        count += len(client.chunk())
        assert count % step == 0 or count == 69
        assert now_us() - sent_us >= (8 + count) * 1041 + 4010
    request, reply = line.frames()
    assert (request.end_us - request.start_us, reply.start_us - request.end_us) == (8333, 4010)
    assert line.stats(1)["wire_us"] == 8333 + 71875


def test_counters_agree_with_the_log(bench):
    line, client = bench()
    client.ask(READ, ANSWER)
    client.ask(WRITE, WRITE)
    client.ask("02 09", "02 89 01")
    frames, stats = line.frames(), line.stats()
    gaps = [frames[n].start_us - frames[n - 1].end_us for n in (2, 4)]
    assert gaps == [frames[2].gap_us, frames[4].gap_us]
    assert (stats["gap_min_us"], stats["gap_mean_us"]) == (min(gaps), sum(gaps) // 2)
    assert [stats[n] for n in ("requests", "replies", "writes", "exceptions")] == [3, 3, 1, 1]
    assert stats["devices"]["1"]["held_us"] == frames[4].start_us - frames[0].start_us
    assert stats["short_gaps"] == 0
    line.reset()
    assert client.heard(rtu(READ)[:-1] + b"?").kind == "junk"
    client.expect(rtu(READ) + rtu(OTHER_READ), rtu(ANSWER) + rtu(OTHER_ANSWER))
    assert [line.stats()[n] for n in ("requests", "junk", "gap_min_us")] == [2, 1, 0]


def test_request_sent_into_a_reply_is_a_collision(bench):
    line, client = bench(baud=300)
    client.send(rtu("01 03 0000 007D"))
    client.chunk()
    client.send(rtu(READ))
    assert line.wait_frames(2, "request")[1].gap_us < 0
    assert line.stats()["collisions"] == 1


@pytest.mark.parametrize(
    "frame, fault, received",
    [
        (rtu, "exception code=0x80", rtu("01 83 80")),
        (rtu, "lose-request", b""),
        (rtu, "lose-reply", b""),
        (rtu, "damage", h("01 03 02 03EC") + rtu(ANSWER)[-2:]),
        (rtu, "cut", h("01 03 02")),
        (rtu, "cut keep=-1", rtu(ANSWER)[:-1]),
        (rtu, "split", rtu(ANSWER)),
        (rtu, "duplicate", rtu(ANSWER) * 2),
        (rtu, "stray", b"\0" + rtu(ANSWER)),
        (rtu, "stray mode=after bytes=FFFE", rtu(ANSWER) + h("FFFE")),
        (rtu, "stray mode=instead bytes=FF", h("FF")),
        (rtu, "echo", rtu(READ) + rtu(ANSWER)),
        (rtu, "echo mode=split", rtu(READ) + rtu(ANSWER)),
        (rtu, "echo mode=glued", rtu(READ) + rtu(ANSWER)),
        (rtu, "foreign", rtu("02 03 02 FC12") + rtu(ANSWER)),
        (rtu, "foreign mode=size", rtu("01 03 04 FC12 FFFF") + rtu(ANSWER)),
        (rtu, "foreign mode=master", rtu("02 03 0000 0001") + rtu("02 03 02 DEAD") + rtu(ANSWER)),
        (rtu, "byte-count count=3", rtu("01 03 03 03ED 00")),
        (rtu, "wrong-address address=9", rtu("09 03 02 03ED")),
        (mbap, "wrong-address", mbap("02 03 02 03ED")),
        (mbap, "wrong-id", mbap(ANSWER, 0)),
        (mbap, "wrong-id mode=swap", mbap(ANSWER, 0x0201)),
        (mbap, "wrong-length by=-2", h("0102 0000 0003" + ANSWER)),
        (mbap, "split at=7", mbap(ANSWER)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_fault_spoils_one_exchange(bench, frame, fault, received):
    line, client = bench() if frame is rtu else bench(protocol="tcp")
    line.command("fault", None, *fault.split(), next=1)
    assert client.heard(frame(READ)).faults == fault.split()[:1]
    assert client.receive(len(received)) == received
    client.expect(frame(OTHER_READ), frame(OTHER_ANSWER))


@pytest.mark.parametrize("fault, writes", [("lose-request", 0), ("lose-reply", 1)])
def test_lost_write(bench, fault, writes):
    line, client = bench()
    line.fault(1, fault)
    client.heard(rtu(WRITE))
    client.ask(NEIGHBOUR_READ, NEIGHBOUR_ANSWER)
    assert line.stats(1)["writes"] == writes
    assert line.get(1, "holding", 0x10) == (42 if writes else 1016)


def test_late_device_queues_while_its_neighbour_answers(bench):
    line, client = bench()
    line.fault(1, "late", delay="100ms", next=1)
    client.expect(
        rtu(READ) + rtu(OTHER_READ) + rtu(NEIGHBOUR_READ),
        rtu(NEIGHBOUR_ANSWER) + rtu(ANSWER) + rtu(OTHER_ANSWER),
    )
    assert line.frames("reply", 1)[0].start_us - line.frames("request")[0].end_us >= 100_000


def test_late_device_ignores_while_busy(bench):
    line, client = bench()
    line.fault(1, "late", delay="50ms", mode="ignore", next=1)
    client.expect(rtu(READ) + rtu(WRITE), rtu(ANSWER))
    client.ask(OTHER_READ, OTHER_ANSWER)
    assert [frame.ignored for frame in line.frames("request")] == [None, "busy", None]


def test_split_reply_pauses(bench):
    line, client = bench()
    line.fault(1, "split", delay="40ms")
    client.ask(READ, ANSWER)
    head, tail = line.frames("reply")
    assert len(tail.data) == 1 and tail.start_us - head.start_us > 40_000


@pytest.mark.parametrize("mode", ["whole", "split", "glued"])
def test_echo_needs_no_device(bench, mode):
    line, client = bench(address=5)
    line.fault(None, "echo", mode=mode)
    client.ask(WRITE, WRITE)
    assert len(line.frames("echo")) == (2 if mode == "split" else 1)


@pytest.mark.parametrize(
    "fault, harmless, provoking",
    [
        ("needs-gap", None, NEIGHBOUR_READ),
        ("needs-interval", NEIGHBOUR_READ, WRITE),
        ("deaf-after-timeout", WRITE, "09 03 0000 0001"),
        ("deaf-after-broadcast", WRITE, "00 06 0010 0001"),
    ],
)
def test_device_needs_a_pause(bench, fault, harmless, provoking):
    line, client = bench()
    line.fault(1, fault, delay="600s")
    if harmless:
        client.ask(harmless, NEIGHBOUR_ANSWER if harmless == NEIGHBOUR_READ else harmless)
    assert client.heard(rtu(provoking)).faults == []
    assert client.heard(rtu(READ)).faults == [fault]
    line.fault(1, fault, delay="10ms")
    time.sleep(0.02)
    assert client.heard(rtu(READ)).ignored is None


def test_sleeper_drops_one_request(bench):
    line, client = bench()
    line.fault(1, "sleeper", delay="50ms")
    time.sleep(0.06)
    client.expect(rtu(READ) + rtu(OTHER_READ), rtu(OTHER_ANSWER))


def test_broadcast_reaches_all_and_one_answers(bench):
    line, client = bench()
    line.fault(2, "answer-broadcast")
    client.ask("00 06 0010 002A", "02 06 0010 002A")
    assert [line.get(address, "holding", 0x10) for address in (1, 2)] == [42, 42]
    assert line.stats()["replies"] == 1


def test_offline_and_online(bench):
    line, client = bench()
    line.offline(1)
    client.expect(rtu(READ) + rtu(NEIGHBOUR_READ), rtu(NEIGHBOUR_ANSWER))
    line.online(1)
    client.ask(READ, ANSWER)
    line.offline(for_="10ms")
    time.sleep(0.02)
    client.ask(READ, ANSWER)


def test_babble_lasts_until_cleared(bench):
    line, client = bench()
    line.fault(None, "babble")
    assert len(client.receive(200)) == 200
    assert client.heard(rtu(READ)).faults == ["babble"]
    line.clear()
    line.send(b"end")
    data = b""
    while not data.endswith(b"end"):
        data += client.chunk()
    client.ask(READ, ANSWER)


def test_faults_count_and_repeat_with_the_seed(bench):
    line, client = bench(protocol="tcp")

    def strikes(seed, **limits):
        line.command("seed", None, seed)
        line.fault(1, "wrong-id", **limits)
        client.send(mbap(READ) * 200)
        return [client.receive(11)[0] == 0 for _ in range(200)]

    assert strikes(1, after=2, next=3) == [False] * 2 + [True] * 3 + [False] * 195
    first = strikes(7, probability=0.2)
    assert 20 < sum(first) < 60
    assert strikes(7, probability=0.2) == first != strikes(8, probability=0.2)


def test_unplug_and_replug(bench):
    line, client = bench()
    client.ask(WRITE, WRITE)
    line.fault(1, "unplug", next=1)
    client.send(rtu(READ))
    assert len(client.receive(7)) <= 3
    assert line.stats()["requests"] == 2 and not os.path.lexists(line.path)
    client.file.close()
    line.replug()
    client.reopen()
    client.ask("01 03 0010 0001", "01 03 02 002A")
    line.unplug(for_="20ms")
    assert client.chunk() == b""
    until(lambda: os.path.exists(line.path))


@pytest.mark.parametrize("protocol", ["rtu", "rtu-over-tcp"])
def test_stall_lasts_until_reopened(bench, protocol):
    line, client = bench(protocol=protocol)
    client.ask(READ, ANSWER)
    line.stall()
    assert client.heard(rtu(READ)).ignored == "stalled"
    client.file.close()
    client.reopen()
    client.ask(OTHER_READ, OTHER_ANSWER)
    assert line.stats()["opens"] == 2


def test_closed_port_forgets_its_bytes_and_its_lock(bench):
    line, client = bench()
    fcntl.ioctl(client.file, termios.TIOCEXCL)
    client.send(rtu(READ))
    line.wait_frames(1, "reply")
    client.file.close()
    line.send(b"unheard")
    line.wait_frames(1, "noise")
    client.reopen()
    tiocgexcl = 0x80045440
    assert fcntl.ioctl(client.file, tiocgexcl, bytes(4)) == bytes(4)
    client.ask(OTHER_READ, OTHER_ANSWER)


def test_existing_tty(sim):
    ours, theirs = os.openpty()
    sim.line(tty=os.ttyname(theirs), baud=14400, delivery="instant").device(1)
    os.write(ours, rtu(READ))
    assert select.select([ours], [], [], PATIENCE_S)[0] and os.read(ours, 99) == rtu(ANSWER)
    os.close(ours)
    os.close(theirs)


def test_ascii_frame_restarts_at_a_colon(bench):
    line, client = bench(protocol="ascii", baud=115200)
    client.expect(b":010300060001F6\r\n:0103:010300050001F6\r\n", b":01030203ED0A\r\n")
    assert line.stats()["junk"] == 2


def test_tcp_stream(bench):
    line, client = bench(address="0-1", protocol="tcp")
    client.send(mbap(READ)[:9])
    line.stats()
    client.expect(mbap(READ)[9:], mbap(ANSWER))
    line.fault(0, "late", delay="20ms")
    client.send(mbap("00 03 0005 0001"))
    client.file.shutdown(socket.SHUT_WR)
    assert client.receive(99) == mbap("00 03 02 0005")
    client.file.close()
    client.reopen()
    client.send(h("08 04 0000 0001 3153"))
    assert client.chunk() == b""


def test_tcp_replies_run_one_behind(bench):
    line, client = bench(protocol="tcp")
    line.fault(1, "behind")
    client.heard(mbap(READ, 1))
    client.expect(mbap(OTHER_READ, 2), mbap(ANSWER, 1))
    line.clear(1, "behind")
    client.expect(mbap(READ, 3), mbap(OTHER_ANSWER, 2) + mbap(ANSWER, 3))


def test_tcp_one_connection_with_greeting_and_deafness(sim, connect):
    line = sim.line(protocol="tcp").device(1)
    line.fault(None, "one-connection")
    line.fault(None, "greeting", bytes=b"hi")
    line.fault(None, "deaf-on-connect", delay="600s", next=1)
    first = connect(line)
    assert first.receive(2) == b"hi"
    assert first.heard(mbap(READ)).ignored == "connecting"
    assert connect(line).chunk() == b""
    first.file.close()
    connect(line).expect(mbap(READ), b"hi" + mbap(ANSWER))


def test_tcp_closes_and_refuses(bench, connect):
    line, client = bench(protocol="tcp")
    line.fault(1, "close", next=1)
    client.send(mbap(WRITE))
    assert client.chunk() == b"" and line.stats()["writes"] == 1
    line.fault(None, "close-idle", delay="30ms", next=1)
    started_us = now_us()
    assert connect(line).chunk() == b"" and now_us() - started_us >= 30_000
    line.unplug()
    with pytest.raises(ConnectionRefusedError):
        connect(line)
    line.replug()
    connect(line).expect(mbap(READ), mbap(ANSWER))


@pytest.mark.parametrize("protocol", ["rtu", "tcp"])
def test_mbpoll(sim, protocol):
    line = sim.line(protocol=protocol).device(2)
    where = [line.path] if protocol == "rtu" else ["-p", str(line.port), line.host]
    mbpoll = ["mbpoll", "-m", protocol, "-a", "2", "-0", "-1", "-o", "10", "-r", "5"]
    subprocess.run([*mbpoll, *where, "77"], check=True, stdout=subprocess.DEVNULL)
    output = subprocess.check_output([*mbpoll, "-c", "2", *where], text=True)
    assert "[5]: 77 [6]: 2006" in " ".join(output.split())


def pymodbus_framer(name):
    if hasattr(pymodbus, "FramerType"):
        return pymodbus.FramerType(name)
    from pymodbus import transaction

    return getattr(transaction, f"Modbus{name.title()}Framer")


@pytest.mark.parametrize(
    "protocol, kind, framer",
    [("rtu", "Serial", "rtu"), ("ascii", "Serial", "ascii"), ("tcp", "Tcp", "socket"),
     ("udp", "Udp", "socket"), ("rtu-over-tcp", "Tcp", "rtu")],
)
def test_pymodbus(sim, protocol, kind, framer):
    line = sim.line(protocol=protocol).device(3)
    where = {"port": line.path} if kind == "Serial" else {"host": line.host, "port": line.port}
    client = getattr(pymodbus.client, f"Modbus{kind}Client")(
        **where, framer=pymodbus_framer(framer), timeout=PATIENCE_S
    )
    assert client.connect()
    assert not client.write_registers(8, [1, 2], slave=3).isError()
    assert client.read_holding_registers(7, count=3, slave=3).registers == [3007, 1, 2]
    assert client.read_coils(0, count=4, slave=3).bits[:4] == [True, False, False, True]
    assert client.read_input_registers(65535, count=2, slave=3).exception_code == 2
    client.close()


def test_sixty_four_lines(sim, connect):
    clients = [connect(sim.line(f"bus{n}").device(1)) for n in range(64)]
    for client in clients:
        client.send(rtu(READ))
    assert {client.receive(7) for client in clients} == {rtu(ANSWER)}
    with pytest.raises(SimulatorError, match="at most 64 lines"):
        sim.line("another")


def test_bad_commands_name_their_cause_and_change_nothing(sim, bench, tmp_path):
    line, client = bench()
    (tmp_path / "file").write_text("kept")
    for command, cause in [
        ("frob\x1b", r"unknown command 'frob\?'"),
        ("fault nowhere late", "no line named 'nowhere'"),
        ("fault bus:1-3 cut", "no device at bus:3"),
        ("fault bus late delay=650", "delay must be a time"),
        ("fault bus cut nxet=1", "'nxet=1' does not belong"),
        ("fault bus cut probability=nan", "probability must be"),
        ("fault bus stray bytes=0", "pairs of hex digits"),
        ("fault bus:1 echo", "whole line"),
        ("fault bus wrong-id", "needs protocol=tcp"),
        ("set bus:1 holding 5 1 65536", "a value must be"),
        ("get bus:1 holding 65535 2", "no register 65536"),
        ("device bus:0 plain", "run from 1 to 255"),
        ("device bus:2-4 plain", "already a device at bus:2"),
        ("device bus:9 toaster", "unknown model"),
        ("line bus listen=0", "already a line"),
        ("line b listen=127.0.0.1:70000", "the port must be"),
        ("line b listen=0 baud=9600", "'baud=9600' does not belong"),
        (f"line b pty={tmp_path}/file", "is not a link to a pty"),
        (f"line b tty={tmp_path}/file", "as a serial port"),
        (f"line b pty={tmp_path}/b format=9N1", "format must be"),
        ("x" * 5000, "at most 4096 characters"),
    ]:
        with pytest.raises(SimulatorError, match=cause):
            sim.command(*command.split())
    assert (tmp_path / "file").read_text() == "kept"
    client.ask(READ, ANSWER)


def test_bad_command_line_leaves_no_link(tmp_path):
    arguments = ["--line", "bus", f"pty={tmp_path}/bus", "--device", "bus:1"]
    done = subprocess.run([MBSIM, *arguments], capture_output=True, text=True)
    assert done.returncode == 2 and "device: the model is missing" in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("redirection", ["</dev/null", "<&-"])
def test_serves_from_the_command_line_alone(tmp_path, redirection):
    link = tmp_path / "bus"
    script = (
        'exec "$0" --line bus pty="$1" --device bus:1 plain --fault bus cut next=1 --log - '
        + redirection
    )
    with subprocess.Popen(["sh", "-c", script, MBSIM, link], stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline() == f"line bus on {link}\n".encode()
            assert process.stdout.readline() == b"ready\n"
            with open(os.open(link, os.O_RDWR | os.O_NOCTTY), "wb", 0) as port:
                port.write(rtu(READ))
                assert b" bus > 01 03 00 05 00 01 94 0B  request" in process.stdout.readline()
                assert process.stdout.readline().endswith(b" < 01 03 02  reply faults=cut\n")
        finally:
            process.terminate()
    assert process.returncode == 0 and not os.path.lexists(link)
