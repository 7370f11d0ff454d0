"""A real API server, controller manager and Dask operator, in a network namespace of their own."""

import contextlib
import importlib.util
import json
import os
import secrets
import subprocess
import sys
from pathlib import Path

import yaml
from hosts import end_group
from support import eventually, require

NAMESPACE = "simulations"
_CONTROLLERS = "deployment,replicaset,job,garbagecollector,serviceaccount"


class ControlPlane:
    """Its one node is kubelet.py. Its namespace enforces the restricted Pod Security Standard."""

    def __init__(self, folder, image):
        self.folder, self._network = folder, f"pdes{os.getpid()}-kube"
        self._stack = contextlib.ExitStack()
        self._environment = {**os.environ, "KUBECONFIG": str(folder / "kubeconfig")}
        try:
            self._make_network()
            self._start_api_server()
            self._start_controllers(image)
        except BaseException:
            self.close()
            raise

    def close(self):
        self._stack.close()

    def inside(self, *command):
        """The command, as one that can reach the API server, the pods and the services."""
        names = ["--dev-bind", "/", "/", "--ro-bind", self.folder / "hosts", "/etc/hosts"]
        return [require("ip"), "netns", "exec", self._network, require("bwrap"), *names, *command]

    def run(self, *command, **options):
        options |= {"env": self._environment, "capture_output": True, "text": True, "timeout": 200}
        return subprocess.run(self.inside(*command), **options)

    def kubectl(self, *arguments, **options):
        done = self.run(require("kubectl"), *arguments, **options)
        assert done.returncode == 0, done.stderr
        assert "PodSecurity" not in done.stderr
        return done.stdout

    def get(self, *arguments):
        return json.loads(self.kubectl("get", *arguments, "--output=json"))

    def apply(self, documents):
        self.kubectl("apply", "--filename=-", input=yaml.safe_dump_all(documents))

    def _start(self, name, *command):
        with open(self.folder / f"{name}.log", "w") as log:
            options = {"stdout": log, "stderr": log, "start_new_session": True}
            process = subprocess.Popen(self.inside(*command), env=self._environment, **options)
        self._stack.callback(end_group, process)

    def _make_network(self):
        ip = require("ip")
        subprocess.run([ip, "netns", "add", self._network], check=True)
        self._stack.callback(subprocess.run, [ip, "netns", "delete", self._network])
        for words in (
            "link set lo up",
            "link add lan up type bridge",
            "addr add 10.9.0.1/16 dev lan",
        ):
            subprocess.run([ip, "-n", self._network, *words.split()], check=True)
        (self.folder / "hosts").write_text("127.0.0.1 localhost\n")

    def _start_api_server(self):
        folder, token = self.folder, secrets.token_hex()
        key, certificate = make_certificate(folder)
        (folder / "tokens").write_text(f"{token},admin,admin,system:masters\n")
        server = {"server": "https://127.0.0.1:6443", "certificate-authority": str(certificate)}
        context = {"cluster": "test", "user": "test", "namespace": NAMESPACE}
        entries = {"cluster": server, "user": {"token": token}, "context": context}
        config = {f"{kind}s": [{"name": "test", kind: each}] for kind, each in entries.items()}
        config |= {"apiVersion": "v1", "kind": "Config", "current-context": "test"}
        (folder / "kubeconfig").write_text(json.dumps(config))
        self._start("etcd", require("etcd"), f"--data-dir={folder}/etcd")
        self._start(
            "api-server",
            require("kube-apiserver"),
            "--etcd-servers=http://127.0.0.1:2379",
            "--bind-address=127.0.0.1",
            "--advertise-address=10.9.0.1",
            "--service-cluster-ip-range=10.9.200.0/24",
            f"--token-auth-file={folder}/tokens",
            f"--tls-cert-file={certificate}",
            f"--tls-private-key-file={key}",
            f"--service-account-key-file={certificate}",
            f"--service-account-signing-key-file={key}",
            "--service-account-issuer=https://127.0.0.1",
        )
        eventually(lambda: self.run(require("kubectl"), "get", "--raw=/readyz").returncode == 0)

    def _start_controllers(self, image):
        package = importlib.util.find_spec("dask_kubernetes").submodule_search_locations[0]
        (definitions,) = Path(package).glob("**/crds")
        self.kubectl("create", f"--filename={definitions}")
        labels = {
            f"pod-security.kubernetes.io/{mode}": "restricted" for mode in ("enforce", "warn")
        }
        metadata = {"name": NAMESPACE, "labels": labels}
        self.apply([{"apiVersion": "v1", "kind": "Namespace", "metadata": metadata}])
        self.kubectl("wait", "--for=condition=established", "crd", "--all")
        self._start(
            "controller-manager",
            require("kube-controller-manager"),
            f"--kubeconfig={self.folder}/kubeconfig",
            f"--controllers={_CONTROLLERS}",
            "--leader-elect=false",
            "--secure-port=0",
        )
        operator = ["-m", "dask_kubernetes.operator.controller", "--all-namespaces", "--standalone"]
        self._start("operator", sys.executable, "-m", "kopf", "run", *operator)
        kubelet = Path(__file__).with_name("kubelet.py")
        self._start("kubelet", sys.executable, kubelet, self.folder, image, NAMESPACE)
        eventually(lambda: self.get("serviceaccounts")["items"])


def make_certificate(folder):
    """A self-signed one, as the manual makes it. Gives the paths of its key and of itself."""
    key, certificate = folder / "tls.key", folder / "tls.crt"
    request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=pdes"]
    request += ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([require("openssl"), *request], check=True, capture_output=True)
    return key, certificate
