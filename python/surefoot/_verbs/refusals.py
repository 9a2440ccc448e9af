"""Which routes can take a problem, and what to say where none can."""

from __future__ import annotations

from surefoot._cells import bounds, branching, slopes
from surefoot._problems.problem import Problem
from surefoot._tubes import model

#: Beyond this many states, no grid is started.
MAX_STATES = 10


def of_tubes(problem: Problem) -> str | None:
    return model.refusal(problem.system)


def of_cells(problem: Problem, is_given: bool = False) -> str | None:
    system = problem.system
    if system.sensor:
        return "a grid cannot prove a controller that has a sensor"
    if bounds.can_serve(system):
        return (
            f"{system._n} states are too many for a grid" if system._n > MAX_STATES and not is_given else None
        )
    if system._n > slopes.MAX_STATES:
        parts = {
            "disturbances": system.disturbances,
            "periodic": system.periodic,
            "integer": system.integer,
            "t": system._motion[1:],
        }
        part = next((name for name, has in parts.items() if has), "this noise")
        return f"{system._n} states are too many for a grid with {part}, which takes {slopes.MAX_STATES}"
    return branching.refusal(system)


def require_cells(problem: Problem, *reasons: str, is_given: bool = False) -> None:
    if (cause := of_cells(problem, is_given)) is None:
        return
    if other := of_tubes(problem):
        raise ValueError(f"{cause}, and {other}: give a Box of inputs and at, so that tubes can serve")
    remedy = (
        "give at, the states that runs start from"
        if problem.at is None
        else "leave out route, cells and actions"
    )
    raise ValueError(" ".join([f"{cause}: {remedy}, so that tubes can serve.", *reasons]))


def require_tubes(problem: Problem) -> None:
    if cause := of_tubes(problem):
        raise ValueError(f"route='tube' cannot serve, as {cause}: leave route out")
