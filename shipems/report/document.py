"""Puts tables and charts into one HTML file that needs nothing else."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources
from pathlib import Path

from plotly.offline import get_plotlyjs

from shipems.output_file import write_file
from shipems.report.style import Chart

# Whatever a name in a user's file holds, the page can fetch and send nothing.
POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"


def _row_html(row: Sequence[str]) -> str:
    cells = "".join(f"<td>{escape(cell)}</td>" for cell in row[1:])
    return f'<tr><th scope="row">{escape(row[0])}</th>{cells}</tr>'


def table_html(rows: Sequence[Sequence[str]], css_class: str = "") -> str:
    head = "".join(f'<th scope="col">{escape(cell)}</th>' for cell in rows[0])
    body = "".join(map(_row_html, rows[1:]))
    return f'<table class="{css_class}"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'


def chart_html(chart: Chart) -> str:
    # Written as an escape, "<" cannot end the script element that holds the data.
    data = chart.figure.to_json().replace("<", "\\u003c")
    owner = "" if chart.run is None else f' data-run="{chart.run}"'
    return (
        f"<section{owner}><h2>{escape(chart.title)} <small>{escape(chart.note)}</small></h2>"
        f'<div class="chart{" over-time" if chart.over_time else ""}" '
        f'style="height:{chart.figure.layout.height}px"></div>'
        f'<script type="application/json">{data}</script></section>'
    )


def write_document(title: str, parts: Iterable[str], path: Path, force: bool) -> None:
    """`title` is plain text, and `parts` are HTML."""
    assets = resources.files("shipems.report")
    style, script = (assets.joinpath(name).read_text("utf-8") for name in ("page.css", "page.js"))
    body = "\n".join(parts)
    page = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{style}</style></head>\n"
        f"<body><h1>{escape(title)}</h1><noscript>The charts need JavaScript.</noscript>\n{body}\n"
        f"<script>{get_plotlyjs()}</script>\n<script>{script}</script></body></html>\n"
    )
    write_file(path, page, force)
