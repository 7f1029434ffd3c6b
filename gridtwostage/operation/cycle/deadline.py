"""A limit on a whole command's time, which holds even while modules load or kernels compile."""

import math
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# The last words and the end of the process must fit within the deadline too.
_EXIT_SECONDS = 0.15


class Deadline:
    def __init__(self, seconds: float | None) -> None:
        # The processor time used so far stands for the interpreter's start-up.
        self.began = time.monotonic() - min(time.process_time(), 0.5)
        self.seconds = math.inf if seconds is None else seconds
        self._final, self._spared = threading.Lock(), False

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.began

    @property
    def remaining(self) -> float:
        return self.seconds - self.elapsed

    @contextmanager
    def enforced(self, last_words: Callable[[], None]) -> Iterator[None]:
        """At the deadline, unless `spare` came first, the process ends with exit code 1."""

        def expire() -> None:
            with self._final:
                if not self._spared:
                    try:
                        last_words()
                    finally:
                        # An exception could not reach the main thread inside the compiler or a solver.
                        os._exit(1)

        timer = threading.Timer(min(max(self.remaining - _EXIT_SECONDS, 0), 1e6), expire)
        timer.daemon = True
        if self.seconds < math.inf:
            timer.start()
        try:
            yield
        finally:
            self.spare()
            timer.cancel()

    def spare(self) -> None:
        """The work is done, and only publishing is left."""
        with self._final:
            self._spared = True
