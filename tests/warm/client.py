"""Asking the server for a process. As a script: client.py ADDRESS ARGUMENTS…, for one job."""

import marshal
import os
import socket
import sys


def run(address, module, arguments, cwd, env, streams):
    """Return the exit status of `python -m MODULE ARGUMENTS`, which writes to these two streams."""
    with socket.socket(socket.AF_UNIX) as server:
        server.connect(address)
        socket.send_fds(server, [b"."], streams)
        server.sendall(marshal.dumps((module, arguments, cwd, env)))
        server.shutdown(socket.SHUT_WR)
        return int(server.recv(8) or 1)  # A process that was killed says nothing.


if __name__ == "__main__":
    sys.exit(run(sys.argv[1], "gcbs.workflow", sys.argv[2:], os.getcwd(), dict(os.environ), [1, 2]))
