"""Devices reached over the network, which refuse, close, stall and bend the protocol."""

import os
import select
import socket
import subprocess
import time
from pathlib import Path

import pytest
from gateway import PATIENCE_S, mbap, read_pdu, wait_for, write_pdu
from peers import NO_PATH, NO_REPLY, bus, exception_pdu, listener, receive, section, wait_answer

FAILED = exception_pdu(NO_REPLY)


@pytest.fixture
def line(sim):
    return sim.line(protocol="tcp").device("0-3")


@pytest.fixture
def serve(start, line):
    def start_serving(**keys):
        gateway = start(listener() + bus(line, **keys))
        return gateway, gateway.master()

    return start_serving


def test_one_connection_that_is_deaf_at_first(serve, line):
    line.fault(None, "one-connection")
    line.fault(None, "deaf-on-connect", delay="500ms")
    gateway, master = serve(connect_delay="3s", timeout="2500ms")
    master.write(0, 1000)
    assert [gateway.master().read(0, unit=unit)[0] for unit in (1, 2, 3)] == [1000, 2000, 3000]
    assert (line.stats()["opens"], line.stats()["ignored"]) == (1, 0)


def test_its_one_connection_is_taken(serve, line):
    line.fault(None, "one-connection")
    with socket.create_connection((line.host, line.port)):
        gateway, master = serve()
        began = time.monotonic()
        for _ in range(300):
            assert master.ask(read_pdu(0)) in (exception_pdu(NO_PATH), FAILED)
        gateway.wait_log("does it allow another connection")
        assert line.stats()["opens"] < 5 + 8 * (time.monotonic() - began)
    assert wait_answer(master) == 1000


def test_a_busy_master_does_not_defeat_the_back_off(start):
    with socket.create_server(("127.0.0.1", 0)) as device:
        device.settimeout(PATIENCE_S)
        gateway = start(listener() + bus(f"127.0.0.1:{device.getsockname()[1]}"))
        master = gateway.master()
        master.socket.sendall(mbap(write_pdu(0, 1)) * 16)
        for _ in range(16):
            with device.accept()[0] as connection:
                if "keep trying" in gateway.log():
                    break
                receive(connection, 12)
        answers = {master.receive()[2] for _ in range(16)}
        assert answers == {exception_pdu(NO_REPLY, 6), exception_pdu(NO_PATH, 6)}


def test_it_closes_when_idle_and_is_left_alone_until_asked(start):
    with socket.create_server(("127.0.0.1", 0)) as device:
        device.settimeout(PATIENCE_S)
        config = listener() + bus(f"127.0.0.1:{device.getsockname()[1]}")
        gateway = start(section("gateway", log_level="debug") + config)
        master = gateway.master()
        for rests in range(1, 4):
            device.accept()[0].close()
            wait_for(lambda: gateway.log().count("the next request will reconnect") == rests)
            assert not select.select([device], [], [], 0.3)[0]
            master.send(write_pdu(0, rests))
            with device.accept()[0] as connection:
                connection.sendall(receive(connection, 12))
            assert master.receive()[2] == write_pdu(0, rests)
        assert "error" not in gateway.log()


def test_a_waiting_write_is_not_sent_into_a_connection_that_may_be_closing(start):
    with socket.create_server(("127.0.0.1", 0)) as device:
        device.settimeout(PATIENCE_S)
        master = start(listener() + bus(f"127.0.0.1:{device.getsockname()[1]}")).master()
        master.socket.sendall(mbap(write_pdu(0, 1)) * 2)
        with device.accept()[0] as connection:
            request = receive(connection, 12)
            replied = time.monotonic()
            connection.sendall(request)
            connection.sendall(receive(connection, 12))
            assert time.monotonic() - replied >= 0.1
        assert [master.receive()[2] for _ in range(2)] == [write_pdu(0, 1)] * 2


def test_it_closes_after_every_reply(start):
    with socket.create_server(("127.0.0.1", 0)) as device:
        device.settimeout(PATIENCE_S)
        gateway = start(listener() + bus(f"127.0.0.1:{device.getsockname()[1]}"))
        master = gateway.master()
        for value in range(20):
            with device.accept()[0] as connection:
                master.send(write_pdu(0, value))
                connection.sendall(receive(connection, 12))
            assert master.receive()[2] == write_pdu(0, value)
        assert "error" not in gateway.log()


@pytest.mark.parametrize("keep", [0, 5])
def test_a_broken_connection_repeats_a_read_and_never_a_write(serve, line, keep):
    gateway, master = serve()
    line.fault(1, "close", keep=keep, next=1)
    assert master.read(0) == [1000]
    line.fault(1, "close", keep=keep, next=1)
    assert master.ask(write_pdu(0, 5)) == exception_pdu(NO_REPLY, 6)
    gateway.wait_log("bus line: .*: the connection closed during a request")
    assert master.read(0) == [5]
    assert line.stats()["writes"] == 1


def test_it_keeps_the_socket_but_never_answers(serve, line):
    gateway, master = serve(timeout="300ms")
    assert wait_answer(master) == 1000
    line.stall()
    assert wait_answer(master) == 1000
    gateway.wait_log("reopening its port")


def test_it_refuses_for_a_while(serve, line):
    gateway, master = serve()
    assert master.read(0) == [1000]
    line.unplug()
    gateway.wait_log("cannot open .*: Connection refused; check connect")
    assert master.ask(write_pdu(0, 5)) == exception_pdu(NO_PATH, 6)
    line.replug()
    assert wait_answer(master) == 1000


def test_replies_that_run_one_behind(serve, line):
    gateway, master = serve(timeout="1s", retries=0)
    line.fault(1, "behind", next=1)
    assert master.ask(read_pdu(1)) == FAILED
    assert wait_answer(master) == 1000
    gateway.wait_log("late reply")


@pytest.mark.parametrize(
    "fault, options, switch",
    [
        ("wrong-id", {"mode": "zero"}, "any_transaction_id"),
        ("wrong-id", {"mode": "swap"}, "any_transaction_id"),
        ("wrong-address", {"address": 255}, "any_reply_address"),
    ],
)
def test_a_wrong_header_passes_only_with_its_switch(serve, line, fault, options, switch):
    gateway, master = serve(timeout="1s")
    line.fault(None, fault, **options)
    assert master.ask(write_pdu(0, 1)) == exception_pdu(NO_REPLY, 6)
    gateway.wait_log(f"set {switch} = yes")
    assert serve(**{switch: "yes"})[1].read(4) == [1004]


@pytest.mark.parametrize("by", [-1, 3])
def test_an_mbap_length_that_disagrees(serve, line, by):
    gateway, master = serve()
    line.fault(1, "wrong-length", by=by, next=2)
    assert master.ask(read_pdu(65535, 2)) == exception_pdu(2)
    assert master.ask(read_pdu(0)) == FAILED
    gateway.wait_log("its MBAP length disagrees")
    assert master.read(1) == [1001]
    assert line.stats()["opens"] == 2


@pytest.mark.parametrize("protocol", ["tcp", "rtu-over-tcp"])
def test_a_greeting_is_dropped(start, sim, protocol):
    line = sim.line(protocol=protocol).device(1)
    line.fault(None, "greeting")
    assert start(listener() + bus(line, protocol=protocol, retries=0)).master().read(0) == [1000]


def test_unit_zero_is_an_ordinary_address(serve, line):
    _, master = serve(units="0-3")
    master.write(5, 50, unit=0)
    assert (master.read(5, unit=0), master.read(5)) == ([50], [1005])


def test_a_udp_device_that_comes_and_goes(start, sim):
    line = sim.line(protocol="udp").device(1)
    line.unplug()
    master = start(listener() + bus(line, protocol="udp", timeout="200ms")).master()
    assert master.ask(read_pdu(0)) == FAILED
    line.replug()
    assert wait_answer(master) == 1000


def test_by_name_and_over_ipv6(start, sim, line):
    six = sim.line("six", protocol="tcp", listen="[::1]:0").device(1)
    config = bus(f"localhost:{line.port}") + bus(six, "six", units="11 as 1")
    master = start(listener() + config).master()
    assert master.read(0) == master.read(0, unit=11) == [1000]


@pytest.fixture
def fake_resolver(tmp_path):
    library = tmp_path / "slow_lookup.so"
    source = Path(__file__).with_name("slow_lookup.c")
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source], check=True)
    return {
        "LD_PRELOAD": str(library),
        "LOOKUP_GATE": str(tmp_path / "gate"),
        "ASAN_OPTIONS": os.environ.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0",
    }


def test_slow_lookups_stall_nothing_else(start, line, fake_resolver):
    names = [f"slow{n}" for n in range(5)] + ["unknown", "quick"]
    config = listener() + "".join(
        bus(f"{name}.invalid:{line.port}", name, units=f"{unit} as 1",
            max_wait="15s" if name == "quick" else "300ms")
        for unit, name in enumerate(names, 1)
    )
    gateway, stuck = start(config, env=fake_resolver), start(config, env=fake_resolver)
    master = gateway.master()
    assert master.read(0, unit=7) == [1000]
    assert master.ask(write_pdu(0, 5)) == exception_pdu(NO_PATH, 6)
    gateway.wait_log("bus unknown: cannot open .*: cannot look up its name")
    stuck.stop()
    Path(fake_resolver["LOOKUP_GATE"]).touch()
    assert wait_answer(master) == 1000


def test_a_slow_connect_stalls_nothing_else(start, line):
    """A listener whose queue is full drops every further SYN."""
    with socket.create_server(("127.0.0.1", 0), backlog=0) as full:
        with socket.create_connection(full.getsockname(), PATIENCE_S):
            stuck = bus(f"127.0.0.1:{full.getsockname()[1]}", "stuck", units=11)
            gateway = start(listener() + stuck + bus(line))
            waiting = gateway.master()
            waiting.send(read_pdu(0), unit=11)
            assert gateway.master().read(0) == [1000]
            assert waiting.receive()[2] == exception_pdu(NO_PATH)
            gateway.wait_log("bus stuck: cannot open .*: Connection timed out")
