"""Plots of a study's regret and mean squared error."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib import colormaps, rc_context, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .epochs import Results
from .results import format_figure
from .summary import Result

_TITLES = {"regret": "Regret: expected profit lost", "mse": "Mean squared error of the lift"}
_STYLE = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "text.parse_math": False,
}
_OURS = "bidlift"


def write_plots(results: Results, folder: Path, caption: str) -> None:
    """Writes regret.png and mse.png: for each case, the curve over rounds and the final figure."""
    methods = dict.fromkeys(method for case in results.values() for method in case)
    palette = colormaps["tab10"]
    colours = {m: "black" if m == _OURS else palette(n % 10) for n, m in enumerate(methods)}
    for name, title in _TITLES.items():
        with rc_context(_STYLE):  # type: ignore[arg-type]
            figure = Figure(figsize=(10, 1 + 3.2 * len(results)), layout="constrained")
            figure.suptitle(f"{title} ({caption})", fontweight="bold")
            grid = figure.subplots(len(results), 2, squeeze=False, width_ratios=(3, 2))
            for (curves, final), (case, scored) in zip(grid, results.items(), strict=True):
                known = {m: r for m, r in scored.items() if getattr(r, name) is not None}
                _draw_curves(curves, known, name, colours)
                _draw_final(final, known, name, colours)
                curves.set_title(f"{case}: round by round")
            figure.savefig(folder / f"{name}.png", dpi=130)


def _draw_curves(axes: Axes, scored: Mapping[str, Result], name: str, colours: Mapping) -> None:
    for method, result in scored.items():
        curve = np.array(getattr(result, f"{name}_by_round"), dtype=float)
        axes.plot(
            np.arange(1, len(curve) + 1),
            curve,
            color=colours[method],
            linewidth=2.4 if method == _OURS else 1.4,
            # A method that saw the logs only at their end has a single point.
            marker="o",
            markersize=4,
            markevery=[-1],
        )
    if name == "mse" and any(result.mse for result in scored.values()):
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_minor_formatter(ticker.NullFormatter())
    axes.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
    axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    axes.set_xlim(left=0)
    axes.set_xlabel("round")
    axes.grid(axis="y", alpha=0.25)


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
