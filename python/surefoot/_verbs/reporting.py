"""From what the routes found to a result that explains itself."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator

import numpy as np

from surefoot._cells.route import IMPOSSIBLE, UNDEFINED
from surefoot._certificates.grids import box_of
from surefoot._certificates.interface import Outcome
from surefoot._problems.problem import Problem
from surefoot._problems.regions import sample
from surefoot._problems.systems import System
from surefoot._results.choice import NOTHING, choose, lower_of
from surefoot._results.result import Result
from surefoot._support.checks import Array, Mask, show
from surefoot._tubes.blame import blame
from surefoot._tubes.certificate import Tube
from surefoot._verbs.bargaining import SEARCH_SHARE, bargained, remarks
from surefoot._verbs.standing import Answer, Standing

#: The values that a best guess may read: where a start may depend on it, and elsewhere.
_NEEDED_GUESS, _SPARE_GUESS = 4e9, 1e7
#: About how many it reads in a second.
_GUESS_RATE = 3e8


def reported(problem: Problem, system: System, find: Callable[[Problem], Answer]) -> tuple[Result, float]:
    """With what it gave up for a cost. ``system`` is the user's, without any feedback built in."""
    with problem.runtime.share(SEARCH_SHARE if problem.wish and problem.wish.is_stated else 1):
        first = find(problem)
        stop_reason, notes = _explained(problem, first)
    answer, loss = bargained(problem, first)
    (grid, tubes, parts), standing = answer, _standing(problem, answer)
    certificates = [grid.certificate, *(_useful(problem, answer) if tubes else ())]
    certificates += [parts.certificate] if parts else []
    gap = (
        min(own.gap for own in (grid, parts) if own)
        if standing is None
        else max(float(standing.gaps.max()), 0.0)
    )
    notes, starts = notes + remarks(problem.wish, first, answer, loss), problem.at
    if UNDEFINED in notes:
        warnings.warn(UNDEFINED, stacklevel=3)
    if len(getattr(problem.system._plant, "_steps", ())) > len(getattr(system, "_steps", ())):
        # It now knows more of its steps.
        system = problem.system._plant
    result = Result._of(system=system, spec=problem.stated or problem.spec, horizon=problem.horizon)
    result._set(
        gap=gap,
        stop_reason=stop_reason,
        notes=tuple(notes),
        _certificates=tuple(certificates),
        _starts=starts,
    )
    return result, loss


def _standing(problem: Problem, answer: Answer) -> Standing | None:
    """Parts count as a grid."""
    if problem.at is None:
        return None
    standing = Standing.of(problem, answer.grid, answer.tubes)
    if answer.parts is None:
        return standing
    own = Standing.of(problem, answer.parts, None)
    return standing._replace(
        by_grid=np.maximum(standing.by_grid, own.by_grid), upper=np.minimum(standing.upper, own.upper)
    )


def _explained(problem: Problem, answer: Answer) -> tuple[str, list[str]]:
    """Why the search ended, and the notes. It also fills the blanks of the grid's policy."""
    (grid, tubes, parts), runtime, starts = answer, problem.runtime, problem.at
    standing = None if starts is None else Standing.of(problem, grid, tubes)
    is_needed = _cannot_serve(problem, grid) if standing is None else standing.gaps.max() > 0.5
    is_needed = is_needed and not (parts and parts.gap < 0.5)
    work = min(_NEEDED_GUESS if is_needed else 0, _GUESS_RATE * (runtime.seconds_left or np.inf))
    grid.certificate.guessed(runtime, max(work, _SPARE_GUESS))

    gap, stop_reason, notes = grid.gap, grid.stop_reason, [*grid.notes]
    if standing is None:
        if is_needed:
            advice = "Give at, the states that runs start from: a tube from there needs no grid."
            notes.insert(max(len(notes) - 1, 0), advice)
    elif tubes is not None:
        gap, has_tubes = max(float(standing.gaps.max()), 0.0), bool(_useful(problem, answer))
        if gap <= problem.gap:
            stop_reason = "gap met"
        elif runtime.is_late or (tubes.is_cut_short and runtime.limit is not None):
            stop_reason = "time limit"
        elif tubes.is_cut_short and stop_reason == "stalled" and has_tubes:
            stop_reason = "work budget"
        notes = [*_on_tubes(problem, answer, standing, has_tubes)]
    if parts is not None and parts.gap < gap:
        stop_reason, notes = parts.stop_reason, [*parts.notes]
    if starts is not None and (standing := _standing(problem, answer)):
        notes = [*_on_starts(problem, starts, standing, notes), *notes]
        if not problem.system._state_box._contains(starts).all():
            notes.append("A state in at lies outside states, where every run fails.")
    return stop_reason, notes


def _cannot_serve(problem: Problem, grid: Outcome) -> bool:
    """Whether the mean gap is wide, and wider than the mean lower bound."""
    P, offset = grid.certificate.lift
    points = sample(box_of(grid.certificate.edges), 1000, np.random.default_rng(0))
    return bool(grid.gap > max(problem.gap, grid.certificate.lower_at(points @ P.T + offset).mean()))


def _useful(problem: Problem, answer: Answer) -> list[Tube]:
    """The tubes that beat the grid and any parts at some start, by their proofs or else as a guess."""
    assert answer.tubes is not None and problem.at is not None
    rivals = [own.certificate for own in (answer.grid, answer.parts) if own]
    ahead = answer.tubes.lower > lower_of(rivals, problem.at)
    return [
        tube
        for at, tube in enumerate(answer.tubes.found)
        if (answer.tubes.owners[ahead] == at).any()
        or choose([*rivals, tube], tube.path[0])[:2] == (len(rivals), 0.0)
    ]


def _on_tubes(problem: Problem, answer: Answer, standing: Standing, has_tubes: bool) -> Iterator[str]:
    """The notes of a result for which tubes were sought. A grid that decides nothing has no say."""
    (grid, tubes, _), worst = answer, int(standing.gaps.argmax())
    assert tubes is not None and problem.at is not None
    start, is_open = problem.at[worst], not standing.is_met
    if has_tubes and not (is_open and standing.by_grid[worst] >= standing.by_tubes[worst]):
        if is_open:
            yield blame(tubes.found[tubes.owners[worst]])
            if standing.upper[worst] > 1 - 1e-6:
                yield "The upper bound is 1, as tubes prove none, and no grid was fine enough for one."
        yield from (note for note in grid.notes if note == UNDEFINED)
        yield "The tubes prove their bounds near the states in at. For another start, add it there."
        return
    if is_open and tubes.is_cut_short and problem.runtime.limit is not None:
        yield "The time limit cut the search for tubes short."
    if is_open and standing.by_grid[worst] < NOTHING:
        own = [tube for tube in tubes.found if np.array_equal(tube.path[0], start)]
        if own:
            yield blame(own[0])
        elif tubes.is_cut_short and len(problem.at) > 1:
            yield f"The search for tubes did not reach {show(start)}: give fewer starts."
        elif problem.system._m == 0:
            yield f"There is no tube from {show(start)}, as the run without noise does not satisfy the task."
        else:
            yield f"No tube from {show(start)} was found."
    yield from grid.notes


def _on_starts(problem: Problem, starts: Array, standing: Standing, notes: list[str]) -> Iterator[str]:
    def listed(which: Mask) -> str:
        others = int(which.sum()) - 1
        return show(starts[which][0]) + (f" and {others:,} more of the states in at" if others else "")

    is_inside = problem.system._state_box._contains(starts)
    is_lost = is_inside & (standing.upper < NOTHING)
    is_unproven = is_inside & ~is_lost & (standing.upper - standing.gaps < NOTHING)
    if is_lost.any() and IMPOSSIBLE not in notes:
        yield f"There is no guarantee from {listed(is_lost)}: by the upper bound, runs from there fail."
    if is_unproven.any():
        guess = ", and the controller is a best guess" if problem.system._m else ""
        yield f"There is no guarantee from {listed(is_unproven)}: the lower bound is 0 there{guess}."
