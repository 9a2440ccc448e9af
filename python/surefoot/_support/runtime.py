"""What a long call needs around it: threads, memory, a deadline and a progress report."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from surefoot._core import TooLargeError
from surefoot._support import cgroups, checks

#: Seconds before a progress bar appears.
_DELAY = 2.0
#: Work that may be dropped is dropped at this multiple of the time limit.
_GRACE = 1.01


class LateError(Exception):
    """See `Runtime.cutoff`."""


class Progress(NamedTuple):
    """What a ``progress`` callback receives: after each stage, and about 20 times a second."""

    stage: str
    #: Backups, or simulated runs, done in this stage.
    steps: int
    seconds: float


ProgressOption = bool | Callable[[Progress], object] | None


def available_memory() -> int:
    """The bytes that a computation may take, within the limits of the machine and the process."""
    import psutil

    free = psutil.virtual_memory().available
    if sys.platform == "linux":
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        used = psutil.Process().memory_info()
        if limit != resource.RLIM_INFINITY:
            # Threads take address space for their stacks and heaps.
            free = min(free, max(limit - used.vms - 250_000_000, (limit - used.vms) // 4))
        free = min(free, cgroups.room())
    return max(int(0.9 * free), 0)


def require_memory(size: float, purpose: str, remedy: str) -> None:
    if size > 1e7 and size > (free := available_memory()):
        raise TooLargeError(
            f"{purpose} needs about {size / 1e9:,.1f} GB of memory and {free / 1e9:.1f} GB is available: "
            f"{remedy}"
        )


def _is_watched() -> bool:
    """Whether a person sees the output: a terminal or a notebook."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())


class Runtime:
    """The core reads ``threads``, ``memory`` and ``report``. Use it in a ``with`` block."""

    def __init__(self, threads: Any = None, progress: ProgressOption = False, time_limit: Any = None) -> None:
        if not (progress is None or isinstance(progress, bool) or callable(progress)):
            raise TypeError(
                f"progress must be None, True, False or a function, not {checks.describe(progress)}"
            )
        self.threads = 0 if threads is None else checks.whole("threads", threads, 1, 1024)
        self.stage = ""
        #: What the user's callback raised. It must reach the user, whatever its type.
        self.callback_error: Exception | None = None
        self._progress = progress
        self.limit = None if time_limit is None else checks.number("time_limit", time_limit)
        self._start = time.monotonic()
        self._bar: Any = None
        self._is_cutting = False

    @property
    def memory(self) -> int:
        return available_memory()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._start

    @property
    def seconds_left(self) -> float | None:
        return None if self.limit is None else self.limit - self.seconds

    @property
    def is_late(self) -> bool:
        return self.limit is not None and self.seconds >= self.limit

    @contextlib.contextmanager
    def cutoff(self) -> Iterator[None]:
        """Work in this block raises `LateError` once the time limit is past, even within a step."""
        before, self._is_cutting = self._is_cutting, True
        try:
            yield
        finally:
            self._is_cutting = before

    @contextlib.contextmanager
    def share(self, share: float) -> Iterator[None]:
        """Work in this block gets this share of the time that is left."""
        before = self.limit
        self.limit = None if before is None else min(before, self.seconds + share * (before - self.seconds))
        try:
            yield
        finally:
            self.limit = before

    def report(self, steps: int) -> None:
        if self._is_cutting and self.limit is not None and self.seconds > _GRACE * self.limit:
            raise LateError
        if callable(self._progress):
            try:
                self._progress(Progress(self.stage, steps, self.seconds))
            except Exception as error:
                self.callback_error = error
                raise
        elif sys.stderr and (
            self._progress or (self._progress is None and self.seconds > _DELAY and _is_watched())
        ):
            if self._bar is None:
                from tqdm import tqdm

                self._bar = tqdm(
                    bar_format="{desc}: step {n_fmt} [{elapsed}]",
                    desc=self.stage,
                    leave=False,
                    miniters=0,
                    mininterval=0.25,
                )
            self._bar.set_description_str(self.stage, refresh=False)
            self._bar.update(steps - self._bar.n)

    def __enter__(self) -> Runtime:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
