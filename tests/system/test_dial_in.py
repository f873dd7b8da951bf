"""Buses whose device connects to the gateway."""

import re
import select
import socket

import pytest
from gateway import PATIENCE_S, mbap, mbgate, read_pdu, wait_for, write_pdu
from peers import (
    NO_PATH, NO_REPLY, data_pdu, exception_pdu, is_closed, listener, receive, rtu, section,
    wait_answer,
)

MAC = bytes.fromhex("D8B04C001122")


def dial_bus(name="line", **keys):
    given = {"bind": "127.0.0.1:0", "from_": "127.0.0.1", "protocol": "rtu-over-tcp", "units": 1}
    return section(f"bus {name}", **given | {"timeout": "10s", "max_wait": "15s"} | keys)


def door(gateway):
    return int(re.search(r"bus \S+: listening on \S+:(\d+)", gateway.log())[1])


@pytest.fixture
def dial():
    opened = []

    def connect(gateway, greeting=b"", source="127.0.0.1"):
        address = ("127.0.0.1", door(gateway))
        opened.append(socket.create_connection(address, PATIENCE_S, (source, 0)))
        opened[-1].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        opened[-1].sendall(greeting)
        return opened[-1]

    yield connect
    for connection in opened:
        connection.close()


def passes(master, device, unit=1, value=7):
    master.send(read_pdu(0), unit)
    assert receive(device, 8) == rtu(read_pdu(0))
    device.sendall(rtu(data_pdu(value)))
    return master.receive()[2] == data_pdu(value)


@pytest.mark.parametrize("protocol", ["tcp", "rtu-over-tcp", "ascii-over-tcp"])
@pytest.mark.parametrize("register", ["connect", "both"])
def test_a_serial_server_with_heartbeats(start, sim, protocol, register):
    keys = {"protocol": protocol, "registration": "0xD8:B0:4C:00:11:22", "heartbeat": "www.usr.cn"}
    gateway = start(listener() + dial_bus(**keys))
    master = gateway.master()
    assert master.ask(read_pdu(0)) == exception_pdu(NO_PATH)
    line = sim.line(
        protocol=protocol, connect=door(gateway), registration=MAC.hex(), register=register
    ).device(1)
    line.fault(None, "heartbeat", delay="3ms", bytes=b"www.usr.cn".hex())
    assert wait_answer(master) == 1000
    line.set(1, "holding", 0, 0xD8B0, 0x4C00, 0x1122)
    for _ in range(20):
        assert master.read(0, 4) == [0xD8B0, 0x4C00, 0x1122, 1003]
    assert "warning" not in gateway.log()


@pytest.mark.parametrize("protocol", ["tcp", "rtu-over-tcp"])
def test_a_heartbeat_that_was_not_declared_costs_no_answer(start, sim, protocol):
    gateway = start(listener() + dial_bus(protocol=protocol))
    line = sim.line(protocol=protocol, connect=door(gateway)).device(1)
    master = gateway.master()
    wait_answer(master)
    line.fault(None, "heartbeat", delay="100ms", bytes=b"Q".hex())
    gateway.wait_log("bus line: .*byte")
    for register in range(10):
        assert master.read(register) == [1000 + register]


@pytest.mark.parametrize("protocol", ["tcp", "rtu-over-tcp"])
def test_a_reply_in_two_marked_packets_that_arrive_together(start, dial, protocol):
    gateway = start(listener() + dial_bus(protocol=protocol, registration="0x" + MAC.hex()))
    device, master = dial(gateway, MAC), gateway.master()
    gateway.wait_log("has connected")
    master.send(read_pdu(0, 8))
    request, data = device.recv(100), data_pdu(*range(8))
    reply = mbap(data, 1, int.from_bytes(request[:2], "big")) if protocol == "tcp" else rtu(data)
    device.sendall(MAC + reply[:12] + MAC + reply[12:])
    assert master.receive()[2] == data


def test_a_registration_of_one_byte_that_is_also_the_address(start, dial):
    gateway = start(listener() + dial_bus(registration="0x01"))
    device, master = dial(gateway, b"\x01"), gateway.master()
    gateway.wait_log("has connected")
    assert passes(master, device)
    master.send(read_pdu(0))
    receive(device, 8)
    device.sendall(b"\x01" + rtu(data_pdu(9)))
    assert master.receive()[2] == data_pdu(9)


def test_buses_share_a_bind_and_keep_their_connections_over_a_reload(start, dial):
    north = dial_bus("north", registration="north-1")
    south = dial_bus("south", registration="s" * 40, units="2 as 1")
    gateway = start(listener() + north + south)
    slow, master = dial(gateway, b"nor"), gateway.master()
    other = dial(gateway, b"s" * 40)
    gateway.wait_log("bus south: its device has connected")
    assert master.ask(write_pdu(0, 1)) == exception_pdu(NO_PATH, 6)
    slow.sendall(b"th-1")
    gateway.wait_log("bus north: its device has connected")
    assert gateway.reload(listener() + north + south + section("unit 2", name="meter"))
    assert passes(master, slow) and passes(master, other, unit=2, value=8)

    assert gateway.reload(listener() + north.replace("from = 127.0.0.1", "from = 127.0.0.2"))
    assert is_closed(slow) and is_closed(other)


def test_strangers_and_silent_callers_hold_nobody_up(start, dial):
    gateway = start(listener() + dial_bus(registration="pump"))
    assert is_closed(dial(gateway, b"pump", source="127.0.0.2"))
    gateway.wait_log(r"from 127\.0\.0\.2:\d+: its address is not in from")
    assert is_closed(dial(gateway, b"pun\n"))
    gateway.wait_log("it sent 0x70756E0A, which is the registration of no bus")

    silent = [dial(gateway) for _ in range(100)]
    device = dial(gateway, b"pump")
    gateway.wait_log("has connected")
    assert passes(gateway.master(), device)
    assert all(map(is_closed, silent))
    assert gateway.log().count("closed a connection") <= 7


def test_a_newcomer_does_not_displace_a_connection_that_answers(start, dial):
    gateway = start(listener() + dial_bus())
    device, master = dial(gateway), gateway.master()
    gateway.wait_log("has connected")
    newcomer = dial(gateway)
    while "closed a second connection" not in gateway.log():
        assert passes(master, device)
    assert is_closed(newcomer) and passes(master, device)


@pytest.mark.parametrize("end", ["closes", "falls silent"])
def test_a_newcomer_takes_over_when_the_old_connection(start, dial, end):
    gateway = start(listener() + dial_bus(timeout="1100ms", resync="off", retries=0))
    old, master = dial(gateway), gateway.master()
    gateway.wait_log("has connected")
    new = dial(gateway)
    if end == "closes":
        old.close()
    else:
        for _ in range(3):
            assert master.ask(write_pdu(0, 1)) == exception_pdu(NO_REPLY, 6)
    gateway.wait_log("has connected", 2)

    def is_answered():
        """The device may count as offline at first. No write comes again."""
        master.send(read_pdu(0))
        while master.socket not in select.select([master.socket, new], [], [], PATIENCE_S)[0]:
            assert receive(new, 8) == rtu(read_pdu(0))
            new.sendall(rtu(data_pdu(7)))
        return master.receive()[2] == data_pdu(7)

    wait_for(is_answered)


@pytest.mark.parametrize(
    "config, words",
    [
        (dial_bus(from_=None), "needs from"),
        (dial_bus(connect="127.0.0.1:1"), "either connect or bind"),
        (dial_bus(protocol="udp"), "dials in by tcp"),
        (dial_bus(registration="0x123"), "two hex digits"),
        (dial_bus(registration="x" * 65), "at most 64 bytes"),
        (dial_bus(bind="[::1]:9") + dial_bus("b", bind="[::1]:9", units=2), "to share it"),
        (dial_bus(registration="a") + dial_bus("b", registration="ab", units=2), "no other begins"),
    ],
)
def test_mistakes_are_named(tmp_path, config, words):
    (tmp_path / "mbgate.ini").write_text(listener() + config)
    result = mbgate("check", "-c", tmp_path / "mbgate.ini")
    assert result.returncode == 3 and words in result.stderr


def test_a_listening_bus_takes_a_newcomer_once_the_old_connection_is_silent(start, dial):
    gateway = start(listener() + dial_bus(mode="listen", max_age="1s", timeout="100ms"))
    master = gateway.master()

    def is_heard(modem, value):
        modem.sendall(rtu(read_pdu(0)) + rtu(data_pdu(value)))
        return master.ask(read_pdu(0)) == data_pdu(value)

    old = dial(gateway)
    wait_for(lambda: is_heard(old, 1))
    new = dial(gateway)
    wait_for(lambda: is_heard(new, 2))
    assert is_closed(old)
