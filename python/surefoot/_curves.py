"""Plots of the paper's curves."""

from __future__ import annotations

from matplotlib.axes import Axes

from ._analysis import BoundCurves
from ._relation import Tradeoff
from ._slices import new_axes


def tradeoff(curve: Tradeoff, ax: Axes | None) -> Axes:
    ax = new_axes(ax)
    ax.plot(curve.epsilon, curve.delta, "o-", clip_on=False)
    if (positive := curve.delta[curve.delta > 0]).size:
        ax.set_yscale("symlog", linthresh=positive.min(), linscale=0.5)
        ax.set_ylim(0, 2 * positive.max())
    ax.set(xlabel="epsilon (output deviation)", ylabel="delta (probability deviation per step)")
    return ax


def bounds(curves: BoundCurves, ax: Axes | None) -> Axes:
    ax = new_axes(ax)
    ax.plot(curves.horizons, curves.nominal, color="C0", label="on the model")
    ax.plot(curves.horizons, curves.robust, color="black", label="robust and optimistic operators")
    ax.plot(curves.horizons, curves.optimistic, color="black")
    ax.plot(curves.horizons, curves.linear_lower, color="C3", label="charging 1 - (1 - delta)^N")
    ax.plot(curves.horizons, curves.linear_upper, color="C3")
    ax.plot(curves.horizons, curves.hitting, "--", color="C2", label="hitting-time theorem")
    ax.axhline(curves.absorbing_bound, linestyle=":", color="C2", label="its corollary, for no horizon")
    ax.set(xlabel="horizon N", ylabel="probability of success", ylim=(-0.02, 1.02))
    ax.legend()
    return ax
