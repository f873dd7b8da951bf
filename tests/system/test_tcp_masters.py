"""Modbus TCP masters that split, flood, leak, vanish or speak something else."""

import contextlib
import socket
import threading
import time

import pytest
from gateway import MBGATE, Master, mbap, read_pdu, wait_for, write_pdu
from peers import (
    BUSY, NO_PATH, bus, data_pdu, descriptors, exception_pdu, is_closed, listener, reset,
    resident_kb, rtu, section, wait_answer, small_quarantine,
)


@pytest.fixture
def line(sim):
    return sim.line(baud=115200).device("1-3")


@contextlib.contextmanager
def in_background(function, *arguments):
    thread = threading.Thread(target=function, args=arguments, daemon=True)
    thread.start()
    yield
    thread.join()


def reads(count, unit=1):
    return b"".join(mbap(read_pdu(n % 1000), unit, n % 65536) for n in range(count))


def test_requests_split_anywhere(start, line):
    master = start(listener() + bus(line)).master()
    for byte in mbap(read_pdu(1), 1, 0xFFFF) + mbap(read_pdu(2), 2, 0):
        master.socket.sendall(bytes([byte]))
        time.sleep(0.002)
    assert {master.receive(), master.receive()} == {
        (0xFFFF, 1, data_pdu(1001)), (0, 2, data_pdu(2002))
    }


def test_an_answer_comes_in_one_piece(start, line):
    master = start(listener() + bus(line)).master()
    master.send(read_pdu(0, 125))
    assert master.socket.recv(1000) == mbap(data_pdu(*range(1000, 1125)))


def test_a_deep_pipeline_on_a_fast_bus_is_answered_in_full(start, sim):
    master = start(listener() + bus(sim.line(protocol="tcp").device(1))).master()
    with in_background(master.socket.sendall, reads(3000)):
        for n in range(3000):
            assert master.receive() == (n, 1, data_pdu(1000 + n % 1000))


def test_a_pipeline_may_stay_full_for_longer_than_max_wait(start, sim):
    master = start(listener() + bus(sim.line(protocol="tcp").device(1), max_wait="3s")).master()
    for _ in range(100):
        master.send(read_pdu(5))
    until = time.monotonic() + 4
    while time.monotonic() < until:
        assert master.receive()[2] == data_pdu(1005)
        master.send(read_pdu(5))


@pytest.mark.parametrize("flood", [100, 1000, 30000])
def test_a_write_left_behind_a_flood_does_not_run_late(start, sim, line, flood):
    """The flood is for a silent device. The write's own bus is free all the while."""
    free = sim.line("free", protocol="tcp").device(1)
    master = start(
        listener() + bus(line, max_wait="600ms", timeout="1s", retries=0)
        + bus(free, "free", units="11 as 1", max_wait="500ms")
    ).master()
    assert wait_answer(master, unit=11) == 1000
    with in_background(master.socket.sendall, reads(flood, 9) + mbap(write_pdu(0, 1), 11, 65535)):
        answers = [master.receive() for _ in range(flood + 1)]
    assert (65535, 11, exception_pdu(BUSY, 6)) in answers
    assert wait_answer(master, unit=11) == 1000


def test_a_master_that_resends_one_transaction(start, line):
    master = start(listener() + bus(line, max_wait="300ms")).master()
    line.fault(1, "late", delay="100ms")
    for _ in range(200):
        master.socket.sendall(mbap(write_pdu(0, 1), 1, 7))
    answers = [master.receive()[2] for _ in range(200)]
    assert set(answers) <= {write_pdu(0, 1), exception_pdu(BUSY, 6)}
    assert line.stats()["writes"] == answers.count(write_pdu(0, 1)) < 20


@pytest.mark.parametrize("protocol", ["tcp", "rtu-over-tcp"])
def test_a_flood_that_needs_no_bus_holds_nobody_up(start, line, protocol):
    """With no answers to take, nothing but the gateway's own fairness interrupts it."""
    flooded = listener("flooded", protocol=protocol, on_failure="silence")
    gateway = start(listener() + flooded + bus(line))
    master, flooder = gateway.master("plant"), gateway.master("flooded").socket
    frame = mbap if protocol == "tcp" else rtu

    def pour():
        with contextlib.suppress(OSError):
            flooder.sendall(frame(read_pdu(0)) * 20 + frame(read_pdu(0), 200) * 50000)
            while True:
                flooder.sendall(frame(read_pdu(0), 200) * 500000)

    with in_background(pour):
        try:
            gateway.wait_log("unit 200 is not mapped")
            assert all(master.read(n) == [1000 + n] for n in range(50))
        finally:
            flooder.shutdown(socket.SHUT_RDWR)


@pytest.mark.parametrize(
    "sent, words",
    [
        ("08 04 0000 0001 3153", "protocol = rtu-over-tcp"),
        ("0001 0000 0000 01 03", "not Modbus TCP"),
        ("0001 0000 0001 01 03", "not Modbus TCP"),
        ("0001 0000 1000 01 03", "not Modbus TCP"),
        (b"GET / HTTP/1.1\r\n\r\n".hex(), "not Modbus TCP"),
        ("0001 0000 0006 01 03 00", "left a frame unfinished"),
    ],
)
def test_what_is_not_modbus_tcp_is_closed_and_named(start, line, sent, words):
    gateway = start(listener() + bus(line))
    connection = gateway.master().socket
    connection.sendall(bytes.fromhex(sent))
    assert gateway.master().read(0) == [1000]
    assert is_closed(connection)
    gateway.wait_log(rf"master 127\.0\.0\.1:\d+ on listener plant: .*{words}")
    assert line.stats()["requests"] == 1


def test_a_full_table(start, line):
    gateway = start(
        listener(max_clients=3) + bus(line)
        + section("client plc", from_="127.0.0.2", priority="high") + section("client others")
    )
    plc, leaked, steady = gateway.master(source="127.0.0.2"), gateway.master(), gateway.master()
    for master in (plc, leaked, steady):
        master.read(0)
    assert is_closed(gateway.master().socket)
    gateway.wait_log("connection refused: .* every place is in use; raise max_clients")

    time.sleep(5)
    assert gateway.master().read(0) == [1000]
    assert is_closed(leaked.socket)
    gateway.wait_log("idle to make room for a newcomer")
    assert plc.read(0) == steady.read(0) == [1000]


def test_masters_cannot_take_the_descriptor_that_a_port_needs(start, line, tmp_path):
    config = tmp_path / "limited.ini"
    config.write_text(listener() + bus(line))
    line.unplug()
    gateway = start(command=["prlimit", "--nofile=64", MBGATE, "run", "-c", config])
    masters = [gateway.master() for _ in range(100)]
    gateway.wait_log("ulimit -n")
    line.replug()
    assert wait_answer(masters[0]) == 1000


def test_idle_timeout_spares_a_master_that_waits(start, line):
    master = start(listener(idle_timeout="1500ms") + bus(line)).master()
    line.fault(1, "late", delay="2s")
    assert master.read(0) == [1000]
    assert is_closed(master.socket)


@pytest.mark.parametrize("protocol", ["tcp", "rtu-over-tcp"])
@pytest.mark.parametrize("leave", [socket.socket.close, reset])
def test_a_write_runs_although_its_master_has_left(start, line, protocol, leave):
    gateway = start(listener(protocol=protocol) + bus(line))
    wait_for(lambda: line.stats()["opens"])
    connection = gateway.master().socket
    connection.sendall((mbap if protocol == "tcp" else rtu)(write_pdu(0, 5)))
    leave(connection)
    wait_for(lambda: line.get(1, "holding", 0) == 5)


def test_a_half_closed_master_gets_its_answers(start, line):
    master = start(listener() + bus(line)).master()
    master.socket.sendall(reads(60))
    master.socket.shutdown(socket.SHUT_WR)
    assert [master.receive()[2] for _ in range(60)] == [data_pdu(1000 + n) for n in range(60)]
    assert is_closed(master.socket)


def test_a_master_that_gave_up_on_its_write_and_left_frees_its_place(start, line):
    gateway = start(listener(protocol="rtu-over-tcp") + bus(line))
    connection = gateway.master().socket
    line.fault(1, "late", delay="1s")
    connection.sendall(rtu(write_pdu(0, 5)))
    line.wait_frames(1, "request")
    time.sleep(0.1)  # too long for a batch
    connection.sendall(rtu(read_pdu(0), 200))
    connection.shutdown(socket.SHUT_WR)
    assert connection.makefile("rb").read().endswith(rtu(exception_pdu(NO_PATH), 200))


def test_a_master_that_never_reads(start, line):
    config = listener() + bus(line) + section("unit 1", cache="holding 0-199 1h")
    gateway = start(config, env=small_quarantine())
    master = gateway.master()
    master.read(0, 125)
    before_kb = resident_kb(gateway.process)

    deaf = gateway.master().socket
    deaf.settimeout(1)
    with pytest.raises(socket.timeout):
        for _ in range(10000):
            deaf.sendall(mbap(read_pdu(0, 125)) * 1000)
    assert master.read(0, unit=2) == [2000]
    assert resident_kb(gateway.process) - before_kb < 2000
    assert Master(deaf).receive()[2] == data_pdu(*range(1000, 1125))

    count = len(descriptors(gateway.process))
    reset(deaf)
    wait_for(lambda: len(descriptors(gateway.process)) < count)
