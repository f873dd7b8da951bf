"""SIGHUP: what a reload changes, and what it leaves alone."""

import os
import socket
import termios
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from gateway import read_pdu, wait_for, write_pdu
from operating import (LISTEN, bus_section, exception_of, fast_line, make_certificate, tls_listener,
                       tls_master)

OTHER = "[listen other]\nbind = 127.0.0.1:0\n"


def holds(gateway, line):
    """Whether the gateway has this line's pty open."""
    descriptors = Path(f"/proc/{gateway.process.pid}/fd").iterdir()
    return os.path.realpath(line.path) in map(os.path.realpath, descriptors)


def test_transactions_in_flight_never_notice(sim, start):
    a, b = fast_line(sim, "a"), fast_line(sim, "b")
    gateway = start(LISTEN + bus_section(a))
    master = gateway.master()
    a.fault(1, "late", delay="1s", next=1)
    master.send(write_pdu(4, 44))
    master.send(read_pdu(4))
    a.wait_frames(1, "request")
    assert gateway.reload(OTHER + LISTEN + bus_section(b, "11-13 as 1-3") + bus_section(a))
    assert master.receive() == (1, 1, write_pdu(4, 44))
    assert master.receive() == (2, 1, b"\x03\x02\x00\x2c")
    assert len(a.frames("request")) == 2
    assert master.read(4, unit=11) == gateway.master("other").read(4, unit=11) == [1004]


def test_steady_masters_never_notice(sim, start):
    a, b = fast_line(sim, "a"), fast_line(sim, "b")
    configs = [LISTEN + bus_section(a), OTHER + LISTEN + bus_section(b, "20") + bus_section(a)]
    gateway = start(configs[0])
    masters = [gateway.master() for _ in range(3)]
    with ThreadPoolExecutor(1) as pool:
        reloads = pool.submit(lambda: [gateway.reload(configs[n % 2]) for n in range(20)])
        value = 0
        while not reloads.done():
            value += 1
            for unit, master in enumerate(masters, 1):
                master.write(0, value, unit)
            assert [m.read(0, unit=unit) for unit, m in enumerate(masters, 1)] == [[value]] * 3
    assert all(reloads.result())
    assert a.stats()["writes"] == 3 * value


def test_access_rules_apply_to_open_connections(sim, start):
    line = fast_line(sim)
    config = LISTEN + bus_section(line)
    gateway = start(config)
    master = gateway.master()
    master.write(0, 1)
    assert gateway.reload(config + "[client all]\nfrom = 127.0.0.1\naccess = read-only\n")
    assert exception_of(master.write, 0, 2) == 0x01
    assert master.read(0) == [1]
    assert gateway.reload(config + "[client others]\nfrom = 192.0.2.0/24\n")
    assert exception_of(master.read, 0) == 0x01
    assert gateway.reload(config)
    master.write(0, 3)
    assert line.stats()["writes"] == 2


def test_a_bad_file_changes_nothing(sim, start):
    config = LISTEN + bus_section(fast_line(sim))
    gateway = start(config)
    master = gateway.master()
    assert not gateway.reload(config.replace("1-9", "2-9").replace("115200", "fast"))
    gateway.wait_log(rf"error: .*{gateway.config_path.name}:5: ")
    gateway.config_path.unlink()
    assert not gateway.reload()
    assert master.read(0) == gateway.master().read(0) == [1000]


def test_a_bind_that_fails_changes_nothing(sim, start):
    a, b = fast_line(sim, "a"), fast_line(sim, "b")
    gateway = start(LISTEN + bus_section(a))
    master = gateway.master()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        bind = "bind = 127.0.0.1:%d\n" % taken.getsockname()[1]
        for section in "[listen second]\n", "[http]\n":
            assert not gateway.reload(OTHER + section + bind + bus_section(b, "2"))
    gateway.wait_log("cannot listen on")
    assert master.read(0) == gateway.master().read(0) == [1000]
    assert not holds(gateway, b)


def test_a_removed_bus_fails_its_requests_and_lets_go_of_its_port(sim, start):
    a, b = fast_line(sim, "a"), fast_line(sim, "b")
    gateway = start(LISTEN + bus_section(a) + bus_section(b, "11-13 as 1-3", timeout="1m"))
    master = gateway.master()
    b.fault(1, "lose-reply")
    master.send(write_pdu(0, 1), 11)
    master.send(write_pdu(0, 2), 11)
    b.wait_frames(1, "request")
    assert gateway.reload(LISTEN + bus_section(a))
    answers = sorted([master.receive(), master.receive()])
    assert answers == [(1, 11, b"\x86\x0b"), (2, 11, b"\x86\x0a")]  # sent; never sent
    assert exception_of(master.read, 0, unit=11) == 0x0A
    assert master.read(0) == [1000]
    assert not holds(gateway, b) and b.stats()["writes"] == 1


def test_a_changed_bus(sim, start):
    a, b = fast_line(sim, "a"), fast_line(sim, "b")
    b.set(2, "holding", 0, 7)
    tty = os.open(a.path, os.O_RDONLY | os.O_NOCTTY)  # now, as the gateway locks others out
    gateway = start(LISTEN + bus_section(a))
    master = gateway.master()
    assert master.read(0) == [1000]
    assert gateway.reload(LISTEN + bus_section(a, "1 as 2"))
    assert master.read(0) == [2000]
    assert gateway.reload(LISTEN + bus_section(a, "1 as 2").replace("115200", "57600"))
    assert master.read(0) == [2000]
    assert termios.tcgetattr(tty)[5] == termios.B57600
    os.close(tty)
    assert gateway.reload(LISTEN + bus_section(b, "1 as 2", name="a"))
    assert master.read(0) == [7]
    assert not holds(gateway, a)


def test_a_cache_lasts_until_its_ranges_change(sim, start):
    line = fast_line(sim)
    config = LISTEN + bus_section(line) + "[unit 1]\n"
    gateway = start(config + "cache = holding 0-9 1h\n")
    master = gateway.master()
    assert master.read(0) == [1000]
    line.set(1, "holding", 0, 7)
    assert gateway.reload()
    assert master.read(0) == [1000]
    assert gateway.reload(config)
    assert master.read(0) == [7]


def test_listeners_removed_moved_and_changed(sim, start):
    bus = bus_section(fast_line(sim))
    gateway = start(LISTEN + OTHER + "[listen third]\nbind = 127.0.0.1:0\n" + bus)
    kept, moved, removed = (gateway.master(name) for name in ("plant", "other", "third"))
    for master in kept, moved, removed:
        master.read(0)
    assert gateway.reload(LISTEN + "default_unit = 3\n" + OTHER.replace(".1:", ".2:") + bus)
    assert kept.read(0, unit=255) == [3000]
    for master in moved, removed:
        with pytest.raises(ConnectionError):
            master.read(0)
    assert gateway.master("other", host="127.0.0.2").read(0) == [1000]


def test_certificates_are_read_again(sim, start, tmp_path):
    make_certificate(tmp_path, "server")
    make_certificate(tmp_path, "client")
    gateway = start(tls_listener(tmp_path) + bus_section(fast_line(sim)))
    before = tls_master(gateway)
    assert before.read(0) == [1000]
    make_certificate(tmp_path, "server")
    assert gateway.reload()
    assert before.read(0) == tls_master(gateway).read(0) == [1000]
    (tmp_path / "server.key").write_text("spoilt")
    assert not gateway.reload()
    assert tls_master(gateway).read(0) == [1000]


def test_the_log_level_follows(sim, start):
    config = LISTEN + bus_section(fast_line(sim))
    gateway = start(config)
    master = gateway.master()
    master.read(1)
    assert gateway.reload(config + "[gateway]\nlog_level = debug\n")
    master.read(2)
    wait_for(lambda: "read holding 2" in gateway.log())
    assert "read holding 1" not in gateway.log()
