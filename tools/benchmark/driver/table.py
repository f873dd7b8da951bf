"""The results as tables, for a terminal and for the manual."""

import textwrap
from collections.abc import Sequence
from itertools import zip_longest

from .process import BenchError
from .results import Results, Row, SiteRow

WIDTHS = (36, 26, 22, 18, 6)
SITE_WIDTHS = (8, 5, 18, 10, 19, 25)
SITE_HEADING = [
    "Kind",
    "Sites",
    "Hold (on the wire)",
    "Under half",
    "With a wrong answer (on the wire)",
    "Share of the wire's right answers: median / least",
]


def heading(rival: str) -> list[str]:
    return ["Case", "mbgate", rival, "Target", "Result"]


def cells(row: Row) -> list[str]:
    result = {True: "met", False: "MISSED", None: ""}[row.met]
    return [row.label, str(row.mbgate), str(row.rival or "-"), row.target, result]


def site_cells(row: SiteRow) -> list[str]:
    hold, wrong = f"{row.hold} ({row.hold_on_wire})", f"{row.wrong} ({row.wrong_on_wire})"
    share = f"{row.median_share:.0%} / {row.least_share:.0%}"
    return [row.kind, str(row.sites), hold, str(row.under_half), wrong, share]


def for_terminal(texts: list[str], widths: Sequence[int] = WIDTHS) -> str:
    """One row and the rule under it."""
    columns = [textwrap.wrap(text, width) for text, width in zip(texts, widths)]
    lines = [*zip_longest(*columns, fillvalue=""), tuple("-" * width for width in widths)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def markdown(titles: list[str], *rows: list[str]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [titles, ["---"] * len(titles), *rows])


def put_between_marks(page: str, command: str, text: str) -> str:
    begin, end = (f"<!-- {mark}: written by {command} -->\n" for mark in ("begin", "end"))
    before, has_begin, rest = page.partition(begin)
    _, has_end, after = rest.partition(end)
    if not (has_begin and has_end):
        raise BenchError(f"the page lacks the lines\n{begin}{end}")
    return f"{before}{begin}\n{text}\n{end}{after}"


def put_in_page(page: str, results: Results) -> str:
    """Replaces each table for which there are results."""
    if results.rows:
        table = markdown(heading(results.rival), *map(cells, results.rows))
        text = f"{textwrap.fill(results.conditions, 100)}\n\n{table}"
        page = put_between_marks(page, "tools/bench --write-docs", text)
    if results.sites:
        table = markdown(SITE_HEADING, *map(site_cells, results.sites))
        page = put_between_marks(page, "tools/bench --only sites --write-docs", table)
    return page
