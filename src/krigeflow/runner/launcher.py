"""Stands in for Python when Snakemake starts a job, and hands the job to the fork server.

It runs as ``python -I -S launcher.py SOCKET PYTHON ARGUMENTS...``, and so imports little.
"""

import marshal
import os
import signal
import socket
import sys


def main(address: str, python: str, *arguments: str) -> int:
    """The job's exit status. Whatever the server cannot take becomes a plain Python."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ends without a traceback.
    if len(arguments) != 1 or not arguments[0].endswith(".py"):
        os.execv(python, [python, *arguments])
    request = marshal.dumps((arguments[0], os.getcwdb(), dict(os.environ)))  # noqa: PTH109
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as server:
        try:
            server.connect(address)
            socket.send_fds(server, [request], [0, 1, 2])
            taken = server.recv(1)
        except OSError:
            taken = b""
        if not taken:
            os.execv(python, [python, *arguments])
        # Ctrl-C reaches the job too, which must be left the time to remove its files.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        status = server.recv(1)
    return status[0] if status else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
