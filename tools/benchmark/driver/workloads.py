"""Cases of what masters commonly do: sweeps, overlapping reads, and reading on a lossy line."""

import socket
import statistics
import struct
import time
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import count

from .line import Wire
from .load import Group
from .process import HOST, PATIENCE_S, BenchError
from .results import Figure, Row, duration, medians, percent, times
from .rig import MBGATE, MBUSD, ROUND_S, Bench
from .sharing import CLOCK, CLOCK_END, longest, times_the_line

SWEEP_VALUES = 30
SWEEP_PERIOD_S = 10


def read_value(connection: socket.socket, first: int) -> None:
    connection.sendall(struct.pack(">HHHBBHH", first, 0, 6, 1, 3, first, 2))
    expected = struct.pack(">HHHBBBHH", first, 0, 7, 1, 3, 4, 1000 + first, 1001 + first)
    if connection.recv(260) != expected:
        raise BenchError(f"a sweep got a wrong answer for register {first}")


def sweep_us(port: int, reconnects: bool) -> float:
    firsts = range(0, 2 * SWEEP_VALUES, 2)
    started = time.monotonic()
    for batch in [[first] for first in firsts] if reconnects else [list(firsts)]:
        with socket.create_connection((HOST, port), PATIENCE_S) as connection:
            for first in batch:
                read_value(connection, first)
    return (time.monotonic() - started) * 1e6


def sweeps(bench: Bench) -> Iterator[Row]:
    """30 values of two registers, at 9600 baud from a device that takes 20 ms, with a 1 s cache.
    The median of the second to fourth sweep, against mbusd's. Each gateway is swept with and
    without reconnecting, and all four take their turns within each period."""
    wire, config = Wire(9600, delay_ms=20), "[unit 1]\ncache = holding 0-99 1s"
    names = [MBGATE, MBUSD] if bench.mbusd else [MBGATE]
    times_us: dict[tuple[str, bool], list[float]] = {}
    with ExitStack() as stack:
        ports = {
            (who, reconnects): stack.enter_context(bench.rig(wire)).start_gateway(who, config)
            for who in names
            for reconnects in (False, True)
        }
        started = time.monotonic()
        for turn in range(4):
            time.sleep(max(0, started + turn * SWEEP_PERIOD_S - time.monotonic()))
            for key, port in ports.items():
                times_us.setdefault(key, []).append(sweep_us(port, key[1]))
                bench.answers_checked += SWEEP_VALUES

    label = f"One master reads {SWEEP_VALUES} values one by one, every {SWEEP_PERIOD_S} s: speed "
    label += "from the second sweep on"
    for reconnects, words in (False, label), (True, "The same, reconnecting for each"):
        ours_us = statistics.median(times_us[MBGATE, reconnects][1:])
        theirs_us = SWEEP_VALUES * wire.read_us(2)
        if bench.mbusd:
            theirs_us = statistics.median(times_us[MBUSD, reconnects][1:])
        ours = times(theirs_us / ours_us, duration(ours_us))
        title = "" if reconnects else "A sweep of 30 values: speed"
        yield Row(words, ours, times(1, duration(theirs_us)), "7x", ours.value >= 7, title)


def lossy_line(bench: Bench) -> Iterator[Row]:
    """Each gateway's answers a second with one reply in twenty lost at random, against its own on
    the sound line. mbusd's timeout is 500 ms, and so is the limit of mbgate's `auto`."""
    seeds = {who: count(1) for who in (MBGATE, MBUSD)}

    def measure(who: str) -> Figure:
        with bench.rig() as rig:
            port = rig.start_gateway(who, "[unit 1]\ntimeout = auto")
            masters = Group(port, masters=4, shift=1000)
            sound = rig.load(masters, seconds=ROUND_S)
            rig.line.command("fault bus0 lose-reply probability=0.05")
            rig.line.command(f"seed bus0 {next(seeds[who])}")
            lossy = rig.load(masters, seconds=bench.window_s(4))
        failed = lossy.tallies[0].exceptions
        share = (lossy.answers / lossy.seconds) / (sound.answers / sound.seconds)
        return percent(share, f"{failed} exceptions")

    read_us = Wire().read_us(10)
    ours, theirs = medians(bench, measure, percent(19 * read_us / (19 * read_us + 500_000)))
    label = "4 masters, one reply in twenty lost, `timeout = auto`: answers, against a sound line's"
    title = "Answers on a line that loses one reply in twenty"
    yield Row(label, ours, theirs, "85%", ours.value >= 85, title)


def overlapping(bench: Bench) -> Iterator[Row]:
    """The blocks of the case `cache`, with `merge` and no cache. A value older than its request
    fails the run."""
    registers = 18
    first = CLOCK_END - registers

    def measure(who: str) -> Figure:
        with bench.rig() as rig:
            port = rig.start_gateway(who, f"[unit 1]\nmerge = holding {first}-{CLOCK + 99}")
            masters = Group(port, masters=8, first=first, count=registers, shift=2)
            run = rig.load(masters, seconds=2 * ROUND_S)
        return times_the_line(run, registers, longest(run))

    ours, theirs = medians(bench, measure, times(1))
    label = "8 masters, overlapping blocks, `merge`: answers, against the line's limit"
    yield Row(label, ours, theirs, "5x; no value older than its request", ours.value >= 5)
