"""Solarman's logging sticks."""

import socket
import struct

import pytest
from gateway import PATIENCE_S, read_pdu, wait_for
from operating import status_of
from peers import data_pdu, listener, receive, rtu, section

SERIAL = 2712345678


def v5(control, sequence, payload, serial=SERIAL):
    body = struct.pack("<HHHI", len(payload), control, sequence, serial) + payload
    return b"\xa5" + body + bytes([sum(body) % 256, 0x15])


def reply(sequence, pdu, **options):
    return v5(0x1510, sequence, bytes([2, 1]) + bytes(12) + rtu(pdu), **options)


def config(endpoint, **keys):
    return listener() + section("bus stick", connect=endpoint, protocol="solarman", units=1, **keys)


@pytest.mark.parametrize("padding", ["no", "yes"])
def test_reads_and_writes_pass_without_a_fault(sim, start, padding):
    line = sim.line(protocol="solarman", logger=SERIAL, padding=padding).device(1)
    gateway = start(config(line.endpoint, logger=SERIAL))
    master = gateway.master()
    for value in range(300):  # The sequence number wraps.
        master.write(5, value)
        assert master.read(5, 125)[0] == value
    assert master.ask(read_pdu(65535, 2)) == bytes([0x83, 2])
    assert "warning" not in gateway.log()


def test_only_the_reply_to_our_request_counts_and_heartbeats_get_receipts(start):
    with socket.create_server(("127.0.0.1", 0)) as server:
        endpoint = f"127.0.0.1:{server.getsockname()[1]}"
        master = start(config(endpoint, logger=SERIAL, timeout="10s")).master()
        stick = server.accept()[0]
        stick.settimeout(PATIENCE_S)
        master.send(read_pdu(5))
        request = receive(stick.fileno(), 36)
        sequence = request[5]
        assert request == v5(0x4510, sequence, bytes([2]) + bytes(14) + rtu(read_pdu(5)))

        stick.sendall(b"AT+YZCMPVER=MW3\r\n\xa5" + rtu(data_pdu(1)) + v5(0x4710, 0x0708, b"\0", 8))
        receipt = v5(0x1710, 0x0709, bytes([0, 1]) + bytes(8), 8)
        assert receive(stick.fileno(), 23)[:13] == receipt[:13]
        stick.sendall(reply(sequence + 7, data_pdu(2)) + reply(sequence, data_pdu(3), serial=9))
        for byte in reply(0x3300 + sequence, data_pdu(4)):
            stick.sendall(bytes([byte]))
        assert master.receive()[2] == data_pdu(4)

        master.send(read_pdu(5))  # Its inverter is asleep.
        sequence = receive(stick.fileno(), 36)[5]
        stick.sendall(v5(0x1510, sequence, bytes([2, 1]) + bytes(12) + b"\5\0"))
        assert master.receive()[2] == bytes([0x83, 0x0B])


@pytest.mark.parametrize("logger, works", [("auto", True), (17, False)])
def test_a_missing_or_wrong_serial_is_named(sim, start, tmp_path, logger, works):
    line = sim.line(protocol="solarman", logger=SERIAL).device(1)
    control = section("gateway", control=tmp_path / "control")
    gateway = start(control + config(line.endpoint, logger=logger, timeout="300ms"))
    assert gateway.master().ask(read_pdu(5)) == (data_pdu(1005) if works else bytes([0x83, 0x0B]))
    gateway.wait_log(f"set logger = {SERIAL}")
    (advice,) = status_of(tmp_path / "control")["advice"]
    assert (advice["key"], advice["value"]) == ("logger", str(SERIAL))
    assert advice["needs_consent"] != works
    assert gateway.reload(control + config(line.endpoint, logger=SERIAL))
    wait_for(lambda: gateway.master().ask(read_pdu(5)) == data_pdu(1005))
    assert status_of(tmp_path / "control")["advice"] == []
