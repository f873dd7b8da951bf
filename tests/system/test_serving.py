"""Modbus TCP masters reach serial devices: real clients, the unit map, the cache, the scheduler."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from gateway import read_pdu, wait_for, write_pdu
from peers import (
    BUSY, NO_PATH, NO_REPLY, bus, data_pdu, exception_pdu, listener, mbpoll, pymodbus_master, rtu,
    section, wait_answer,
)


@pytest.fixture
def line(sim):
    return sim.line(baud=115200).device("1-3")


def hold(line, master):
    """Occupy the line with a read. The function returned lets its reply go."""
    seen = len(line.frames("request", 9))
    master.send(read_pdu(0), unit=9)
    line.wait_frames(seen + 1, "request", 9)
    return lambda: line.send(rtu(data_pdu(0), 9))


def send_surely(master, *pdus, unit=1):
    """Return once the gateway has queued them: it answers for an unmapped unit at once."""
    for pdu in pdus:
        master.send(pdu, unit)
    assert master.ask(read_pdu(0), unit=200) == exception_pdu(NO_PATH)


@pytest.mark.parametrize("host, bind", [("127.0.0.1", "127.0.0.1:0"), ("::1", "[::1]:0")])
def test_real_masters(start, line, host, bind):
    port = start(listener(bind=bind) + bus(line)).port()
    mbpoll("-p", port, "-a", 2, "-r", 6, host, 61, 62)
    assert mbpoll("-p", port, "-a", 2, "-r", 5, "-c", 3, host) == [2005, 61, 62]
    with pymodbus_master("tcp", port, host=host) as client:
        assert client.read_holding_registers(5, count=3, slave=2).registers == [2005, 61, 62]
        assert not client.write_coil(0, True, slave=1).isError()
        assert client.read_coils(0, count=3, slave=1).bits[:3] == [True, False, True]
        assert client.read_input_registers(65535, count=2, slave=1).exception_code == 2


def test_many_masters_each_get_their_own_answers(start, line):
    gateway = start(listener() + bus(line))

    def poll(number, master):
        unit = 1 + number % 3
        for turn in range(10):
            register = 10 * number + turn
            assert master.read(register, unit=unit) == [1000 * unit + register]

    with ThreadPoolExecutor(20) as pool:
        list(pool.map(poll, range(20), [gateway.master() for _ in range(20)]))
    assert line.stats()["collisions"] == line.stats()["short_gaps"] == 0


def test_buses_work_in_parallel_even_for_one_master(start, sim, line):
    second, third = sim.line("second").device(1), sim.line("third", baud=14400).device(1)
    master = start(
        listener() + bus(line) + bus(second, "second", units="11 as 1")
        + bus(third, "third", units="21 as 1", baud=14400, format="8O2")
    ).master()
    release = hold(line, master)
    master.write(0, 11, unit=11)
    master.write(0, 21, unit=21)
    release()
    assert master.receive() == (1, 9, data_pdu(0))
    assert [each.get(1, "holding", 0) for each in (line, second, third)] == [1000, 11, 21]


def test_unit_map(start, sim, line):
    meters = sim.line("meters").device("1-13")
    meters.set(1, "holding", 0, 77)
    gateway = start(
        listener(default_unit=2) + listener("direct", bus="meters") + bus(line)
        + bus(meters, "meters", units="111-113 as 11-13")
        + section("unit 101", bus="meters", slave=1)
    )
    master = gateway.master("plant")
    values = {1: 1000, 3: 3000, 112: 12000, 101: 77, 0: 2000, 255: 2000}
    assert {unit: master.read(0, unit=unit)[0] for unit in values} == values
    assert master.ask(read_pdu(0), unit=50) == exception_pdu(NO_PATH)
    gateway.wait_log("unit 50 is not mapped")
    assert [gateway.master("direct").read(0, unit=unit) for unit in (1, 5)] == [[77], [5000]]


FUNCTIONS = [
    "01 0000 07D0", "02 0003 0009", "03 0000 007D", "04 0001 0001", "05 0001 FF00", "05 0000 5500",
    "06 0010 002A", "07", "08 0000 A537", "08 0000 0102 0304 0506", "0B", "0C",
    "0F 0000 000A 02 FF03", "10 0001 0001 02 1234", "10 0000 007B F6" + "AB" * 246, "11",
    "14 07 06 0001 0000 0002", "15 0B 06 0001 0000 0002 1111 2222", "16 0004 00F2 0025",
    "17 0003 0006 000E 0001 02 00FF", "18 0004", "2B 0E 01 00", "42", "41" + "5A" * 250, "64 0102",
    "03 FFFF 0002", "03 0000 0000", "55 00",
]


def test_every_function_passes_byte_for_byte(start, line):
    master = start(listener() + bus(line)).master()
    requests = [bytes.fromhex(text) for text in FUNCTIONS]
    replies = [master.ask(request) for request in requests]
    assert [frame.data for frame in line.frames("request")] == list(map(rtu, requests))
    assert [frame.data for frame in line.frames("reply")] == list(map(rtu, replies))
    assert [reply[0] >> 7 for reply in replies] == [0] * (len(replies) - 3) + [1] * 3
    line.fault(1, "exception", code=0x80)
    assert master.ask(b"\x42") == b"\xC2\x80"


@pytest.mark.parametrize("acknowledged", [False, True])
def test_broadcast(start, line, acknowledged):
    gateway = start(listener(broadcast_reply=int(acknowledged)) + bus(line, broadcast="yes"))
    master = gateway.master()
    line.fault(3, "answer-broadcast")
    master.send(write_pdu(7, 70), unit=0)
    if acknowledged:
        assert master.receive() == (1, 0, write_pdu(7, 70))
    line.wait_frames(1, "reply")
    assert [master.read(7, unit=unit) for unit in (1, 2, 3)] == [[70]] * 3
    assert master.ask(read_pdu(0), unit=0) == exception_pdu(NO_PATH)
    assert len(line.frames("request", 0)) == 1


def test_unit_zero_is_no_broadcast_unless_configured(start, line):
    master = start(listener() + bus(line)).master()
    assert master.ask(write_pdu(7, 70), unit=0) == exception_pdu(NO_PATH, 6)
    assert line.frames() == []


def test_cache(start, line):
    gateway = start(
        listener() + bus(line) + section("unit 1", cache=["input 0-99 1h", "input 100-109 100ms"])
    )
    master = gateway.master()
    assert master.read(0, 3, function=4) == [31000, 31001, 31002]
    line.set(1, "input", 1, 5)
    assert gateway.master().read(1, function=4) == [31001]
    assert line.stats()["requests"] == 1
    master.write(50, 1)
    assert master.read(1, function=4) == [5]

    assert master.read(100, function=4) == [31100]
    line.set(1, "input", 100, 6)
    time.sleep(0.1)
    assert master.read(100, function=4) == [6]


def test_identical_reads_share_a_transaction(start, line):
    gateway = start(listener() + bus(line))
    release = hold(line, gateway.master())
    masters = [gateway.master() for _ in range(8)]
    for master in masters:
        send_surely(master, read_pdu(4))
    release()
    assert [master.receive()[2] for master in masters] == [data_pdu(1004)] * 8
    assert line.stats(1)["requests"] == 1


def test_high_priority_goes_first(start, line):
    gateway = start(
        listener() + bus(line) + section("client plc", from_="127.0.0.2", priority="high")
        + section("client others")
    )
    release = hold(line, gateway.master())
    for number in range(4):
        send_surely(gateway.master(), read_pdu(number))
    send_surely(gateway.master(source="127.0.0.2"), write_pdu(0, 0), unit=2)
    release()
    assert [frame.address for frame in line.wait_frames(6, "request")] == [9, 2, 1, 1, 1, 1]


def test_a_write_that_cannot_start_in_time_never_runs(start, line):
    gateway = start(listener() + bus(line, max_wait="1s"))
    release = hold(line, gateway.master())
    master = gateway.master()
    assert master.ask(write_pdu(0, 1)) == exception_pdu(BUSY, 6)
    gateway.wait_log("bus line.*could not start within max_wait 1000 ms")
    release()
    assert wait_answer(master) == 1000


def test_offline_device(start, line):
    gateway = start(listener() + bus(line) + section("unit 2", timeout="300ms", retries=0))
    master = gateway.master()
    line.offline(2)
    for _ in range(10):
        assert master.read(0) == [1000]
        assert master.ask(read_pdu(0), unit=2) == exception_pdu(NO_REPLY)
    gateway.wait_log("bus line, device 2: offline after 3 silent requests")
    assert line.stats(2)["requests"] < 10
    line.online(2)
    assert wait_answer(master, unit=2) == 2000
    gateway.wait_log("device 2: back online")


def test_silence_in_place_of_the_gateways_exceptions(start, line):
    master = start(listener(on_failure="silence") + bus(line)).master()
    master.send(read_pdu(0), unit=200)
    assert master.ask(read_pdu(65535, 2)) == exception_pdu(2)


def pass_frames(master, line, *exchanges):
    """Each "REQUEST > REPLY" must be seen on the line, and at the master, as printed."""
    for exchange in exchanges:
        request, reply = map(bytes.fromhex, exchange.split(">"))
        assert master.ask(request[1:-2], unit=request[0]) == reply[1:-2]
        assert [frame.data for frame in line.frames()[-2:]] == [request, reply]


def test_weg_wecc300(start, sim):
    line = sim.line(baud=38400)
    for address in (1, 3, 15):
        line.device(address, "weg-wecc300")
    profiles = "".join(section(f"unit {unit}", profile="weg-wecc300") for unit in (1, 3, 15))
    master = start(listener() + bus(line, baud=38400) + profiles).master()
    line.set(1, "holding", 2, 30, 15)
    pass_frames(
        master, line,
        "01 03 0002 0002 65CB > 01 03 04 001E 000F DA31",
        "03 06 02AB 1000 F5B0 > 03 06 02AB 1000 F5B0",
        "0F 10 0064 0002 04 000A 0014 E091 > 0F 10 0064 0002 0139",
        "01 2B 0E 01 02 F1B6 > 01 2B 0E 01 81 00 00 01 02 05 56312E3030 3C53",
        "01 06 0B54 0000 CA3E > 01 86 02 C3A1",
    )
    master.write(100, 1, unit=3)
    master.write(682, 7, unit=3)
    wait_for(lambda: master.read(681, unit=3) == [0x1000], "the motor to reach its speed")
    assert line.stats()["ignored"] == 0

    master.write(314, 1, unit=3)
    master.read(316, unit=3)
    wait_for(lambda: line.get(3, "holding", 316) == 2, "the watchdog to trip in the silence")


def test_yaskawa_a1000(start, sim):
    line = sim.line(baud=9600).device("1-2", "yaskawa-a1000")
    master = start(listener() + bus(line, baud=9600)).master()
    line.set(2, "holding", 0x20, 0x65, 0, 0, 0x1F4)
    line.set(1, "holding", 0x200, 1)
    pass_frames(
        master, line,
        "02 03 0020 0004 45F0 > 02 03 08 0065 0000 0000 01F4 AF82",
        "01 08 0000 A537 DA8D > 01 08 0000 A537 DA8D",
        "01 10 0001 0002 04 0001 0258 6339 > 01 10 0001 0002 1008",
    )
    wait_for(lambda: master.read(0x24) == [600], "the motor to reach its speed")
    assert master.ask(read_pdu(0x20, 17), unit=2) == exception_pdu(3)
    assert master.ask(bytes.fromhex("08 0001 0000")) == b"\x89\x01"
    assert master.ask(bytes.fromhex("10 0002 0001 02 FFFF")) == b"\x90\x21"


def test_remote_io(start, sim):
    line = sim.line(baud=9600, delivery="instant").device(1, "remote-io-6x6")
    master = start(
        listener() + bus(line, baud=9600) + section("unit 1", profile="remote-io-6x6")
    ).master()
    line.set(1, "discrete", 0, 1)
    pass_frames(
        master, line,
        "01 03 0000 0001 840A > 01 03 02 0100 B9D4",
        "01 10 0000 0001 02 0080 A7F0 > 01 10 0000 0001 01C9",
        "01 10 0000 0001 02 00FC A611 > 01 10 0000 0001 01C9",
    )
    assert line.get(1, "coil", 0, 6) == [1] * 6
    assert all(master.read(0) == [0x100] for _ in range(100))


def test_solar_mailbox_with_a_connection_for_each_request(start, sim):
    line = sim.line().device(1, "solar-mailbox")
    unit = section("unit 1", profile="solar-mailbox", cache="read-only 1h")
    gateway = start(listener() + bus(line) + unit)
    assert gateway.master().read(1006) != [0x5FFF]
    for request in ("10 03E9 0001 02 5FFF", "10 03E8 0001 02 0001"):
        master = gateway.master()
        assert master.ask(bytes.fromhex(request)) == bytes.fromhex(request)[:5]
        master.close()
    assert gateway.master().read(1006) == [0x5FFF]
