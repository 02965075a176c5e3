"""The process that has everything loaded, and forks for each request of client.py."""

import atexit
import gc
import io
import marshal
import os
import runpy
import select
import shlex
import signal
import socket
import sys
import tempfile
import traceback
from importlib import import_module
from pathlib import Path

_PATIENCE = 900  # seconds, after which a process is taken to hang
_MODULES = """
    snakemake.cli snakemake.workflow snakemake.report smart_open yte requests llvmlite.binding
    gcbs.workflow.snakefile gcbs.workflow.jobs gcbs.workflow.build gcbs.sampling.response.choice
    gcbs.theory.driven.exact gcbs.figures.sweep gcbs.claims.report
"""
# What Snakemake takes for Python. Whatever is not a job of gcbs gets the real one.
_PYTHON = """#!/bin/sh
case "$*" in "-P -m gcbs.workflow "*) shift 3; exec {python} -I -S {client} {address} "$@";; esac
exec {python} "$@"
"""


def _load():
    """Import the modules, and do what each process would do first."""
    for module in _MODULES.split():
        import_module(module)
    from matplotlib.figure import Figure
    from snakemake.cli import get_argument_parser

    from gcbs.workflow.study import Study, read_plotting

    get_argument_parser()  # which finds the plugins
    Study({"sweeps": {"a": {"models": "full", "N": 1, "D": 1}}}, read_plotting()).to_run()
    figure = Figure()
    figure.text(0, 0, "$Q_u$")
    for suffix in ("pdf", "png"):
        figure.savefig(io.BytesIO(), format=suffix)
    gc.freeze()


def _serve(folder):
    address, python = folder / "socket", folder / "python"
    paths = {"python": sys.executable, "client": Path(__file__).with_name("client.py")}
    quoted = {name: shlex.quote(str(path)) for name, path in (paths | {"address": address}).items()}
    python.touch(0o755)
    python.write_text(_PYTHON.format(**quoted))
    sys.executable = str(python)
    tempfile.tempdir = str(folder)  # A fork ends without removing its temporary files.
    children = []
    with socket.create_server(str(address), family=socket.AF_UNIX) as listener:
        print(address, flush=True)
        while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
            with listener.accept()[0] as client:
                if not (child := os.fork()):
                    _answer(client)
            children.append(child)
    for child in children:
        os.waitpid(child, 0)


def _answer(client):
    """Do what the client asks, tell it the exit status, and end this process."""
    status = 1
    try:
        atexit._clear()  # The server's own, such as the removal of its folder.
        signal.alarm(_PATIENCE)
        streams = socket.recv_fds(client, 1, 2)[1]
        module, arguments, cwd, env = marshal.loads(client.makefile("rb").read())
        _become(streams, cwd, env)
        sys.argv = [module, *arguments]
        runpy.run_module(module, run_name="__main__")
    except SystemExit as end:
        if isinstance(end.code, str):
            print(end.code, file=sys.stderr)
        else:
            status = end.code or 0
    except BaseException:
        traceback.print_exc()
    finally:
        atexit._run_exitfuncs()
        sys.stdout.flush()
        sys.stderr.flush()
        client.sendall(b"%d" % status)
        os._exit(0)


def _become(streams, cwd, env):
    """Set this process up as a new one would be."""
    for number, stream in enumerate([os.open(os.devnull, os.O_RDONLY), *streams]):
        os.dup2(stream, number)
        os.close(stream)
    os.chdir(cwd)
    if env.get("PYTHONPATH") != os.environ.get("PYTHONPATH"):  # It holds a copy of the code.
        sys.path[:0] = env["PYTHONPATH"].split(os.pathsep)
        for module in [name for name in sys.modules if name.partition(".")[0] == "gcbs"]:
            del sys.modules[module]
    os.environ.clear()
    os.environ.update(env)


if __name__ == "__main__":
    _load()
    with tempfile.TemporaryDirectory() as temporary:
        _serve(Path(temporary))
