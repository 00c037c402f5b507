"""Plots of a study's regret and mean squared error."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib import colormaps, rc_context, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .epochs import Results
from .results import format_figure
from .summary import OURS, Curve, Result

_TITLES = {"regret": "Regret: expected profit lost", "mse": "Mean squared error of the lift"}
_STYLE = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "text.parse_math": False,
}
_PANELS_IN_ROW = 4


def write_plots(results: Results, folder: Path, caption: str) -> None:
    """Writes regret.png and mse.png, and for the first case each of them by context as well."""
    methods = dict.fromkeys(method for case in results.values() for method in case)
    palette = colormaps["tab10"]
    colours = {m: "black" if m == OURS else palette(n % 10) for n, m in enumerate(methods)}
    case, scored = next(iter(results.items()))
    for name, title in _TITLES.items():
        with rc_context(_STYLE):  # type: ignore[arg-type]
            overall = _overall(results, name, colours)
            overall.suptitle(f"{title} ({caption})", fontweight="bold")
            overall.savefig(folder / f"{name}.png", dpi=130)
            by_context = _by_context(scored, name, colours)
            by_context.suptitle(f"{title}, by context ({case}, {caption})", fontweight="bold")
            by_context.savefig(folder / f"{name}_by_context.png", dpi=130)


def _overall(results: Results, name: str, colours: Mapping) -> Figure:
    """For each case, the curve over rounds and the final figure."""
    figure = Figure(figsize=(10, 1 + 3.2 * len(results)), layout="constrained")
    grid = figure.subplots(len(results), 2, squeeze=False, width_ratios=(3, 2))
    for (curves, final), (case, scored) in zip(grid, results.items(), strict=True):
        known = {m: r for m, r in scored.items() if getattr(r, name) is not None}
        by_round = {m: getattr(r, f"{name}_by_round") for m, r in known.items()}
        _draw_curves(curves, by_round, name, colours)
        _draw_final(final, known, name, colours)
        curves.set_title(f"{case}: round by round")
    return figure


def _by_context(scored: Mapping[str, Result], name: str, colours: Mapping) -> Figure:
    """A panel for each context that has curves, under one legend."""
    panels: dict[str, dict[str, Curve]] = {}
    for method, result in scored.items():
        for context, curve in getattr(result, f"{name}_by_context").items():
            if curve[-1] is not None:
                panels.setdefault(context, {})[method] = curve
    rows = math.ceil(len(panels) / _PANELS_IN_ROW)
    figure = Figure(figsize=(12, 1.2 + 2.4 * rows), layout="constrained")
    if not panels:
        figure.text(0.5, 0.4, "This study has no such figure for single contexts.", ha="center")
        return figure
    for number, (context, curves) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, min(len(panels), _PANELS_IN_ROW), number)
        _draw_curves(axes, curves, name, colours)
        axes.set_title(context)
    lines = {str(line.get_label()): line for axes in figure.axes for line in axes.lines}
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=7, frameon=False)
    return figure


def _draw_curves(axes: Axes, curves: Mapping[str, Curve], name: str, colours: Mapping) -> None:
    for method, curve in curves.items():
        axes.plot(
            np.arange(1, len(curve) + 1),
            np.array(curve, dtype=float),
            label=method,
            color=colours[method],
            linewidth=2.4 if method == OURS else 1.4,
            # A method that saw the logs only at their end has a single point.
            marker="o",
            markersize=4,
            markevery=[-1],
        )
    if name == "mse" and any(curve[-1] for curve in curves.values()):
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=_log_ticks(axes)))
        axes.yaxis.set_minor_formatter(ticker.NullFormatter())
    axes.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
    axes.xaxis.set_major_locator(ticker.MaxNLocator("auto", steps=(1, 2, 5, 10), integer=True))
    axes.set_xlim(left=0)
    axes.set_xlabel("round")
    axes.grid(axis="y", alpha=0.25)


def _log_ticks(axes: Axes) -> tuple[float, ...]:
    """Whole powers of ten alone, where more would crowd the axis."""
    low, high = axes.get_ylim()
    return (1,) if high > 300 * low else (1, 2, 5)


def _draw_final(axes: Axes, scored: Mapping[str, Result], name: str, colours: Mapping) -> None:
    ranked = sorted(scored, key=lambda method: -getattr(scored[method], name))
    values = [getattr(scored[method], name) for method in ranked]
    errors = [getattr(scored[method], f"{name}_se") or 0 for method in ranked]
    bars = axes.barh(ranked, values, xerr=errors, color=[colours[m] for m in ranked], ecolor="grey")
    axes.bar_label(bars, [format_figure(name, value) for value in values], padding=4)
    axes.set_title("at the end, ± one standard error")
    axes.margins(x=0.2)
    axes.xaxis.set_visible(False)
    axes.spines["bottom"].set_visible(False)
