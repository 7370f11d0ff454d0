"""A cluster whose workers can be killed, frozen and added."""

import contextlib
import random
import signal
import subprocess
import sys
import threading
import time
import warnings

from distributed import Client, LocalCluster
from models import tangle
from support import eventually

import dactor_pdes as pdes
from dactor_pdes.actors.cluster.assignment import Assignment, own_config
from dactor_pdes.actors.cluster.roster import running_workers

UNTIL = 40.0


def model():
    return tangle(lps=3000, timers=0.05)


class Fragile:
    def __init__(self, client, scratch):
        self.client, self.scratch, self.processes = client, scratch, []

    def top_up(self, count):
        self.processes = [each for each in self.processes if each.poll() is None]
        arguments = [sys.executable, "-m", "dactor_pdes.actors.cluster.node", self.scratch]
        told = Assignment(self.client.scheduler.address, "127.0.0.1", None, False, own_config(), {})
        while len(self.processes) < count:
            self.processes.append(subprocess.Popen(arguments, stdin=subprocess.PIPE, text=True))
            print(told.encode(), end="", file=self.processes[-1].stdin, flush=True)
        # A run leaves out a worker that has joined and is not running yet.
        eventually(
            lambda: len(self.client.nthreads()) == len(running_workers(self.client)) == count
        )

    def strike(self, index=0, how=signal.SIGKILL):
        self.processes[index].send_signal(how)
        if how == signal.SIGKILL:
            self.processes[index].communicate()


@contextlib.contextmanager
def fragile_cluster(scratch):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with (
        LocalCluster(n_workers=0, processes=False, silence_logs=50, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        fragile = Fragile(client, scratch)
        try:
            yield fragile
        finally:
            for process in fragile.processes:
                process.kill()
                process.communicate()


def undisturbed():
    records = []
    result = pdes.run(
        model(), UNTIL, protocol="sequential", records=lambda *row: records.append(row)
    )
    return result.digest, records


def disturbed(fragile, seed, how=signal.SIGKILL, **options):
    """A run in which a worker is struck at a random moment. Gives what `undisturbed` does."""
    fragile.top_up(2)
    draw, records = random.Random(seed), []
    options |= {"client": fragile.client, "records": lambda *row: records.append(row)}
    with warnings.catch_warnings(action="ignore"), pdes.Simulation(model(), **options) as run:

        def strike():
            moment = draw.uniform(0, 0.7 * UNTIL)
            eventually(lambda: run.now >= moment)
            time.sleep(draw.uniform(0, 0.1))
            fragile.strike(draw.randrange(2), how)

        striker = threading.Thread(target=strike)
        striker.start()
        run.advance(UNTIL)
        striker.join()
        result = run.result()
    assert result.recoveries >= 1
    return result.digest, records
