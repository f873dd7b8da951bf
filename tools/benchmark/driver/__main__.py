"""Measures mbgate on simulated lines, against a plain wire, and mbusd or the line's limit."""

import argparse
import os
import platform
import re
import resource
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from . import chart, network, scale, sharing, sites, table, timing, trouble, values, workloads
from .process import BenchError
from .results import Results, Row, SiteRow
from .rig import Bench

DOCS = Path(__file__).resolve().parents[3] / "docs"
OPEN_FILES = 4096
SITES = "sites"  # the case in simulated time, which has a table of its own
CASES: dict[str, Callable[[Bench], Iterator[Row]]] = {
    "gaps": timing.gaps,
    "wire": timing.plain_wire,
    "cpu": timing.cpu,
    "shared": sharing.one_block,
    "cache": sharing.cache,
    "merge": workloads.overlapping,
    "sweeps": workloads.sweeps,
    "lossy": workloads.lossy_line,
    "hit": sharing.hit,
    "network": network.in_flight,
    "offline": trouble.offline,
    "priority": sharing.priority,
    "fair": sharing.fair_share,
    "faults": trouble.faulty_line,
    "connections": scale.connections,
    "buses": scale.buses,
    "flat": scale.flat_cost,
    "http": timing.under_http_load,
    "polling": values.polling,
    "poll-share": values.beside_a_plc,
    "virtual": values.virtual_unit,
    "idle": scale.idle,
}


def program(text: str) -> Path:
    if not (path := shutil.which(text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not an executable file")
    return Path(path).absolute()


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="tools/bench",
        description=__doc__,
        epilog="A wrong or stale answer on a sound line ends the run with status 1.",
    )
    parser.add_argument("build", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--mbusd", type=program, metavar="PATH", help="measure this mbusd too")
    parser.add_argument(
        "--only",
        action="append",
        choices=[*CASES, SITES],
        metavar="CASE",
        help="repeatable: %(choices)s",
    )
    parser.add_argument("--quick", action="store_true", help="shorter runs, rougher figures")
    parser.add_argument(
        "--write-docs", action="store_true", help="update docs/performance.md and its chart"
    )
    arguments = parser.parse_args()
    if arguments.write_docs and (arguments.only not in (None, [SITES]) or arguments.quick):
        parser.error(f"--write-docs needs a full run or --only {SITES}, and no --quick")
    return arguments


def conditions(bench: Bench, load_before: float) -> str:
    models = re.findall(r"(?:model name|Model)\s*: (.*)", Path("/proc/cpuinfo").read_text())
    processor = models[0] if models else platform.machine()
    kernel = platform.release().partition("-")[0]
    text = f"Measured on {os.cpu_count()} cores of {processor}, under Linux {kernel}"
    if bench.mbusd:
        usage = subprocess.run([bench.mbusd, "-h"], capture_output=True, text=True).stdout
        text += "".join(f", against mbusd {v}" for v in re.findall(r"^mbusd-(\S+)", usage))
    return (
        f"{text}. The load average was {load_before:.1f} before the run and "
        f"{os.getloadavg()[0]:.1f} after it. {bench.answers_checked:,} answers were checked."
    )


def run_in_real_time(bench: Bench, rival: str, names: list[str]) -> list[Row]:
    print(table.for_terminal(table.heading(rival)), flush=True)
    rows = []
    for name in names:
        for row in CASES[name](bench):
            print(table.for_terminal(table.cells(row)), flush=True)
            rows.append(row)
    return rows


def run_sites(bench: Bench) -> list[SiteRow]:
    print("Against a plain wire, in simulated time:", flush=True)
    rows = sites.compare(bench)
    for texts in table.SITE_HEADING, *map(table.site_cells, rows):
        print(table.for_terminal(texts, table.SITE_WIDTHS))
    return rows


def run_cases(bench: Bench, names: list[str]) -> Results:
    rival = "mbusd" if bench.mbusd else "Plain line"
    rows, summary = [], ""
    if timed := [name for name in names if name != SITES]:
        load_before = os.getloadavg()[0]
        rows = run_in_real_time(bench, rival, timed)
        summary = conditions(bench, load_before)
        verdicts = [row.met for row in rows]
        print(f"{summary}\n{verdicts.count(True)} targets met, {verdicts.count(False)} missed.")
    return Results(summary, rival, rows, run_sites(bench) if SITES in names else [])


def write_docs(results: Results) -> None:
    page = DOCS / "performance.md"
    page.write_text(table.put_in_page(page.read_text(), results))
    if results.rows:
        page.with_suffix(".svg").write_text(chart.draw(results))


def main() -> None:
    arguments = parse_arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that no program is left running
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(OPEN_FILES, hard)), hard))

    bench = Bench(arguments.build, arguments.mbusd, arguments.quick)
    results = run_cases(bench, arguments.only or [*CASES, SITES])
    path = bench.build / "results.json"
    results.save(path)
    print(f"Saved as {path}")
    if arguments.write_docs:
        write_docs(Results.load(path))


if __name__ == "__main__":
    try:
        main()
    except (BenchError, OSError) as error:
        sys.exit(f"tools/bench: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
