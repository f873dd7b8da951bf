"""Cases of a device on the network, against a direct connection and against haproxy."""

import shutil
import statistics
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain

from .load import Group, Run
from .process import HOST, BenchError, free_port
from .results import Row, duration, in_rounds, percent, times
from .rig import ROUND_S, Bench, Rig

MASTERS = 8
FAR_MS = 50
DIRECT, HAPROXY, GATEWAY = "direct", "haproxy", "gateway"


def start_haproxy(rig: Rig, device_port: int) -> int:
    """On one thread, and passing bytes on without looking at them."""
    if not (haproxy := shutil.which("haproxy")):
        raise BenchError("haproxy is missing; tools/setup bench fetches it")
    port = free_port()
    config = (
        "global\n nbthread 1\n maxconn 100\n"
        "listen modbus\n mode tcp\n timeout connect 5s\n timeout client 1m\n timeout server 1m\n"
        f" bind {HOST}:{port}\n server device {HOST}:{device_port}\n"
    )
    rig.start([haproxy, "-db", "-f", rig.write("haproxy.cfg", config)], port)
    return port


def measure(bench: Bench, way: str, masters: int, delay_ms: int, seconds: float) -> Run:
    """The masters read different registers of libmodbus's server, so that no read is shared."""
    with bench.rig() as rig:
        port = free_port()
        rig.start([bench.program("bench-server"), port, delay_ms], port)
        if way == HAPROXY:
            port = start_haproxy(rig, port)
        elif way == GATEWAY:
            bus = f"[bus device]\nconnect = {HOST}:{port}\nunits = 1\nin_flight = {MASTERS}"
            port = rig.start_mbgate(bus)
        group = Group(port, masters=masters, shift=20)
        return rig.load(group, seconds=bench.window_s(seconds), warm_up_s=0.25)


def compare(
    bench: Bench, rival: str, figure: Callable[[Run], float], masters: int, delay_ms: int = 0
) -> tuple[float, float]:
    """The median figures through mbgate and by the other way."""
    # On loopback, much depends on where the scheduler puts three programs, so it takes more runs.
    seconds, repeats = (2.0, 1) if delay_ms else (ROUND_S / 2, 3)
    ways = [partial(measure, bench, way, masters, delay_ms, seconds) for way in (GATEWAY, rival)]
    runs = in_rounds(bench, *ways * repeats)
    ours, theirs = (statistics.median(map(figure, chain(*runs[i::2]))) for i in (0, 1))
    return ours, theirs


def rate(run: Run) -> float:
    return run.answers / run.seconds


def in_flight(bench: Bench) -> Iterator[Row]:
    ours, direct = compare(bench, DIRECT, rate, MASTERS, FAR_MS)
    label = f"{MASTERS} masters, a TCP device {FAR_MS} ms away, `in_flight = 8`: reads, of direct"
    figure = percent(ours / direct, f"{ours:.0f} a second")
    yield Row(label, figure, None, "95%", ours >= 0.95 * direct)

    ours, theirs = compare(bench, HAPROXY, rate, MASTERS)
    figure = times(ours / theirs, f"{ours:,.0f} a second; haproxy {theirs:,.0f}")
    yield Row("The same on loopback, against haproxy", figure, None, "1x", ours >= theirs)

    ours, theirs = compare(bench, HAPROXY, lambda run: run.tallies[0].median_us, 1)
    figure = times(ours / theirs, f"{duration(ours)}; haproxy {duration(theirs)}")
    label = "One master on loopback: median round trip, against haproxy's"
    yield Row(label, figure, None, "1.1x or less", ours <= 1.1 * theirs)
