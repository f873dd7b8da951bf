"""Runs the load generator, bench-load."""

import json
import subprocess
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from .process import BenchError, Process


@dataclass(frozen=True)
class Group:
    """Masters that behave alike; ../group.h explains the members."""

    port: int
    masters: int = 1
    unit: int = 1
    units: int = 1
    first: int = 0
    count: int = 10
    shift: int = 0
    blocks: int = 1
    period_ms: int = 0
    max_age_ms: int = 0
    action: str = "read"


@dataclass(frozen=True)
class Tally:
    """What a group got. The first four members leave out the warm-up."""

    answers: int
    median_us: float
    p99_us: float
    longest_us: int
    served: int
    dropped: int
    right: int
    exceptions: int
    stale: int
    wrong: int
    writes: list[tuple[int, bool]]  # when value 1, 2, ... was sent, and if it was acknowledged


@dataclass(frozen=True)
class Run:
    start_us: int
    end_us: int
    cpu_us: float  # the server's
    tallies: list[Tally]

    @property
    def answers(self) -> int:
        return sum(tally.answers for tally in self.tallies)

    @property
    def seconds(self) -> float:
        return (self.end_us - self.start_us) / 1e6

    @property
    def longest_us(self) -> int:
        return max(tally.longest_us for tally in self.tallies)

    @property
    def bad_answers(self) -> int:
        return sum(tally.wrong + tally.stale for tally in self.tallies)


def now_us() -> int:
    return time.monotonic_ns() // 1000


def run_load(
    program: Path, server: Process, groups: Sequence[Group], warm_up_s: float, measure_s: float
) -> Run:
    command = [str(program), str(round(warm_up_s * 1000)), str(round(measure_s * 1000))]
    command += [",".join(f"{key}={value}" for key, value in asdict(g).items()) for g in groups]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as load:
        assert load.stdout
        load.stdout.readline()
        start_us, cpu_before_us = now_us(), server.cpu_us()
        load.stdout.readline()
        end_us, cpu_us = now_us(), server.cpu_us() - cpu_before_us
        report = load.stdout.readline()
    if not report:
        raise BenchError(f"the load generator failed against {server.name}")
    return Run(start_us, end_us, cpu_us, [Tally(**fields) for fields in json.loads(report)])
