"""The results as a table, for a terminal and for the manual."""

import textwrap
from itertools import zip_longest

from .process import BenchError
from .results import Results, Row

BEGIN = "<!-- begin: written by tools/bench --write-docs -->\n"
END = "<!-- end: written by tools/bench --write-docs -->\n"
WIDTHS = (36, 26, 22, 18, 6)


def heading(rival: str) -> list[str]:
    return ["Case", "mbgate", rival, "Target", "Result"]


def cells(row: Row) -> list[str]:
    result = {True: "met", False: "MISSED", None: ""}[row.met]
    return [row.label, str(row.mbgate), str(row.rival or "-"), row.target, result]


def for_terminal(texts: list[str]) -> str:
    """One row and the rule under it."""
    columns = [textwrap.wrap(text, width) for text, width in zip(texts, WIDTHS)]
    lines = [*zip_longest(*columns, fillvalue=""), tuple("-" * width for width in WIDTHS)]
    return "\n".join("  ".join(map(str.ljust, line, WIDTHS)).rstrip() for line in lines)


def markdown(results: Results) -> str:
    rows = [heading(results.rival), ["---"] * len(WIDTHS), *map(cells, results.rows)]
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    return f"\n{textwrap.fill(results.conditions, 100)}\n\n{table}\n"


def put_in_page(page: str, results: Results) -> str:
    before, begin, rest = page.partition(BEGIN)
    _, end, after = rest.partition(END)
    if not (begin and end):
        raise BenchError(f"the page lacks the lines\n{BEGIN}{END}")
    return before + BEGIN + markdown(results) + END + after
