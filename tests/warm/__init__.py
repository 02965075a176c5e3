"""Snakemake and its jobs, without the second or two that each takes to load its libraries.

A server loads them once. Each run of Snakemake's own command line, and each of its jobs, is a fork
of that server. A test of how these processes start or end gives its `Folder` a `python` instead.
"""

import atexit
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from tests.warm import client


def snakemake(arguments, cwd, env):
    """Run Snakemake. The answer is that of `subprocess.run`, with both streams in `stdout`."""
    with tempfile.TemporaryFile("a+") as output:
        streams = [output.fileno()] * 2
        status = client.run(_address(), "snakemake", arguments, str(cwd), dict(env), streams)
        output.seek(0)
        return subprocess.CompletedProcess(arguments, status, output.read())


@cache
def _address():
    """Start the server, which ends when its input does."""
    command = [sys.executable, "-P", Path(__file__).with_name("server.py")]
    server = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    atexit.register(server.communicate)
    return server.stdout.readline().strip()
