"""How every chart looks, and how users' names are kept as text in it."""

import html
from dataclasses import dataclass
from typing import Any

import plotly.graph_objects as go

# Okabe and Ito's colours come first: they stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#882255")
DASHES = ("solid", "dot", "dash", "dashdot")
GREY, RED = "#8a929b", "#b3261e"
LABEL_CHARACTERS = 32
TIME_TITLE = "time (s)"


@dataclass(frozen=True)
class Chart:
    """A figure under a heading. The heading and note are plain text."""

    title: str
    figure: Any
    note: str = ""
    # Its x axis is the plant's clock, and zooms with the others that are.
    over_time: bool = True
    # The number of the one run that it shows, if several are overlaid.
    run: int | None = None


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def literal(text: str) -> str:
    """plotly reads tags and entities in labels, links among them."""
    return html.escape(text, quote=False)


def shortened(text: str) -> str:
    """A literal label that fits a margin. Both ends are kept, since either may tell two names apart."""
    half = LABEL_CHARACTERS // 2
    return literal(text if len(text) <= LABEL_CHARACTERS else f"{text[: half - 1]}…{text[-half:]}")


def new_figure(x_title: str, y_title: str, height: int = 230) -> Any:
    axis = {"gridcolor": "#e8ebee", "zerolinecolor": "#c5cbd2", "linecolor": "#c5cbd2", "showline": True}
    return go.Figure(
        layout={
            "template": "none",
            "height": height,
            "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#1f2933"},
            # Fixed margins keep the time axes of all the charts in line.
            "margin": {"l": 150, "r": 220, "t": 22, "b": 40, "autoexpand": False},
            "xaxis": axis | {"title": {"text": x_title, "standoff": 6}, "zeroline": False},
            "yaxis": axis | {"title": {"text": y_title, "standoff": 8}},
            "legend": {"x": 1.01, "y": 1, "tracegroupgap": 2},
            "showlegend": True,
            "hoverlabel": {"namelength": -1},
        }
    )


def add_level(figure: Any, level: float, text: str) -> None:
    """A labelled limit across the chart."""
    line = {"color": RED, "width": 1, "dash": "dash"}
    figure.add_shape(type="line", xref="paper", x0=0, x1=1, y0=level, y1=level, line=line)
    figure.update_shapes(selector=-1, name=text, showlegend=True)
