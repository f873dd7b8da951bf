"""Masters of every network kind come and go, rudely, while the ports vanish and return.

MBGATE_SOAK_S sets the length in seconds; run with -s to see the figures.
"""

import collections
import contextlib
import os
import random
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from gateway import PATIENCE_S, Master, mbap, read_pdu, wait_for, write_pdu
from peers import (
    BUSY, NO_PATH, NO_REPLY, bus, data_pdu, descriptors, exception_pdu, listener, reset,
    resident_kb, rtu, section, wait_answer, small_quarantine,
)
from simulator import Simulator

SECONDS = float(os.environ.get("MBGATE_SOAK_S", 6))
KINDS = ["tcp", "udp", "rtu-over-tcp", "tls"]
FAILURES = [exception_pdu(code) for code in (BUSY, NO_PATH, NO_REPLY)]


def ask_and_check(master, chance, tally):
    unit, register = chance.choice([1, 2, 11]), chance.randrange(200)
    reply = master.ask(read_pdu(register), unit)
    assert reply == data_pdu(1000 * (unit % 10) + register) or reply in FAILURES
    tally["exceptions" if reply in FAILURES else "values"] += 1


def visit(kind, port, tls, chance, tally):
    """One master's life."""
    pdus = [read_pdu(chance.randrange(200)) for _ in range(chance.randrange(30))]
    pdus.append(write_pdu(500, 1))
    burst = b"".join(map(rtu if kind == "rtu-over-tcp" else mbap, pdus))
    burst = chance.choice([burst, burst[: chance.randrange(len(burst))], b"\xFF" * 40])
    if kind == "udp":
        with socket.socket(type=socket.SOCK_DGRAM) as connection:
            connection.sendto(burst, ("127.0.0.1", port))
        return

    connection = socket.create_connection(("127.0.0.1", port), PATIENCE_S)
    speaks_mbap = kind == "tcp"
    if kind == "tls" and chance.random() < 0.7:
        connection, speaks_mbap = tls.wrap_socket(connection, server_hostname="localhost"), True
    for _ in range(chance.randrange(3) * speaks_mbap):
        ask_and_check(Master(connection), chance, tally)
    with contextlib.suppress(OSError):
        connection.sendall(burst)
    chance.choice([reset, lambda each: each.close()])(connection)


def churn(gateway, lines, tls, seconds):
    ports = {kind: gateway.port(kind) for kind in KINDS}
    done = threading.Event()

    def masters(seed):
        chance, tally = random.Random(seed), collections.Counter()
        while not done.wait(0.002):
            kind = chance.choice(KINDS)
            visit(kind, ports[kind], tls, chance, tally)
            tally["masters"] += 1
        return tally

    with ThreadPoolExecutor(4) as pool:
        tallies = pool.map(masters, range(4))
        until, unplugs = time.monotonic() + seconds, 0
        try:
            while unplugs < len(lines) or time.monotonic() < until:
                time.sleep(0.8)
                lines[unplugs % len(lines)].unplug(for_="100ms")
                unplugs += 1
        finally:
            done.set()
        return sum(tallies, collections.Counter(unplugs=unplugs))


def test_soak(start, certificates, tmp_path):
    with Simulator(tmp_path, log=False) as sim:
        serial = sim.line("serial", baud=115200, delivery="instant").device("1-2", delay="0us")
        network = sim.line("network", protocol="tcp").device(1)
        gateway = start(
            listener("tcp") + listener("udp", protocol="udp", max_clients=8)
            + listener("rtu-over-tcp", protocol="rtu-over-tcp")
            + listener("tls", **certificates.listener_keys())
            + bus(serial, "serial", baud=115200, max_wait="200ms", timeout="1s", late_window="2s")
            + bus(network, "network", units="11 as 1", max_wait="200ms")
            + section("unit 2", cache="holding 0-199 100ms"),
            env=small_quarantine(),
        )
        master = gateway.master("tcp")

        def settle():
            assert wait_answer(master) == wait_answer(master, 11) == 1000
            return len(descriptors(gateway.process))

        idle = settle()
        churn(gateway, [serial, network], certificates.client(), SECONDS / 3)
        warm_kb = resident_kb(gateway.process)
        tally = churn(gateway, [serial, network], certificates.client(), SECONDS * 2 / 3)
        wait_for(lambda: settle() == idle, "the descriptors to be closed")
        end_kb = resident_kb(gateway.process)
        lines = gateway.log().count("\n")
        print(f"{dict(tally)}; {warm_kb} kB, then {end_kb} kB; {idle} descriptors; {lines} logged")
        assert tally["values"] > 0
        assert end_kb - warm_kb < 4000
        assert lines < 60 + SECONDS / 3
