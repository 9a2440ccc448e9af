"""Threads, processes, interrupts and progress."""

import _thread
import io
import multiprocessing
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from dask.distributed import Client, LocalCluster

import surefoot as sf
from surefoot._support import runtime

from ..helpers import line, reach
from ..saved import KINDS, behaviour


def design(std, threads=None):
    system = sf.LinearSystem(
        [[0.9, 0.1], [0, 0.8]],
        [0, 1],
        noise=sf.Gaussian(std=std),
        states=sf.Box([-3, -3], 3),
        inputs=sf.Box(-1, 1),
    )
    return sf.synthesize(system, reach([1, -1], [2, 1]), cells=120, horizon=8, threads=threads)


def wins(seed, result):
    return int(result.simulate([0, 0], runs=50_000, seed=seed).satisfied.sum())


def equal(a, b):
    return all(
        np.array_equal(getattr(a, name), getattr(b, name))
        for name in ("lower_values", "upper_values", "policy")
    )


def test_results_do_not_depend_on_the_threads():
    one, three = design(0.3, 1), design(0.3, 3)
    assert equal(one, three)
    assert np.array_equal(*(one.simulate([0, 0], seed=1, threads=threads).lengths for threads in (1, 3)))
    case = sf.examples.load("carpark2d")
    assert equal(*(sf.synthesize(case.system, case.spec, gap=0.5, threads=threads) for threads in (1, 3)))


def test_calls_from_several_threads():
    stds = [0.2, 0.3, 0.4, 0.5]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(design, stds))
        counts = list(pool.map(wins, range(4), [results[0]] * 4))
    assert all(map(equal, results, map(design, stds))) and counts == [
        wins(seed, results[0]) for seed in range(4)
    ]


@pytest.mark.parametrize("name", KINDS)
def test_results_and_running_controllers_pickle(name):
    result = KINDS[name]()
    controller, x = result.controller(), np.zeros(result.system.C.shape[1])
    controller(x)
    runs = result.simulate(x, runs=5)
    copy, twin, again = pickle.loads(pickle.dumps((result, controller, runs)))
    assert behaviour(copy) == behaviour(result) and not copy.actions.flags.writeable
    assert twin(x + 0.3) == controller(x + 0.3) and np.array_equal(again.states, runs.states)


def test_the_papers_objects_pickle():
    model, finite = sf.abstract(line(), cells=20, actions=3), sf.FiniteModel([[1]], [0])
    things = [
        sf.solve(model, reach()),
        sf.solve(finite, reach()),
        sf.tradeoff(model, deltas=0),
        sf.hitting_times(model, reach()),
    ]
    things += [sf.bound_curves(model, reach(), 0, horizon=2, delta=0.1), sf.examples.load("vanderpol")]
    assert list(map(repr, pickle.loads(pickle.dumps(things)))) == list(map(repr, things))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("method", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
def test_processes_after_a_first_solve(method):
    first = design(0.3)
    with multiprocessing.get_context(method).Pool(1) as pool:
        assert equal(pool.apply_async(design, [0.3]).get(120), first)


def test_a_sweep_and_a_monte_carlo_on_dask():
    stds = [0.2, 0.3, 0.4]
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster) as client,
    ):
        futures = client.map(design, stds)
        counts = client.gather(client.map(wins, range(8), result=futures[0]))
        results = client.gather(futures)
    assert all(map(equal, results, map(design, stds))) and counts == [
        wins(seed, results[0]) for seed in range(8)
    ]


def test_an_interrupt_stops_the_work_and_leaves_the_library_usable():
    case, started = sf.examples.load("vanderpol"), threading.Event()
    threading.Thread(target=lambda: started.wait() and _thread.interrupt_main(), daemon=True).start()
    stages = []
    with pytest.raises(KeyboardInterrupt):
        sf.synthesize(
            case.system, case.spec, cells=1500, progress=lambda report: (stages.append(report), started.set())
        )
    assert all("lower" in report.stage and report.steps < 50 for report in stages)
    assert design(0.3).lower([1.5, 0]) == 1


def test_a_callback_sees_each_stage_and_may_stop_the_work():
    seen = []
    sf.synthesize(line(), reach(), cells=20, progress=seen.append)
    assert {report.stage for report in seen} == {"lower bound on 20 cells", "upper bound on 20 cells"}
    with pytest.raises(ZeroDivisionError):
        sf.synthesize(line(), reach(), cells=20, progress=lambda _: 1 / 0)


@pytest.mark.parametrize(
    ("terminal", "delay", "visible"), [(True, 0, True), (False, 0, False), (True, 1e6, False)]
)
def test_the_bar_shows_only_to_people_who_wait(terminal, delay, visible, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(runtime, "_DELAY", delay)
    sf.synthesize(line(), reach(), cells=20)
    assert ("lower bound" in stream.getvalue()) == visible


def test_importing_loads_neither_matplotlib_nor_scipy():
    script = "import sys, surefoot; print({'matplotlib', 'scipy', 'tqdm', 'clarabel'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_progress_without_a_terminal(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert sf.synthesize(line(), reach(), cells=20, progress=True).upper(0) > 0


def test_a_grid_whose_lattice_does_not_fit_is_refused_at_once(monkeypatch):
    case, stages = sf.examples.load("carpark2d"), []
    monkeypatch.setattr(runtime, "available_memory", lambda: 150e6)
    with pytest.raises(ValueError, match="this grid needs"):
        sf.synthesize(case.system, case.spec, cells=1000, progress=stages.append)
    assert not stages


def test_a_round_that_passes_the_time_limit_is_dropped(monkeypatch):
    """The clock jumps as the second grid begins."""
    grids = []

    def seconds(clock):
        grids.extend(clock.stage.split(" on ")[1:])
        return 11.0 if len(set(grids)) > 1 else 0.001 + 1e-6 * len(grids)

    monkeypatch.setattr(runtime.Runtime, "seconds", property(seconds))
    case = sf.examples.load("vanderpol")
    result = sf.synthesize(case.system, case.spec, time_limit=10)
    assert result.stop_reason == "time limit" and np.prod(result.cells) < 3000 and len(set(grids)) == 2
