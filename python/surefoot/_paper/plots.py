"""Plots of the paper's solutions and curves."""

from __future__ import annotations

from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from surefoot._certificates import grids
from surefoot._certificates.slices import PROBABILITY, Slice, new_axes, numbered
from surefoot._paper.finite.analysis import BoundCurves
from surefoot._paper.finite.models import GridModel
from surefoot._paper.finite.operators import Solution
from surefoot._paper.relations.relation import Tradeoff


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


def solution(solution: Solution, ax: Axes | None, at: Any, axes: Any) -> Axes:
    model, label = solution.model, f"{solution.bound} bound"
    if isinstance(model, GridModel):
        view = Slice(
            model.edges, at, axes, numbered("reduced x" if model.reduction else "x", len(model.edges))
        )
        ax = new_axes(ax)
        view.draw(ax, solution.probability[grids.index_of(model.edges, view.points.T)], label, **PROBABILITY)
        view.draw_regions(ax, solution.spec, model.system.C)
    else:
        ax = new_axes(ax)
        ax.plot(solution.probability, ".")
        ax.set(xlabel="state", ylabel=label)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return ax
