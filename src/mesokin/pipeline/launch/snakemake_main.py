"""Snakemake's command, imported while `mesokin run` is still planning.

Run as a file. Its arguments and their setting come as JSON on standard input, or never.
"""

import gc
import json
import os
import signal
import sys
import threading
from importlib import metadata


def _serve() -> None:
    gc.set_threshold(200_000)
    # Until there is work, Ctrl-C is the planner's to report.
    heed_ctrl_c = signal.signal(signal.SIGINT, signal.SIG_IGN)
    main = metadata.distribution("snakemake").entry_points["snakemake"].load()

    if not (text := sys.stdin.read()):
        return
    order = json.loads(text)
    if order["is_apart"]:
        os.setpgid(0, 0)
        # This is how it is told to stop, even if it was started with the signal ignored.
        heed_ctrl_c = signal.default_int_handler
    os.environ.update(order["variables"])
    if order["log"]:
        log = os.open(order["log"], os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o666)
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log, stream.fileno())
    os.chdir(order["folder"])
    sys.argv = ["snakemake", *order["arguments"]]
    signal.signal(signal.SIGINT, heed_ctrl_c)
    try:
        main()
    finally:
        # The timers of its rate limiter, and tearing down its modules, would hold the exit for 1 s.
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.cancel()
        gc.freeze()


if __name__ == "__main__":
    _serve()
