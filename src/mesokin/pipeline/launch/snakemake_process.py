"""The process in which Snakemake works. This imports nothing heavy, so that it starts early."""

import contextlib
import ctypes
import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path

import platformdirs

_PR_SET_PDEATHSIG = 1


def die_with_parent() -> None:
    """Else a Snakemake that outlives `kill -9` would share the folder with the next one."""
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _environment(scratch: Path) -> dict[str, str]:
    environment = {}
    try:
        cache = platformdirs.user_cache_dir("snakemake", ensure_exists=True)
        tempfile.TemporaryFile(dir=cache).close()
    except OSError:
        environment["XDG_CACHE_HOME"] = str(scratch)
    return os.environ | environment


class Snakemake:
    def __init__(self, scratch: Path) -> None:
        self.scratch = scratch
        self._is_apart = False

    @cached_property
    def process(self) -> subprocess.Popen[bytes]:
        return subprocess.Popen(
            [sys.executable, "-P", Path(__file__).with_name("snakemake_main.py")],
            stdin=subprocess.PIPE,
            env=_environment(self.scratch),
            preexec_fn=die_with_parent,
        )

    def begin(
        self, arguments: Sequence[str], folder: Path, log: Path | None = None,
        is_apart: bool = False, variables: Mapping[str, str] | None = None,
    ) -> None:  # fmt: skip
        """Without a `log` it writes to our own output.

        Apart, it leads a process group that the terminal's Ctrl-C does not reach. A second one
        would end it before it has cancelled its jobs.
        """
        self._is_apart = is_apart
        order = {
            "arguments": arguments,
            "folder": str(folder),
            "log": log and str(log),
            "is_apart": is_apart,
            "variables": variables or {},
        }
        assert self.process.stdin is not None
        with contextlib.suppress(BrokenPipeError), self.process.stdin as pipe:
            pipe.write(json.dumps(order).encode())

    def has_ended(self, seconds: float) -> bool:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(seconds)
        return self.process.returncode is not None

    def interrupt(self) -> None:
        # Unless it is apart, a terminal's Ctrl-C has reached it too. A signal to us alone has not.
        if self._is_apart or not self.has_ended(0.5):
            self.process.send_signal(signal.SIGINT)

    def kill(self) -> None:
        """Apart, the submit commands that it has started die with it."""
        self.process.kill()
        if self._is_apart:
            self._is_apart = False
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()


@contextlib.contextmanager
def waiting_snakemake(starts_now: bool) -> Iterator[Snakemake]:
    """Otherwise its process starts when it is first used."""
    with tempfile.TemporaryDirectory() as scratch:
        snakemake = Snakemake(Path(scratch))
        try:
            if starts_now:
                snakemake.process.poll()
            yield snakemake
        finally:
            if "process" in vars(snakemake):
                with snakemake.process:
                    snakemake.kill()
