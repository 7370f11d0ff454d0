"""Dask workers on hosts of their own: network namespaces, each with its own /dev/shm.

The benchmarks use them too. All traffic stays within the namespaces.
"""

import contextlib
import itertools
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cloudpickle

SCHEDULER = "10.9.1.1"
_numbers = itertools.count()
_OWN_MEMORY = ["sh", "-c", 'mount -t tmpfs -o size=64m none /dev/shm && exec "$@"', "sh"]
_QUIET = {
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "500ms",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "5s",
    "DASK_DISTRIBUTED__WORKER__MEMORY__MONITOR_INTERVAL": "1s",
    "OPENBLAS_NUM_THREADS": "1",
}


def find(program):
    return shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin:/sbin")


def can_make_hosts():
    return bool(find("ip")) and os.geteuid() == 0


class Hosts:
    """A scheduler's host, which bridges the workers' hosts. `delay_ms` adds to a round trip."""

    def __init__(self, count=2, tls=False, delay_ms=0, has_dask=True):
        self._stack, self._tls = contextlib.ExitStack(), tls
        prefix = f"pdes{os.getpid()}-{next(_numbers)}"
        self.hub, *self.names = (f"{prefix}-{role}" for role in ("hub", *range(count)))
        self.addresses = [f"10.9.1.{number + 2}" for number in range(count)]
        self.scheduler = f"{'tls' if tls else 'tcp'}://{SCHEDULER}:8786"
        self.workers = {}
        try:
            self.folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory()))
            self._environment = {**os.environ, **_QUIET, **(self._certify() if tls else {})}
            self._wire(delay_ms)
            if has_dask:
                self._start(self.hub, "scheduler", "--host", self.scheduler, "--no-dashboard")
                self.top_up()
        except BaseException:
            self.close()
            raise

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.close()

    def close(self):
        self._stack.close()

    def top_up(self):
        """Start a worker on each host that has none."""
        for index, name in enumerate(self.names):
            if index not in self.workers or self.workers[index].poll() is not None:
                flags = ["--host", self.addresses[index], "--nthreads=1", "--memory-limit=4GB"]
                serve = ["worker", self.scheduler, "--no-nanny", "--no-dashboard", *flags]
                self.workers[index] = self._start(name, *serve)

    def kill(self, index):
        self.workers[index].kill()
        self.workers[index].wait()

    def cut(self):
        """Drop, in silence, all that the first worker's host hears from the other workers."""
        others = ", ".join(self.addresses[1:])
        chain = (
            f"chain input {{ type filter hook input priority 0; ip saddr {{ {others} }} drop; }}"
        )
        self.inside(self.names[0], find("nft"), f"table ip cut {{ {chain}; }}")

    def mend(self):
        self.inside(self.names[0], find("nft"), "flush ruleset")

    def inside(self, name, *command):
        run = [find("ip"), "netns", "exec", name, *command]
        return subprocess.run(run, check=True, capture_output=True, text=True).stdout

    def call(self, function, *arguments, host=None):
        """Start `function(*arguments)` in a new process, by default on the scheduler's host.

        Gives a function that waits for its value.
        """
        job = self.folder / f"job-{next(_numbers)}"
        job.write_bytes(cloudpickle.dumps((function, arguments)))
        script = (
            "import pickle, sys; function, arguments = pickle.load(open(sys.argv[1], 'rb')); "
            "value = function(*arguments); pickle.dump(value, open(sys.argv[1], 'wb'))"
        )
        environment = {**self._environment, "PYTHONPATH": os.pathsep.join(sys.path)}
        command = [sys.executable, "-c", script, job]
        process = self._spawn(host or self.hub, command, env=environment)

        def wait(seconds=280):
            assert process.wait(seconds) == 0
            return pickle.loads(job.read_bytes())

        return wait

    def _spawn(self, name, command, **options):
        inside = [find("ip"), "netns", "exec", name]
        process = subprocess.Popen([*inside, *command], start_new_session=True, **options)
        self._stack.callback(end_group, process)
        return process

    def _start(self, name, *arguments):
        command = [*_OWN_MEMORY, sys.executable, "-m", "dask", *arguments]
        return self._spawn(name, command, env=self._environment, stderr=subprocess.DEVNULL)

    def _ip(self, name, words):
        subprocess.run([find("ip"), "-n", name, *words.split()], check=True)

    def _wire(self, delay_ms):
        for name in (self.hub, *self.names):
            subprocess.run([find("ip"), "netns", "add", name], check=True)
            self._stack.callback(subprocess.run, [find("ip"), "netns", "delete", name])
            self._ip(name, "link set lo up")
        self._ip(self.hub, "link add lan up type bridge")
        self._ip(self.hub, f"addr add {SCHEDULER}/24 dev lan")
        for index, (name, address) in enumerate(zip(self.names, self.addresses, strict=True)):
            self._ip(self.hub, f"link add port{index} up type veth peer name wire netns {name}")
            self._ip(self.hub, f"link set port{index} master lan")
            self._ip(name, f"addr add {address}/24 dev wire")
            self._ip(name, "link set wire up")
        if delay_ms:
            self._delay_last_host(delay_ms)

    def _delay_last_host(self, delay_ms):
        """Put a wirefilter between that host and the bridge."""
        self._ip(self.hub, "link add slow up type bridge")
        self._ip(self.hub, f"link set port{len(self.names) - 1} master slow")
        for tap, bridge in (("near", "slow"), ("far", "lan")):
            self._ip(self.hub, f"tuntap add {tap} mode tap")
            self._ip(self.hub, f"link set {tap} up master {bridge} txqueuelen 10000")
        switch = self.folder / "switch"
        quiet = {
            "stdin": subprocess.PIPE,
            "stdout": subprocess.DEVNULL,
            "stderr": subprocess.DEVNULL,
        }
        self._spawn(self.hub, ["vde_switch", "--hub", "--tap", "near", "--sock", switch], **quiet)
        deadline = time.monotonic() + 10
        while not (switch / "ctl").exists() and time.monotonic() < deadline:
            time.sleep(0.02)
        # It counts whole milliseconds, so one direction takes all the delay.
        filtering = ["wirefilter", "-v", f"{switch}:tap://far", "-d", f"LR{delay_ms}"]
        self._spawn(self.hub, filtering, **quiet)

    def _certify(self):
        from distributed import Security

        made = Security.temporary()
        (self.folder / "cert").write_text(made.tls_ca_file)
        (self.folder / "key").write_text(made.tls_worker_key)
        prefix = "DASK_DISTRIBUTED__COMM__"
        settings = {f"{prefix}REQUIRE_ENCRYPTION": "True", f"{prefix}TLS__CA_FILE": "cert"}
        for role, part in itertools.product(("SCHEDULER", "WORKER", "CLIENT"), ("cert", "key")):
            settings[f"{prefix}TLS__{role}__{part.upper()}"] = part
        return {
            name: each if each == "True" else str(self.folder / each)
            for name, each in settings.items()
        }


def end_group(process):
    if process.poll() is None:
        os.killpg(process.pid, signal.SIGKILL)
    process.communicate()


def connect(address, workers=2):
    """On the scheduler's host: a client, once the workers have joined."""
    from distributed import Client

    client = Client(address, timeout=60, set_as_default=False)
    client.wait_for_workers(workers, timeout=60)
    return client
