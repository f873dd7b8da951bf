"""Cases on one busy line: the silence between transactions, and their cost in CPU time."""

import http.client
import math
import statistics
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from .line import Wire
from .load import Group, now_us
from .process import HOST, PATIENCE_S, BenchError, free_port
from .results import Figure, Row, duration, in_rounds, percent
from .rig import MBGATE, MBUSD, ROUND_S, WARM_UP_S, Bench, Rig

REGISTERS = 10
MASTERS = 4
HTTP_CLIENTS = 4


@dataclass(frozen=True)
class Timing:
    excess_us: list[float]  # each silence before a request, less t3.5; sorted
    cpu_us: float  # for one transaction
    share_of_limit: float

    @property
    def idle_us(self) -> float:
        return statistics.median(self.excess_us)

    @property
    def short_gaps(self) -> int:
        return sum(excess < 0 for excess in self.excess_us)

    def idle(self, remark: str = "") -> Figure:
        detail = f"{self.short_gaps} under t3.5{remark}"
        return Figure(self.idle_us, duration(self.idle_us), detail)

    def cpu(self, remark: str = "") -> Figure:
        return Figure(self.cpu_us, duration(self.cpu_us), remark)


def timing_of(rig: Rig, start_us: int, end_us: int, cpu_us: float) -> Timing:
    wire = rig.line.wire
    requests = rig.line.requests(start_us, end_us)
    if len(requests) < 2:
        raise BenchError(f"{rig.server.name} left the line idle")
    period_us = (requests[-1].start_us - requests[0].start_us) / (len(requests) - 1)
    return Timing(
        sorted(f.gap_us - math.floor(wire.t35_us) for f in requests if f.gap_us is not None),
        cpu_us / len(requests),
        wire.read_us(REGISTERS) / period_us,
    )


def read_back_to_back(rig: Rig, port: int, masters: int = MASTERS) -> Timing:
    readers = Group(port, masters=masters, count=REGISTERS, shift=1000, blocks=100)
    run = rig.load(readers, seconds=ROUND_S)
    return timing_of(rig, run.start_us, run.end_us, run.cpu_us)


def time_gateway(bench: Bench, wire: Wire, masters: int, who: str) -> Timing:
    with bench.rig(wire) as rig:
        return read_back_to_back(rig, rig.start_gateway(who), masters)


def time_bare_loop(bench: Bench, wire: Wire) -> Timing:
    with bench.rig(wire) as rig:
        rig.start([bench.program("bench-bare"), *rig.line.paths, REGISTERS, math.ceil(wire.t35_us)])
        time.sleep(WARM_UP_S)
        start_us, cpu_before_us = now_us(), rig.server.cpu_us()
        time.sleep(ROUND_S)
        return timing_of(rig, start_us, now_us(), rig.server.cpu_us() - cpu_before_us)


def pooled(rounds: list[Timing]) -> Timing:
    return Timing(
        sorted(excess for timing in rounds for excess in timing.excess_us),
        statistics.median(timing.cpu_us for timing in rounds),
        statistics.median(timing.share_of_limit for timing in rounds),
    )


def time_all(
    bench: Bench, wire: Wire, masters: int = MASTERS
) -> tuple[Timing, Timing, Timing | None]:
    """mbgate, the bare loop, and mbusd if it is there."""
    gateway = partial(time_gateway, bench, wire, masters)
    contenders = [partial(gateway, MBGATE), partial(time_bare_loop, bench, wire)]
    contenders += [partial(gateway, MBUSD)] if bench.mbusd else []
    ours, bare, *theirs = map(pooled, in_rounds(bench, *contenders))
    return ours, bare, theirs[0] if theirs else None


def gaps(bench: Bench) -> Iterator[Row]:
    """The silence before each request, from mbsim's frame log, while four masters read distinct
    blocks. The bare loop only writes, reads and sleeps for t3.5, and shows what the machine itself
    adds."""
    for wire in Wire(9600), Wire(115200):
        ours, bare, theirs = time_all(bench, wire)
        yield Row(
            f"Distinct reads at {wire.baud} baud: median idle time past t3.5",
            ours.idle(f"; bare loop {duration(bare.idle_us)}"),
            theirs.idle() if theirs else Figure(0, "0 us"),
            "none under t3.5; within 100 us of the bare loop",
            ours.short_gaps == 0 and ours.idle_us <= bare.idle_us + 100,
            "Idle time past t3.5 at 9600 baud (less is better)" if wire.baud == 9600 else "",
        )


def plain_wire(bench: Bench) -> Iterator[Row]:
    """One master's reads a second through each gateway, against those of the bare loop, which is a
    master straight on the pty."""
    for wire in Wire(9600), Wire(115200):
        ours, bare, theirs = time_all(bench, wire, masters=1)
        share = ours.share_of_limit / bare.share_of_limit
        bare_per_s = bare.share_of_limit * wire.limit_per_s(REGISTERS)
        yield Row(
            f"One master at {wire.baud} baud: reads, against a plain wire's",
            percent(share, f"plain wire {bare_per_s:.1f}/s"),
            percent(theirs.share_of_limit / bare.share_of_limit if theirs else 1),
            "95%",
            share >= 0.95,
        )


def cpu(bench: Bench) -> Iterator[Row]:
    """The load of `gaps`, with replies delivered byte by byte, and in batches as from a UART's FIFO
    or a USB adapter. Once a reply of known length is seen to arrive at the wire's pace, mbgate
    sleeps until shortly before its end; the bare loop wakes for each delivery."""
    for delivery, words in ("byte", "byte by byte"), ("batch batch=16", "16 bytes at a time"):
        ours, bare, rival = time_all(bench, Wire(9600, delivery))
        theirs = rival.cpu() if rival else None
        yield Row(
            f"CPU per transaction at 9600 baud, {words}",
            ours.cpu(f"bare loop {duration(bare.cpu_us)}"),
            theirs,
            "a fifth of mbusd's or less",
            ours.cpu_us <= theirs.value / 5 if theirs else None,
            "CPU per transaction, byte by byte (less is better)" if delivery == "byte" else "",
        )


def fetch_pages(port: int, done: threading.Event) -> int:
    """Asks again at once until `done`, and returns the number of pages."""
    connection = http.client.HTTPConnection(HOST, port, timeout=PATIENCE_S)
    pages = 0
    while not done.is_set():
        path = ("/metrics", "/api/status")[pages % 2]
        connection.request("GET", path)
        response = connection.getresponse()
        if not response.read() or response.status != 200:
            raise BenchError(f"GET {path} gave status {response.status}")
        pages += 1
    connection.close()
    return pages


def under_http_load(bench: Bench) -> Iterator[Row]:
    """The load of `gaps`, with and without clients on `/metrics` and `/api/status`."""
    http_port = free_port()
    rates: list[float] = []

    def with_clients() -> Timing:
        done, started = threading.Event(), time.monotonic()
        clients = [pool.submit(fetch_pages, http_port, done) for _ in range(HTTP_CLIENTS)]
        try:
            timing = read_back_to_back(rig, port)
        finally:
            done.set()
        rates.append(sum(client.result() for client in clients) / (time.monotonic() - started))
        return timing

    with bench.rig() as rig, ThreadPoolExecutor(HTTP_CLIENTS) as pool:
        port = rig.start_gateway(MBGATE, f"[http]\nbind = {HOST}:{http_port}")
        rig.server.wait_listening(http_port)
        rounds = in_rounds(bench, partial(read_back_to_back, rig, port), with_clients)
    quiet, loaded = map(pooled, rounds)
    pages_per_s = statistics.median(rates)
    kept = loaded.share_of_limit / quiet.share_of_limit
    detail = (
        f"{pages_per_s:,.0f} pages/s; median idle time {duration(loaded.idle_us)}; "
        f"{loaded.short_gaps} under t3.5"
    )
    yield Row(
        f"{HTTP_CLIENTS} HTTP clients keep fetching metrics and status: rate that the bus keeps",
        percent(kept, detail),
        None,
        "none under t3.5; 95% or more",
        loaded.short_gaps == 0 and kept >= 0.95,
    )
