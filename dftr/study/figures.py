"""The look of the book's figures."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from dftr._types import Function

COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
"""Okabe and Ito's palette, which colour-blind readers can tell apart."""
# Line styles differ too, so that colour is never the only cue.
DASHES = ["-", "--", "-.", ":", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 2)), (0, (8, 3))]


def use_style() -> None:
    """Give all later Matplotlib figures the book's style."""
    plt.rcParams.update(
        {
            "figure.figsize": (7.0, 3.4),
            "figure.dpi": 120,
            "figure.facecolor": "white",  # opaque, so that it reads on a dark page too
            "figure.constrained_layout.use": True,
            "font.size": 9.5,
            "axes.titlesize": 10,
            "axes.prop_cycle": plt.cycler(color=COLOURS, linestyle=DASHES),
            "axes.spines.top": False,
            "axes.spines.right": False,
            "grid.color": "#e6e6e6",
            "legend.frameon": False,
            "legend.fontsize": 8.5,
            "lines.linewidth": 1.6,
            "lines.markersize": 4,
            "image.cmap": "cividis",
        }
    )


def draw_contours(
    ax: Axes, fun: Function, xlim: Sequence[float], ylim: Sequence[float], **style: Any
) -> None:
    """Draw level curves of a function of two variables as a quiet background.

    Parameters
    ----------
    ax : Axes
        Where to draw.
    fun : callable
        The function.
    xlim, ylim : pair of float
        The window.
    **style
        Passed to `matplotlib.axes.Axes.contour`. The default levels crowd towards the minimum.
    """
    xs, ys = (np.linspace(low, high, 90) for low, high in (xlim, ylim))
    values = np.array([[fun(np.array([x, y])) for x in xs] for y in ys])
    levels = np.unique(np.nanquantile(values, np.linspace(0.06, 0.98, 12) ** 2))
    quiet: dict[str, Any] = {"colors": "#b8b8b8", "linewidths": 0.7, "linestyles": "-"}
    quiet["levels"] = levels
    ax.contour(xs, ys, values, **quiet | style)
    ax.set(xlim=xlim, ylim=ylim, xlabel="$x_1$", ylabel="$x_2$")
