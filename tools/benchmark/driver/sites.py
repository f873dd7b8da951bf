"""The comparison with a plain wire in simulated time, by tests/simulation/sites."""

import re
import statistics
import subprocess
from collections import Counter
from dataclasses import dataclass

from .process import BenchError
from .results import SiteRow
from .rig import Bench

SITES, QUICK_SITES = 600, 150
SITE_LINE = re.compile(r"(\w+) \d+: wire \d+ got ")
RIGHT_BEFORE_ADVICE = re.compile(r"wire \d+ got (\d+) then")
# The summary's heading, and a name for each of its numbers.
SUMMARY_HEADING = (
    "kind sites keep up hold slow under 1/2 keep up hold advised harmed bad wrong tripped"
)
SUMMARY_COLUMNS = (
    "sites keep_up hold slow under_half keep_up_after hold_after advised harmed bad wrong tripped"
)


@dataclass(frozen=True)
class Outcome:
    summary: dict[str, Counter[str]]  # by kind
    right: dict[str, list[int]]  # by kind: each site's right answers before any advice


def simulate(bench: Bench, *options: str) -> Outcome:
    """Only a trace has a line for every site. Status 1 is a verdict, which the summary repeats."""
    count = QUICK_SITES if bench.quick else SITES
    command = [str(bench.program("simulation_sites")), "--sites", str(count), "--trace", *options]
    outcome = Outcome({}, {})
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as simulation:
        assert simulation.stdout
        for line in simulation.stdout:
            if site := SITE_LINE.match(line):
                right = sum(map(int, RIGHT_BEFORE_ADVICE.findall(line)))
                outcome.right.setdefault(site[1], []).append(right)
            elif line.startswith("kind ") and line.split() == SUMMARY_HEADING.split():
                break
        for name, *numbers, _ in map(str.split, simulation.stdout):
            outcome.summary[name] = Counter(dict(zip(SUMMARY_COLUMNS.split(), map(int, numbers))))
    summed = sum(counts["sites"] for counts in outcome.summary.values())
    traced = sum(map(len, outcome.right.values()))
    if simulation.returncode not in (0, 1) or not summed == traced == count:
        raise BenchError(f"{' '.join(command)} failed, or printed its results in an unknown form")
    return outcome


def compare(bench: Bench) -> list[SiteRow]:
    """Each kind, then all together. A run on the plain wire is judged like the gateway's, which
    shows what luck alone costs."""
    gated, wired = simulate(bench), simulate(bench, "--no-gateway")

    def add_up(label: str, names: list[str]) -> SiteRow:
        ours = sum((gated.summary[name] for name in names), Counter[str]())
        wire = sum((wired.summary[name] for name in names), Counter[str]())
        pairs = [pair for name in names for pair in zip(gated.right[name], wired.right[name])]
        shares = [right / right_on_wire for right, right_on_wire in pairs if right_on_wire]
        return SiteRow(
            kind=label,
            sites=ours["sites"],
            hold=ours["hold"],
            hold_on_wire=wire["hold"],
            under_half=ours["under_half"],
            wrong=ours["wrong"],
            wrong_on_wire=wire["wrong"],
            median_share=statistics.median(shares),
            least_share=min(shares),
        )

    return [*(add_up(name, [name]) for name in gated.summary), add_up("all", list(gated.summary))]
