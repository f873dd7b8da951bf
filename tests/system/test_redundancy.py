"""Several addresses in `connect`, and several requests under way on one connection."""

import socket
import threading

import pytest
from gateway import PATIENCE_S, Master, mbap, mbgate, read_pdu, wait_for, write_pdu
from operating import status_of
from peers import data_pdu, listener, section, wait_answer


class Pair:
    """Two addresses of one device. Register 5 tells them apart."""

    def __init__(self, sim, start, directory, protocol="tcp", unit=None):
        self.a, self.b = (sim.line(name, protocol=protocol).device(1) for name in "ab")
        self.b.set(1, "holding", 5, 2222)
        self.control = directory / "control"
        connect = f"{self.a.endpoint}, {self.b.endpoint}"
        self.config = section("gateway", control=self.control) + listener()
        self.config += section("bus plc", connect=connect, protocol=protocol, units=1)
        self.gateway = start(self.config + section("unit 1", **unit or {}))
        self.master = self.gateway.master()

    def in_use(self):
        return status_of(self.control)["buses"][0]["port"]

    def value(self):
        return self.master.ask(read_pdu(5))


def test_a_failed_connection_moves_to_the_next_address_and_stays(sim, start, tmp_path):
    pair = Pair(sim, start, tmp_path, unit={"cache": "holding 0-9 1h"})
    assert pair.value() == data_pdu(1005) and pair.in_use() == pair.a.endpoint
    pair.a.unplug()
    assert pair.master.read(20) == [1020]
    assert pair.value() == data_pdu(2222) and pair.in_use() == pair.b.endpoint
    pair.gateway.wait_log(f"now reached at {pair.b.endpoint}")

    pair.a.replug()
    assert pair.gateway.reload()
    assert pair.master.read(21) == [1021] and pair.in_use() == pair.b.endpoint
    pair.b.unplug()
    assert pair.master.read(22) == [1022] and pair.value() == data_pdu(1005)


@pytest.mark.parametrize("protocol", ["tcp", "udp"])
def test_a_silent_device_is_left_and_its_write_is_not_sent_again(sim, start, tmp_path, protocol):
    pair = Pair(sim, start, tmp_path, protocol)
    assert pair.value() == data_pdu(1005)
    pair.a.offline(1)
    assert pair.master.ask(write_pdu(9, 7)) == bytes([0x86, 0x0B])
    wait_for(lambda: pair.value() == data_pdu(2222))
    assert pair.b.get(1, "holding", 9) == 1009


def test_a_standby_that_closes_when_it_is_asked_is_left(sim, start):
    standby, active = (sim.line(name, protocol="tcp").device(1) for name in "ab")
    standby.fault(1, "close")
    keys = {"connect": f"{standby.endpoint}, {active.endpoint}", "connect_delay": "500ms"}
    assert wait_answer(start(listener() + section("bus plc", units=1, **keys)).master()) == 1000


def test_the_bus_is_down_only_when_every_address_has_failed(sim, start, tmp_path):
    pair = Pair(sim, start, tmp_path)
    pair.a.unplug()
    pair.b.unplug()
    wait_for(lambda: pair.value() == bytes([0x83, 0x0A]))
    pair.gateway.wait_log("no address works")
    pair.b.replug()
    assert wait_answer(pair.master, register=5) == 2222


def test_five_addresses_are_too_many(tmp_path):
    connect = ", ".join(f"192.0.2.{host}:502" for host in range(1, 6))
    (tmp_path / "a.ini").write_text(listener() + section("bus plc", connect=connect, units=1))
    assert "expected 1 to 4 addresses" in mbgate("check", "-c", tmp_path / "a.ini").stderr


def test_sixteen_reads_are_under_way_together_and_answered_backwards(start):
    def device():
        connection = Master(server.accept()[0])
        requests = [connection.receive() for _ in range(16)]
        for transaction, unit, pdu in reversed(requests):
            connection.socket.sendall(mbap(data_pdu(pdu[2]), unit, transaction))
        done.wait(PATIENCE_S)

    done = threading.Event()
    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=device, daemon=True).start()
        connect = f"127.0.0.1:{server.getsockname()[1]}"
        keys = {"in_flight": 16, "timeout": "10s", "units": 1}
        master = start(listener() + section("bus far", connect=connect, **keys)).master()
        asked = {master.send(read_pdu(address)): data_pdu(address) for address in range(16)}
        answers = [master.receive() for _ in asked]
        done.set()
    assert {transaction: pdu for transaction, _, pdu in answers} == asked


def test_status_suggests_in_flight_when_requests_queue(sim, start, tmp_path):
    line = sim.line(protocol="tcp").device(1, delay="100ms")
    config = section("gateway", control=tmp_path / "control") + listener()
    master = start(config + section("bus far", connect=line.endpoint, units=1)).master()

    def advice():
        for _ in [master.send(read_pdu(address * 200)) for address in range(8)]:
            master.receive()
        return status_of(tmp_path / "control")["advice"]

    (line,) = wait_for(advice)
    assert (line["section"], line["key"], line["needs_consent"]) == ("bus far", "in_flight", True)
