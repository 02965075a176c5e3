"""A real one-node SLURM on loopback, for as long as a `with` block lasts."""

import contextlib
import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

PATH = f"{os.environ['PATH']}:/usr/sbin"
ACCOUNT = "physics"
BRIEF = 5  # minutes: the time limit of the partition of that name
PACKAGES = {
    "slurmctld": "slurmctld",
    "slurmd": "slurmd",
    "slurmdbd": "slurmdbd",
    "sbatch": "slurm-client",
    "munged": "munge",
    "mariadbd": "mariadb-server",
}


def _install():
    if missing := [
        name for program, name in PACKAGES.items() if not shutil.which(program, path=PATH)
    ]:
        env = os.environ | {"DEBIAN_FRONTEND": "noninteractive", "PATH": PATH}
        subprocess.run(["apt-get", "update"], check=True)
        subprocess.run(
            ["apt-get", "install", "-y", "--no-install-recommends", *missing], env=env, check=True
        )


def _free_ports(count):
    with contextlib.ExitStack() as stack:
        servers = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [server.getsockname()[1] for server in servers]


def _configure(home, accounts):
    node = socket.gethostname().split(".")[0]
    controller, worker, accounting = _free_ports(3)
    both = {"SlurmUser": "root", "AuthInfo": f"socket={home}/munge"}
    files = {
        "slurm.conf": both
        | {
            "ClusterName": "test",
            "SlurmctldHost": f"{node}(127.0.0.1)",
            "SlurmctldPort": controller,
            "SlurmdPort": worker,
            "CommunicationParameters": "NoInAddrAny,NoCtldInAddrAny",
            "SlurmctldPidFile": home / "controller.pid",
            "SlurmdPidFile": home / "worker.pid",
            "StateSaveLocation": home,
            "SlurmdSpoolDir": home / "spool",
            "ProctrackType": "proctrack/linuxproc",
            "SelectType": "select/cons_tres",
            "SelectTypeParameters": "CR_CPU_Memory",
            "SchedulerParameters": "batch_sched_delay=0",
            "SlurmdParameters": "config_overrides",
            "MailProg": "/bin/true",
            "AccountingStorageType": "accounting_storage/slurmdbd",
            "AccountingStorageHost": "127.0.0.1",
            "AccountingStoragePort": accounting,
            "AccountingStoragePass": home / "munge",
            "NodeName": f"{node} NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000",
            "PartitionName": "main Nodes=ALL Default=YES\n"
            f"PartitionName=brief Nodes=ALL MaxTime={BRIEF}",
        },
        "slurmdbd.conf": both
        | {
            "DbdHost": "localhost",
            "DbdPort": accounting,
            "CommunicationParameters": "NoInAddrAny",
            "PidFile": home / "accounting.pid",
            "StorageType": "accounting_storage/mysql",
            "StorageHost": "localhost",
            "StorageUser": "root",
        },
    }
    if not accounts:
        files["slurm.conf"] = {k: v for k, v in files["slurm.conf"].items() if "Account" not in k}
    for name, settings in files.items():
        (home / name).touch(0o600)
        (home / name).write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
    # Snakemake's job-step plugin clears SLURM_CONF, and srun would then search the DNS.
    (home / "bin").mkdir()
    (home / "bin/srun").touch(0o755)
    real = shutil.which("srun", path=PATH)
    (home / "bin/srun").write_text(f'#!/bin/sh\nSLURM_CONF={home}/slurm.conf exec {real} "$@"\n')


@contextlib.contextmanager
def cluster(accounts):
    """Yields the environment in which SLURM's commands reach this cluster, and its daemons."""
    assert os.geteuid() == 0, "the cluster test needs root"
    # The daemons listen on whatever the host's name resolves to.
    assert socket.gethostbyname(socket.gethostname()).startswith("127."), (
        "the host must be loopback"
    )
    _install()
    with contextlib.ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm")))
        home.chmod(0o755)
        _configure(home, accounts)
        own = {"SLURM_CONF": f"{home}/slurm.conf", "PATH": f"{home}/bin:{PATH}"}
        env = os.environ | own | {"MYSQL_UNIX_PORT": f"{home}/mysql"}

        def wait_for(command, ready=lambda output: True):
            for _ in range(240):
                done = subprocess.run(command.split(), env=env, capture_output=True, text=True)
                if done.returncode == 0 and ready(done.stdout):
                    return
                time.sleep(0.25)
            logs = "\n".join(log.read_text()[-1500:] for log in home.glob("*.log"))
            raise TimeoutError(f"{command}: {done.stderr}\n{logs}")

        daemons = {}

        def start(command):
            log = stack.enter_context((home / f"{command.split()[0]}.log").open("w"))
            daemon = subprocess.Popen(command.split(), env=env, stdout=log, stderr=log)
            daemons[command.split()[0]] = daemon
            stack.callback(daemon.wait)
            stack.callback(daemon.terminate)

        wait_for(f"mungekey --create --keyfile={home}/key")
        start(f"munged -F --key-file={home}/key --socket={home}/munge --pid-file={home}/munge.pid "
              f"--seed-file={home}/seed")  # fmt: skip
        wait_for(f"munge --no-input --socket={home}/munge")
        if accounts:
            database = f"--no-defaults --user=root --datadir={home}/data"
            wait_for(f"mariadb-install-db {database}")
            start(f"mariadbd {database} --socket={home}/mysql --skip-networking")
            wait_for(f"mariadb-admin --no-defaults --socket={home}/mysql ping")
            start("slurmdbd -D")
            wait_for("sacctmgr list cluster")
            wait_for("sacctmgr --immediate add cluster test")
            wait_for(f"sacctmgr --immediate add account {ACCOUNT}")
            wait_for(f"sacctmgr --immediate add user root account={ACCOUNT}")
        start("slurmctld -D")
        start("slurmd -D")
        wait_for(
            "sinfo --noheader --partition=main --format=%t", lambda state: state.strip() == "idle"
        )
        stack.callback(wait_for, "squeue --noheader", lambda queue: not queue.strip())
        stack.callback(wait_for, "scancel --user=root")
        yield own, daemons
