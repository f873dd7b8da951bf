"""The status unit's map, as docs/monitoring.md gives it."""

import pytest
from gateway import mbgate, read_pdu, wait_for
from operating import LISTEN, bus_section, exception_of, fast_line

UNIT = 200


@pytest.fixture
def lines(sim):
    return fast_line(sim, "a"), fast_line(sim, "b")


@pytest.fixture
def master(start, lines):
    return start(
        f"{LISTEN}[gateway]\nstatus_unit = {UNIT}\n"
        + bus_section(lines[0])
        + bus_section(lines[1], "17-19 as 1-3")
        + "[unit 7]\ntimeout = 10ms\nretries = 0\nresync = off\n"
        + "[unit 1]\ncache = holding 0-9 1h\n"
    ).master()


def online_units(master, function=2):
    bits = int.from_bytes(master.ask(read_pdu(0, 256, function), UNIT)[2:], "little")
    return [unit for unit in range(256) if bits >> unit & 1]


def test_online_bits(master, lines):
    assert online_units(master) == []
    master.read(0, unit=2)
    master.read(0, unit=17)
    assert online_units(master) == online_units(master, function=1) == [2, 17]
    assert master.read(16, 3, UNIT) == [1 << 2, 1 << 1, 0]
    lines[1].unplug()
    wait_for(lambda: master.read(200, 1, UNIT) == [0], "bus b to go down")
    assert online_units(master) == [2]
    assert master.read(222, 2, UNIT) != [0, 0]


def test_counters(master, lines):
    master.read(0)
    master.read(0)
    lines[0].fault(2, "exception", code=4)
    assert exception_of(master.read, 0, unit=2) == 4
    assert [exception_of(master.read, 0, unit=7) for _ in range(3)] == [0x0B] * 3

    registers = master.read(0, 124, UNIT, function=4)
    assert registers[:3] == [1, 2, 1]  # the map's version, buses, masters
    assert registers[6:8] == [0, 7]
    state, load, queue, offline = registers[100:104]
    assert (state, queue, offline) == (1, 0, 1) and load <= 1000
    assert registers[104::2] == [0] * 10
    assert registers[105::2] == [6, 5, 2, 1, 1, 3, 0, 0, 0, 0]
    assert master.read(204, 20, UNIT) == [0] * 20


def test_it_is_read_only_bounded_and_off_the_line(master, lines):
    assert exception_of(master.write, 0, 1, UNIT) == 0x01
    assert master.read(299, 1, UNIT) == [0]
    assert exception_of(master.read, 299, 2, UNIT) == 0x02
    assert master.ask(read_pdu(256, 1, 2), UNIT) == b"\x82\x02"
    assert master.ask(read_pdu(0, 126), UNIT) == b"\x83\x03"
    assert lines[0].frames() == lines[1].frames() == []


def test_identification(master):
    version = mbgate("--version").stdout.split()[1].encode()
    last = bytes([2, len(version)]) + version
    assert master.ask(b"\x2b\x0e\x01\x00", UNIT) == (
        b"\x2b\x0e\x01\x81\x00\x00\x03" + b"\x00\x06mbgate" + b"\x01\x06mbgate" + last
    )
    assert master.ask(b"\x2b\x0e\x04\x02", UNIT) == b"\x2b\x0e\x04\x81\x00\x00\x01" + last
    assert master.ask(b"\x2b\x0e\x04\x03", UNIT) == b"\xab\x02"
