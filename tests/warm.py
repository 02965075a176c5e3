"""Snakemake's own command line, without the 1.5 s that it takes to load at every start.

A server loads Snakemake and gcbs once, and each run is a fork of it. The jobs of a run are ordinary
processes. A test of how Snakemake finds its modules starts it cold, with `Folder.command`.
"""

import atexit
import gc
import json
import os
import signal
import subprocess
import sys
import tempfile
import traceback
from functools import cache
from importlib import import_module

_PATIENCE = 900  # seconds, after which a run is taken to hang
_LOADED_LATE = ["snakemake.workflow", "snakemake.report", "smart_open", "yte", "requests"]


def snakemake(arguments, cwd, env):
    """Run Snakemake. The answer is that of `subprocess.run`, with both streams in `stdout`."""
    with tempfile.NamedTemporaryFile("r") as output:
        request = [arguments, str(cwd), dict(env), output.name]
        print(json.dumps(request), file=_server().stdin, flush=True)
        status = int(_server().stdout.readline())
        return subprocess.CompletedProcess(arguments, status, output.read())


@cache
def _server():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    server = subprocess.Popen([sys.executable, "-P", __file__], text=True, **pipes)
    atexit.register(server.communicate)  # It ends when its input does.
    return server


def _serve():
    for module in ("snakemake.cli", *_LOADED_LATE, "gcbs.workflow.snakefile"):
        import_module(module)
    from snakemake.cli import get_argument_parser

    from gcbs.workflow.study import Study, read_plotting

    get_argument_parser()  # which finds the plugins
    Study({"sweeps": {"a": {"models": "full", "N": 1, "D": 1}}}, read_plotting()).to_run()
    gc.freeze()
    for line in sys.stdin:
        if not (child := os.fork()):
            os._exit(_run(*json.loads(line)))
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)


def _run(arguments, cwd, env, output):
    """Return Snakemake's exit status, in a process that is set up as a new one would be."""
    signal.alarm(_PATIENCE)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    for stream in (1, 2):
        os.dup2(os.open(output, os.O_WRONLY | os.O_APPEND), stream)
    os.chdir(cwd)
    if env.get("PYTHONPATH") != os.environ.get("PYTHONPATH"):  # It holds a copy of the code.
        sys.path[:0] = env["PYTHONPATH"].split(os.pathsep)
        for module in [name for name in sys.modules if name.partition(".")[0] == "gcbs"]:
            del sys.modules[module]
    os.environ.clear()
    os.environ.update(env)
    sys.argv = ["snakemake", *arguments]
    try:
        import_module("snakemake.cli").main()
    except SystemExit as end:
        if not isinstance(end.code, str):
            return end.code or 0
        print(end.code, file=sys.stderr)
    except BaseException:
        traceback.print_exc()
    finally:
        atexit._run_exitfuncs()
        sys.stdout.flush()
        sys.stderr.flush()
    return 1


if __name__ == "__main__":
    _serve()
