"""Usage: handover.py SCRIPT ARGUMENT...

Has the host of `launch/job_host.py` run a job's script, and ends with its status. Without a host,
it becomes that script. It is run as a file and without `site`, and so starts in a moment.
"""

import json
import os
import signal
import socket
import sys
from contextlib import suppress

VARIABLE = "MESOKIN_JOB_HOST"
"""Has the path of the host's socket, in a folder that only the user can enter."""
KIND = socket.AF_UNIX, socket.SOCK_SEQPACKET

_STREAMS, _MOST_BYTES = (0, 1, 2), 2**16


def _hand_over() -> None:
    """Returns only if no host answers."""
    with socket.socket(*KIND) as host:
        try:
            host.connect(os.environ[VARIABLE])
            socket.send_fds(host, [json.dumps([os.getcwd(), sys.argv[1:]]).encode()], _STREAMS)
        except OSError:
            return
        # Ctrl-C reaches the job too, and Snakemake should wait until that has saved.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        with suppress(OSError, ValueError):
            os._exit(int(host.recv(_MOST_BYTES)))
    sys.exit("error: the process that started this job has ended")


def receive(caller: socket.socket) -> tuple[str, list[str], list[int]] | None:
    """The job's folder, arguments and streams. None if the caller has died meanwhile."""
    text, streams, *_ = socket.recv_fds(caller, _MOST_BYTES, len(_STREAMS))
    if not text:
        return None
    folder, arguments = json.loads(text)
    return folder, arguments, streams


def answer(caller: socket.socket, status: int) -> None:
    """A negative status is a signal's number, and is told as a shell would."""
    with caller, suppress(OSError):
        caller.send(str(status if status >= 0 else 128 - status).encode())


if __name__ == "__main__":
    _hand_over()
    os.execv(sys.executable, [sys.executable, *sys.argv[1:]])
