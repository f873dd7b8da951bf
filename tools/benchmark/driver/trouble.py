"""Cases in which something is broken: a device that is offline, and a faulty line."""

import statistics
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import pairwise

from .line import Frame, Wire, turns_us
from .load import Group, Run
from .results import Figure, Row, both, percent, rivals
from .rig import MBGATE, MBUSD, Bench

HEALTHY, OFFLINE = 1, 2
TEST_PAUSE_US = 4_000_000  # longer than any pause within a test, or while a device goes offline


def whole_cycles(requests: list[Frame], end_us: int) -> tuple[int, int]:
    """From the end of one test of the offline device to the end of the last. Where there are no
    pauses between tests, every request to it is one."""
    asked_us = [frame.start_us for frame in requests if frame.address == OFFLINE]
    ends_us = [at for at, then in pairwise([*asked_us, end_us]) if then - at > TEST_PAUSE_US]
    bounds_us = ends_us if len(ends_us) > 1 else asked_us
    return bounds_us[0], bounds_us[-1]


def offline(bench: Bench) -> Iterator[Row]:
    """The healthy device's reads, and the line time that it held, over whole cycles of the tests of
    the offline one."""
    read_us = Wire().read_us(10)

    def measure(action: str, who: str) -> Figure:
        with bench.rig(devices=str(HEALTHY)) as rig:
            port = rig.start_gateway(who)
            # --quick cannot shorten this: it needs the whole cycles.
            run = rig.load(
                Group(port, unit=HEALTHY, blocks=100),
                Group(port, unit=OFFLINE, action=action),
                seconds=28 if who == MBGATE else 4,
            )
            requests = rig.line.requests()
        start_us, end_us = whole_cycles(requests, run.end_us)
        turns = turns_us([f for f in requests if start_us <= f.start_us <= end_us], HEALTHY)
        held = sum(turns) / (end_us - start_us)
        return percent(len(turns) * read_us / (end_us - start_us), f"{held:.1%} of the time")

    in_turn = percent(read_us / (read_us + 500_000))
    for action, words in ("read", "reading"), ("repeat", "repeating a write to"):
        ours, theirs = both(bench, partial(measure, action), in_turn)
        yield Row(
            f"One master keeps {words} an offline device: a healthy one's reads, "
            "against the line's limit",
            ours,
            theirs,
            "88%",
            ours.value >= 88,
            "Line left to a healthy device beside an offline one" if action == "read" else "",
        )


def count_mistakes(run: Run, writers: dict[int, int], requests: list[Frame]) -> Counter[str]:
    """`writers` gives the index of each device's writer among the run's tallies."""
    runs = Counter((f.address, f.written_value) for f in requests if not f.ignored)
    writes = [
        (acknowledged, runs[unit, value])
        for unit, index in writers.items()
        for value, (_, acknowledged) in enumerate(run.tallies[index].writes, 1)
    ]
    false = sum(acknowledged and count == 0 for acknowledged, count in writes)
    twice = sum(count > 1 for _, count in writes)
    right = sum(tally.right for tally in run.tallies) - false
    failed = sum(tally.exceptions for tally in run.tallies)
    return Counter(wrong=run.bad_answers, false=false, twice=twice, right=right, failed=failed)


def mistakes(rounds: list[Counter[str]]) -> Figure:
    total = sum(rounds, Counter[str]())
    return Figure(
        total["wrong"] + total["false"] + total["twice"],
        f"{total['wrong']} / {total['false']} / {total['twice']}",
        f"{total['right']:,} right, {total['failed']:,} exceptions",
    )


def right_answers(rounds: list[Counter[str]]) -> Figure:
    count = statistics.median(counts["right"] for counts in rounds)
    return Figure(count, f"{count:,.0f}")


def faulty_line(bench: Bench) -> Iterator[Row]:
    """Four readers and four writers on two devices at 115200 baud, with a 30 ms timeout. Replies
    come after 45 ms, never, or with a bit flipped, in equal parts. While it is late, one device
    queues requests and the other ignores them. Each write has its own value, and the frame log
    tells how often it ran; an acknowledgement is false if it never did. Both gateways run with one
    retry, then with none."""
    timeout_ms = 30
    seeds = {who: iter(range(1, 1000)) for who in (MBGATE, MBUSD)}
    chance = f"probability={1 - 0.8 ** (1 / 3):.4f}"  # of each of three faults
    late = f"late delay={timeout_ms * 3 // 2}ms {chance}"

    def measure(retries: int, who: str) -> Counter[str]:
        with bench.rig(Wire(115200, "whole"), devices="1-2") as rig:
            rig.line.command(f"fault bus0:1 {late} mode=queue")
            rig.line.command(f"fault bus0:2 {late} mode=ignore")
            rig.line.command(f"fault bus0 lose-reply {chance}")
            rig.line.command(f"fault bus0 damage {chance}")
            rig.line.command(f"seed bus0 {next(seeds[who])}")
            if who == MBGATE:
                port = rig.start_gateway(who, f"timeout = {timeout_ms}ms\nretries = {retries}")
            else:
                port = rig.start_mbusd(timeout_ms=timeout_ms, retries=retries)
            writers = [
                Group(port, masters=2, unit=unit, first=5000, action="write", period_ms=10)
                for unit in (1, 2)
            ]
            readers = [
                Group(port, masters=2, unit=unit, shift=1000, blocks=100, period_ms=10)
                for unit in (1, 2)
            ]
            run = rig.load(*writers, *readers, seconds=bench.window_s(3), faulty=True)
            return count_mistakes(run, {1: 0, 2: 1}, rig.line.requests())

    label = "One reply in five late, lost or noisy: wrong values / false acknowledgements / "
    for retries, words in (1, label + "writes run twice"), (0, "The same, with no retries"):
        rounds, rival_rounds = rivals(bench, partial(measure, retries))
        ours, theirs = mistakes(rounds), mistakes(rival_rounds) if rival_rounds else None
        title = "Wrong values / false acknowledgements / double writes" if retries else ""
        yield Row(words, ours, theirs, "none", ours.value == 0, title)
        ours, theirs = right_answers(rounds), right_answers(rival_rounds) if rival_rounds else None
        met = ours.value >= theirs.value if theirs else None
        yield Row("The same: right answers in a round", ours, theirs, "at least mbusd's", met)
