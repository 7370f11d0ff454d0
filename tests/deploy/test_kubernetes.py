"""The manifests of deploy/, through a real API server and the real Dask operator."""

import json
import os
import sys
import time

import image
import nbformat
import pytest
import yaml
from control_plane import ControlPlane, make_certificate
from support import ROOT, eventually, require

import dactor_pdes as pdes
from dactor_workloads import airports

pytestmark = pytest.mark.timeout(900)
LONG, PACE = 1e6, 1.25e4  # 80 s: time enough to disturb the run, even on a busy machine


@pytest.fixture(scope="module")
def plane(tmp_path_factory, request):
    for program in ("kube-apiserver", "bwrap", "ip"):
        require(program)
    if os.geteuid():
        pytest.skip("Network namespaces need root")
    built = image.build(tmp_path_factory.mktemp("image"), request.config.cache.mkdir("kernels"))
    made = ControlPlane(tmp_path_factory.mktemp("kubernetes"), built)
    yield made
    made.close()


@pytest.fixture
def kubernetes(plane):
    yield plane
    plane.kubectl("delete", "jobs,daskjobs,daskclusters", "--all")
    plane.kubectl("delete", "deployments,pods", "--all", "--force", "--wait=false")
    eventually(lambda: not plane.get("pods,services,daskworkergroups")["items"])


def manifest(name, workers=2, flags=()):
    """As it is in deploy/, but with fewer workers, and more flags for the run."""
    text = (ROOT / "deploy" / name).read_text()
    text = text.replace("replicas: 4", f"replicas: {workers}")
    more = "".join(f"\n            - {flag}" for flag in flags)
    return list(yaml.safe_load_all(text.replace("--workers=4", f"--workers={workers}{more}")))


def sequential_digest(until=airports.UNTIL):
    return pdes.run(airports.build(), until, protocol="sequential").digest


def await_log(kubernetes, text, of="job/pdes-run"):
    def read():
        time.sleep(0.5)
        log = kubernetes.run(require("kubectl"), "logs", of).stdout
        assert "Error" not in log, log
        return text in log and log

    return eventually(read, 240)


def await_report(kubernetes):
    log = await_log(kubernetes, '"digest"')
    kubernetes.kubectl("wait", "--for=condition=complete", "job/pdes-run")
    return json.loads(log.splitlines()[-1]), log


def ask_scheduler(kubernetes, expression):
    script = (
        f"import distributed; c = distributed.Client('pdes-scheduler:8786'); print({expression})"
    )
    return kubernetes.run(sys.executable, "-c", script).stdout.strip()


def test_a_job_that_comes_before_its_cluster_gives_the_sequential_digest(kubernetes):
    kubernetes.apply(manifest("run.yaml", flags=["--json"]))
    await_log(kubernetes, "Waiting for the scheduler")
    time.sleep(8)  # with the three before the notice, more than the ten that it once had
    kubernetes.apply(manifest("cluster.yaml") + manifest("network-policy.yaml"))
    report, log = await_report(kubernetes)
    assert (report["digest"], report["exchange"]) == (sequential_digest(), "sockets")
    assert (report["processors"], "Compiling" in log, "Warning" in log) == (2, False, False)
    assert kubernetes.get("job/pdes-run")["status"].get("failed", 0) == 0
    limits = "[each['memory_limit'] for each in c.scheduler_info()['workers'].values()]"
    assert ask_scheduler(kubernetes, limits) == str([2 << 30] * 2)


def test_a_run_scales_from_one_worker_to_two_and_outlives_a_deleted_pod(kubernetes):
    flags = [
        "--json",
        f"--until={LONG}",
        f"--pace={PACE}",
        "--checkpoint=saves",
        "--checkpoint-every=2",
    ]
    kubernetes.apply(manifest("cluster.yaml", 1) + manifest("run.yaml", 1, flags))
    await_log(kubernetes, "Scheduler:")
    kubernetes.kubectl("scale", "daskworkergroup/pdes-default", "--replicas=2")
    holders = "sum(c.run(lambda dask_worker: len(dask_worker.state.actors)).values())"
    eventually(lambda: ask_scheduler(kubernetes, holders) == "2")
    workers = kubernetes.get("pods", "--selector=dask.org/component=worker")["items"]
    kubernetes.kubectl("delete", "pod", workers[0]["metadata"]["name"], "--wait=false")
    report, log = await_report(kubernetes)
    assert (report["digest"], "The run goes back to time" in log) == (sequential_digest(LONG), True)
    assert (report["recoveries"], report["processors"], report["exchange"]) == (1, 2, "sockets")


def test_the_tls_variant_under_a_user_that_the_image_does_not_know(kubernetes, tmp_path):
    key, certificate = make_certificate(tmp_path)
    kubernetes.kubectl("create", "secret", "tls", "pdes-tls", "--key", key, "--cert", certificate)
    settings, cluster, job = manifest("tls.yaml", flags=["--json"])
    for pod in (cluster["spec"]["worker"], job["spec"]["template"]):
        pod["spec"]["securityContext"]["runAsUser"] = 123456
    kubernetes.apply([settings, cluster, job])
    report, log = await_report(kubernetes)
    assert (report["digest"], report["exchange"]) == (sequential_digest(), "sockets")
    assert ("Scheduler: tls://" in log, "Compiling" in log) == (True, False)


def test_a_dask_job_saves_its_result_and_goes_away(kubernetes):
    kubernetes.apply(manifest("job.yaml"))
    done = "--for=jsonpath={.status.jobStatus}=Successful"
    kubernetes.kubectl("wait", done, "daskjob/pdes-job", "--timeout=180s")
    result = pdes.load(kubernetes.folder / "volumes" / "pdes-results" / "airports")
    assert result.digest == sequential_digest()
    eventually(lambda: len(kubernetes.get("pods,daskclusters")["items"]) == 1)  # the runner's


def test_the_notebooks_cells(kubernetes):
    notebook = nbformat.read(ROOT / "examples" / "kubernetes.ipynb", 4)
    script = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    done = kubernetes.run(sys.executable, "-c", script, cwd=ROOT / "examples")
    assert sequential_digest() in done.stdout, done.stderr


def test_a_pod_that_breaks_the_standard_is_refused(kubernetes):
    (job,) = manifest("run.yaml")
    pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "lax"}}
    pod["spec"] = job["spec"]["template"]["spec"]
    del pod["spec"]["securityContext"]
    with pytest.raises(AssertionError, match="violates PodSecurity"):
        kubernetes.apply([pod])


@pytest.mark.parametrize(("architecture", "cpu"), [("amd64", "x86-64-v3"), ("arm64", "generic")])
def test_the_image_names_a_cpu_of_its_own_architecture(architecture, cpu):
    assert ["ENV", f"NUMBA_CPU_NAME={cpu}"] in image.read_dockerfile(architecture)
