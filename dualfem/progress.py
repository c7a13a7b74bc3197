"""One line that tells how far a run is. The layers above report to whichever line is active."""

from __future__ import annotations

import logging
import math
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

logger = logging.getLogger("dualfem")

# Seconds until the line shows by itself, between its renewals, and between lines in a file.
_DELAY, _TICK, _LOG_TICK = 1.0, 0.2, 10.0
_FORMAT = "{percentage:3.0f}%|{bar:10}| {elapsed}, {remaining} left | {desc}"

_active: ContextVar[Progress | None] = ContextVar("progress", default=None)


def in_notebook() -> bool:
    """Whether a Jupyter kernel runs this."""
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


class Progress:
    """The progress of one run of some `steps`. Within another, it is `wanted` if that is."""

    def __init__(self, wanted: bool | None, rank: int, steps: int = 1, rtol: float = 0.0) -> None:
        self._outer = outer = _active.get()
        self._wanted: bool | None = outer._wanted if outer and wanted is None else wanted
        self._rank, self._steps, self._rtol, self._done = rank, steps, rtol, -1
        self._start = time.monotonic()
        self._since: float = outer._since if outer else self._start
        self._lock, self._written = threading.Lock(), -math.inf
        self._printer: Callable[[str], None] | None = None
        self._is_live = in_notebook() or (sys.stderr is not None and sys.stderr.isatty())
        self._is_on = not rank and (self._is_live if self._wanted is None else self._wanted)

    @contextmanager
    def step(self, label: str = "") -> Iterator[None]:
        """Show the next step. The line is gone again before the user's code prints."""
        self._label: str = ", ".join(
            filter(None, [self._outer._label if self._outer else "", label])
        )
        self._done, self._share, self._stage = self._done + 1, 0.0, "starting"
        self._part: tuple[float, float] | None = None
        self._first: float | None = None
        self._residual: float | None = None
        token, stop = _active.set(self), threading.Event()
        ticker = threading.Thread(target=self._tick, args=(stop,), daemon=True)
        if self._is_on:
            ticker.start()
        try:
            yield
            self._share = 1.0
            self._show(is_last=self._done + 1 == self._steps)
        finally:
            _active.reset(token)
            stop.set()
            if self._is_on:
                ticker.join()
            self._hide()

    @contextmanager
    def around(self, label: str) -> Iterator[None]:
        """Label the runs within a block, which have their own steps."""
        self._label, token = label, _active.set(self)
        self._done, self._stage = -1, ""
        try:
            yield
        finally:
            _active.reset(token)

    def _tick(self, stop: threading.Event) -> None:
        while not stop.wait(_TICK):
            self._show()

    def _note(self, stage: str, residual: float | None, is_outer: bool) -> None:
        if self._done < 0 or (self._part is not None and not is_outer):
            return
        self._stage, self._residual = stage, residual
        if residual is not None and 0 < self._rtol < residual < math.inf:
            # The digits gained are the measure of the way.
            self._first = max(self._first or 1.0, residual)
            begin, length = self._part or (0.0, 1.0)
            digits = math.log(self._first / residual) / math.log(self._first / self._rtol)
            self._share = max(self._share, begin + length * digits)
        self._show()

    def _show(self, is_last: bool = False) -> None:
        now = time.monotonic()
        if not self._is_on or (self._wanted is None and now - self._since < _DELAY):
            return
        with self._lock:
            if not is_last and now - self._written < (_TICK / 2 if self._is_live else _LOG_TICK):
                return
            from tqdm import tqdm

            residual = "" if self._residual is None else f"residual {self._residual:.1e}"
            text = ", ".join(filter(None, [self._label, residual, self._stage]))
            done, elapsed = self._done + self._share, now - self._start
            line = tqdm.format_meter(
                done, self._steps, elapsed, None, text, " #", bar_format=_FORMAT
            )
            self._written = now
            if self._is_live:
                self._printer = self._printer or tqdm.status_printer(sys.stderr)
                self._printer(line[: shutil.get_terminal_size((120, 0)).columns - 1])
            else:
                print(line, file=sys.stderr, flush=True)

    def _hide(self) -> None:
        with self._lock:
            if self._printer is not None:
                self._printer("")
                self._printer, self._written = None, -math.inf
                print(end="\r", file=sys.stderr, flush=True)


def note(stage: str, residual: float | None = None, is_outer: bool = False) -> None:
    """Tell what is going on. Within a `part`, the line shows only the outer iteration."""
    progress = _active.get()
    if progress is None or not progress._rank:
        logger.info(stage if residual is None else f"{stage}, residual {residual:.1e}")
    if progress is not None:
        progress._note(stage, residual, is_outer)


def part(begin: float, length: float) -> None:
    """Tell that an outer iteration now tries for this share of the step."""
    if (progress := _active.get()) is not None:
        progress._part, progress._first, progress._share = (begin, length), None, begin


def make_room() -> None:
    """Take the line away, so that other text can be printed."""
    if (progress := _active.get()) is not None:
        progress._hide()
