"""Turning a signal, or the death of the process that started a job, into an orderly stop."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager

# The last three are what schedulers send before a limit.
_SIGNALS = ("SIGTERM", "SIGINT", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGXCPU")
_parents = [os.getppid()]
os.register_at_fork(after_in_child=lambda: _parents.append(os.getppid()))


class Stopper:
    def __init__(self) -> None:
        self._signalled = self._is_idle = False
        for name in _SIGNALS:
            signal.signal(getattr(signal, name), self._note)

    def _note(self, *_: object) -> None:
        self._signalled = True
        if self._is_idle:
            self._is_idle = False
            self.check()

    def is_due(self) -> bool:
        return self._signalled or os.getppid() != _parents[-1]

    def check(self) -> None:
        if self.is_due():
            raise SystemExit("Stopped on request. The next run goes on from here.")

    @contextmanager
    def at_once(self) -> Iterator[None]:
        """For work that has no checkpoint, and may outlast a scheduler's patience."""
        self._is_idle = True
        try:
            self.check()
            yield
        finally:
            self._is_idle = False
