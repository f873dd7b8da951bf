"""The results as an SVG chart: a pair of bars for each case, on a linear scale of its own."""

from html import escape

from .results import Figure, Results, Row

MARGIN = 20
COLUMNS = 2
PANEL_WIDTH, PANEL_HEIGHT = 440, 88
NAME_WIDTH, BAR_WIDTH, BAR_HEIGHT = 74, 250, 18
STYLE = (
    "text{font:13px system-ui,sans-serif;fill:#1f2328}"
    ".title{font-weight:600}.ours{fill:#0b6bcb}.rival{fill:#9aa4af}"
)


def bar(name: str, figure: Figure, greatest: float, style: str, y: int) -> str:
    width = max(1.0, BAR_WIDTH * figure.value / greatest) if greatest > 0 else 1.0
    baseline = y + BAR_HEIGHT - 4
    return (
        f'<text y="{baseline}">{escape(name)}</text>'
        f'<rect class="{style}" x="{NAME_WIDTH}" y="{y}" '
        f'width="{width:.1f}" height="{BAR_HEIGHT}"/>'
        f'<text x="{NAME_WIDTH + width + 6:.1f}" y="{baseline}">{escape(figure.text)}</text>'
    )


def panel(index: int, row: Row, rival: str) -> str:
    assert row.rival
    greatest = max(row.mbgate.value, row.rival.value)
    x, y = MARGIN + index % COLUMNS * PANEL_WIDTH, MARGIN + index // COLUMNS * PANEL_HEIGHT
    return (
        f'<g transform="translate({x} {y})">\n'
        f'<text class="title" y="13">{escape(row.chart_title)}</text>\n'
        f'{bar("mbgate", row.mbgate, greatest, "ours", 24)}\n'
        f'{bar(rival, row.rival, greatest, "rival", 28 + BAR_HEIGHT)}\n'
        "</g>\n"
    )


def draw(results: Results) -> str:
    rows = [row for row in results.rows if row.chart_title and row.rival]
    width = 2 * MARGIN + COLUMNS * PANEL_WIDTH
    height = MARGIN + (len(rows) + COLUMNS - 1) // COLUMNS * PANEL_HEIGHT
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" role="img">\n'
        f"<title>mbgate against {escape(results.rival)}</title>\n"
        f"<style>{STYLE}</style>\n"
        '<rect width="100%" height="100%" rx="6" fill="#fff"/>\n'
        + "".join(panel(index, row, results.rival) for index, row in enumerate(rows))
        + "</svg>\n"
    )
