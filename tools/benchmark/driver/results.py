"""The rows of the tables, and the JSON file that holds them."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import TypeVar

from .rig import MBGATE, MBUSD, Bench

T = TypeVar("T")


@dataclass(frozen=True)
class Figure:
    value: float
    text: str
    detail: str = ""

    def __str__(self) -> str:
        return f"{self.text} ({self.detail})" if self.detail else self.text


@dataclass(frozen=True)
class Row:
    label: str
    mbgate: Figure
    rival: Figure | None  # mbusd's figure, or the line's limit
    target: str = ""
    met: bool | None = None
    chart_title: str = ""  # a row without one stays out of the chart


@dataclass(frozen=True)
class SiteRow:
    """The simulated sites of one kind. Every number but the shares counts sites."""

    kind: str
    sites: int
    hold: int
    hold_on_wire: int
    under_half: int
    wrong: int
    wrong_on_wire: int
    median_share: float  # of the wire's right answers at a site
    least_share: float


@dataclass(frozen=True)
class Results:
    conditions: str
    rival: str
    rows: list[Row]
    sites: list[SiteRow]

    def save(self, path: Path) -> None:
        path.write_text(json.dumps(asdict(self), indent=1) + "\n")

    @staticmethod
    def load(path: Path) -> "Results":
        fields = json.loads(path.read_text())
        for row in fields["rows"]:
            row["mbgate"] = Figure(**row["mbgate"])
            row["rival"] = row["rival"] and Figure(**row["rival"])
        rows = [Row(**row) for row in fields["rows"]]
        sites = [SiteRow(**row) for row in fields["sites"]]
        return Results(fields["conditions"], fields["rival"], rows, sites)


def both(bench: Bench, measure: Callable[[str], T], limit: T) -> tuple[T, T]:
    """Measures mbgate and mbusd alike. Without mbusd, `limit` stands in for it."""
    return measure(MBGATE), measure(MBUSD) if bench.mbusd else limit


def in_rounds(bench: Bench, *contenders: Callable[[], T]) -> list[list[T]]:
    """Each one's results from short rounds in turn, so that the machine's moods fall on all."""
    rounds = [[measure() for measure in contenders] for _ in range(bench.rounds)]
    return [list(results) for results in zip(*rounds)]


def rivals(bench: Bench, measure: Callable[[str], T]) -> tuple[list[T], list[T]]:
    """The rounds of mbgate and of mbusd. Without mbusd, the second list is empty."""
    names = [MBGATE, MBUSD] if bench.mbusd else [MBGATE]
    ours, *theirs = in_rounds(bench, *(partial(measure, name) for name in names))
    return ours, theirs[0] if theirs else []


def middle(results: Sequence[T], key: Callable[[T], float]) -> T:
    return sorted(results, key=key)[len(results) // 2]


def medians(bench: Bench, measure: Callable[[str], Figure], limit: Figure) -> tuple[Figure, Figure]:
    """Like `both`, but from the median round of each."""
    ours, theirs = rivals(bench, measure)
    return middle(ours, attrgetter("value")), middle(theirs or [limit], attrgetter("value"))


def duration(time_us: float) -> str:
    """To three digits."""
    if time_us >= 999_500:
        return f"{time_us / 1e6:.3g} s"
    return f"{time_us / 1000:.3g} ms" if time_us >= 999.5 else f"{time_us:.3g} us"


def percent(share: float, detail: str = "") -> Figure:
    return Figure(100 * share, f"{share:.1%}", detail)


def times(ratio: float, detail: str = "") -> Figure:
    return Figure(ratio, f"{ratio:,.0f}x" if ratio >= 100 else f"{ratio:.2f}x", detail)
