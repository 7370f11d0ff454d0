"""A stand-in for one node: its kubelet, kube-proxy and DNS, and the scheduler that binds pods.

Each pod's command runs with the pod's environment and volumes, as the image's user, on a read-only
root, with its own network, processes and 64 MB of /dev/shm. Limits and network policies are not
enforced. Run as: kubelet.py FOLDER IMAGE NAMESPACE
"""

import base64
import contextlib
import http.server
import itertools
import json
import re
import ssl
import subprocess
import sys
import threading
import time
from pathlib import Path

import httpx
import psutil
from dask.utils import parse_bytes

sys.path.append(str(Path(__file__).parent.parent))
from image import sandbox

NODE, _LOG_PORT = "stand-in", 10250
_numbers = itertools.count(1)
# The pod waits in its new network until the node has wired that up.
_ENTER = ["unshare", "--net", "sh", "-c", 'echo; read _; exec "$@" >> "$0" 2>&1']


class Node:
    def __init__(self, folder, image, namespace):
        self.folder, self.image, self.pods = folder, image, {}
        config = json.loads((folder / "kubeconfig").read_text())
        self._api = httpx.Client(
            base_url=f"{config['clusters'][0]['cluster']['server']}/api/v1",
            headers={"Authorization": f"Bearer {config['users'][0]['user']['token']}"},
            verify=ssl.create_default_context(cafile=folder / "tls.crt"),
            trust_env=False,
            timeout=60,
        )
        self._namespace, self._hosts = namespace, ""
        status = {
            "addresses": [{"type": "InternalIP", "address": "127.0.0.1"}],
            "daemonEndpoints": {"kubeletEndpoint": {"Port": _LOG_PORT}},
        }
        node = {"metadata": {"name": NODE}, "status": status}
        self._api.post("/nodes", json=node).raise_for_status()

    def call(self, method, path, body=None):
        kind = "application/merge-patch+json" if method == "PATCH" else "application/json"
        url, headers = f"/namespaces/{self._namespace}/{path}", {"Content-Type": kind}
        return self._api.request(method, url, json=body, headers=headers).json()

    def reconcile(self):
        listed = {each["metadata"]["name"]: each for each in self.call("GET", "pods")["items"]}
        for name in self.pods.keys() - listed.keys():
            self.pods.pop(name).kill()
        for name, manifest in listed.items():
            if name not in self.pods:
                binding = {"metadata": {"name": name}, "target": {"name": NODE}}
                self.call("POST", f"pods/{name}/binding", binding)
                self.pods[name] = Pod(self, manifest)
            pod = self.pods[name]
            status = pod.tend(is_deleted="deletionTimestamp" in manifest["metadata"])
            if status != pod.reported:
                pod.reported = status
                self.call("PATCH", f"pods/{name}/status", {"status": status})
            if "deletionTimestamp" in manifest["metadata"] and not pod.is_running:
                self.call("DELETE", f"pods/{name}?gracePeriodSeconds=0")
        self._route_services()

    def _route_services(self):
        """Our services have one pod each, so that pod simply takes the service's address."""
        lines = ["127.0.0.1 localhost"]
        for service in self.call("GET", "services")["items"]:
            name, address = service["metadata"]["name"], service["spec"]["clusterIP"]
            full = f"{name}.{self._namespace}"
            lines.append(f"{address} {name} {full} {full}.svc.cluster.local")
            for pod in self.pods.values():
                if pod.is_ready and service["spec"]["selector"].items() <= pod.labels.items():
                    pod.take_address(address)
                    self._mark_served(service)
        lines += [f"{pod.address} {pod.name}" for pod in self.pods.values()]
        if (hosts := "\n".join(lines).ljust(len(self._hosts)) + "\n") != self._hosts + "\n":
            self._hosts = hosts[:-1]
            with open(self.folder / "hosts", "r+") as file:  # in place, as it is mounted
                file.write(hosts)

    def _mark_served(self, service):
        """The operator marks a cluster Pending and Running from two handlers that race, and looks
        again only when the status of its service changes, as a load balancer would change it."""
        if "conditions" not in service["status"]:
            served = {"type": "Served", "status": "True", "reason": "PodReady", "message": ""}
            served["lastTransitionTime"] = service["metadata"]["creationTimestamp"]
            path = f"services/{service['metadata']['name']}/status"
            self.call("PATCH", path, {"status": {"conditions": [served]}})


class Pod:
    def __init__(self, node, manifest):
        self._node, self._spec, number = node, manifest["spec"], next(_numbers)
        self.name, self.labels = manifest["metadata"]["name"], manifest["metadata"]["labels"]
        (self._container,) = self._spec["containers"]
        self.address, self._port = f"10.9.1.{number}", f"pod{number}"
        self.is_ready, self.reported, self._starts, self._is_stopping = False, None, 0, False
        self._start()

    @property
    def is_running(self):
        return self._process.poll() is None

    def tend(self, is_deleted):
        """Stop, restart or probe the container, and give the pod's status."""
        if is_deleted and not self._is_stopping:
            self._is_stopping = True
            with contextlib.suppress(psutil.Error, IndexError):
                psutil.Process(self._process.pid).children()[0].children()[0].terminate()
        if not (self.is_running or is_deleted) and self._spec["restartPolicy"] == "Always":
            self._start()
        code = self._process.poll()
        self.is_ready = code is None and (self.is_ready or self._probe())
        state = {"running": {}} if code is None else {"terminated": {"exitCode": code}}
        container = {key: self._container[key] for key in ("name", "image")}
        container |= {"state": state, "ready": self.is_ready, "restartCount": self._starts - 1}
        kinds = "Ready", "ContainersReady"
        return {
            "phase": {None: "Running", 0: "Succeeded"}.get(code, "Failed"),
            "podIP": self.address,
            "conditions": [{"type": each, "status": str(self.is_ready)} for each in kinds],
            "containerStatuses": [container | {"imageID": ""}],
        }

    def kill(self):
        self._process.kill()
        self._process.wait()

    def take_address(self, address):
        if address not in self._addresses:
            self._addresses.add(address)
            self._ip(f"addr add {address}/16 dev wire")

    def _ip(self, words):
        subprocess.run(["nsenter", "--net", "-t", str(self._process.pid), "ip", *words.split()])

    def _probe(self):
        if not (probe := self._container.get("readinessProbe", {}).get("httpGet")):
            return True
        ports = {each["name"]: each["containerPort"] for each in self._container["ports"]}
        with contextlib.suppress(httpx.HTTPError):
            url = f"http://{self.address}:{ports[probe['port']]}{probe['path']}"
            return httpx.get(url, timeout=1, trust_env=False, verify=False).is_success
        return False

    def _start(self):
        image, security = self._node.image, self._spec.get("securityContext", {})
        user, _, group = image["user"].partition(":")
        user = str(security.get("runAsUser", user))
        environment = {**image["environment"], **self._environment()}
        command = [
            re.sub(r"\$\((\w+)\)", lambda match: environment.get(match[1], match[0]), each)
            for each in self._container.get("command", []) + self._container["args"]
        ]
        if security.get("runAsNonRoot") and not (user.isdecimal() and int(user)):
            user, command = "1", ["sh", "-c", "echo The image may run as root.; exit 1"]
        isolated = [*sandbox(image), "--unshare-uts", "--hostname", self.name[:63]]
        isolated += ["--perms", "1777", "--size", str(64 << 20), "--tmpfs", "/dev/shm"]
        isolated += ["--ro-bind", self._node.folder / "hosts", "/etc/hosts", *self._mounts()]
        isolated += ["--remount-ro", "/", "--chdir", image["folder"]]
        as_user = ["setpriv", f"--reuid={user}", f"--regid={group or 0}", "--clear-groups"]
        log = self._node.folder / f"{self.name}.log"
        self._process = subprocess.Popen(
            [*_ENTER, log, *isolated, *as_user, "--no-new-privs", *command],
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self._process.stdout.readline()
        self._starts, self._addresses, self.is_ready = self._starts + 1, set(), False
        wire = f"type veth peer name wire netns {self._process.pid}"
        link = f"link add {self._port}-{self._starts} up master lan {wire}"
        subprocess.run(["ip", *link.split()], check=True)
        for words in ("link set lo up", "link set wire up"):
            self._ip(words)
        self.take_address(self.address)
        self._ip("route add default via 10.9.0.1")
        self._process.stdin.close()

    def _environment(self):
        values = {}
        for each in self._container.get("envFrom", []):
            values |= self._node.call("GET", f"configmaps/{each['configMapRef']['name']}")["data"]
        for each in self._container.get("env", []):
            source = each.get("valueFrom", {})
            if "resourceFieldRef" in source:
                kind, resource = source["resourceFieldRef"]["resource"].split(".")
                value = str(parse_bytes(self._container["resources"][kind][resource]))
            elif "fieldRef" in source:
                value = {"spec.nodeName": NODE}[source["fieldRef"]["fieldPath"]]
            else:
                value = each["value"]
            values[each["name"]] = value
        return values

    def _mounts(self):
        volumes = {each["name"]: each for each in self._spec.get("volumes", [])}
        for mount in self._container.get("volumeMounts", []):
            volume = volumes[mount["name"]]
            claim = volume.get("persistentVolumeClaim", {}).get("claimName")
            folder = self._node.folder / "volumes" / (claim or f"{self.name}-{mount['name']}")
            folder.mkdir(parents=True, exist_ok=True)
            folder.chmod(0o777)
            if "secret" in volume:
                secret = self._node.call("GET", f"secrets/{volume['secret']['secretName']}")
                for name, data in secret["data"].items():
                    (folder / name).write_bytes(base64.b64decode(data))
            yield from ("--bind", folder, mount["mountPath"])


def serve_logs(folder):
    """What the API server asks a kubelet for `kubectl logs`."""

    class Logs(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            log = folder / f"{self.path.split('/')[3]}.log"
            self.send_response(200)
            self.end_headers()
            self.wfile.write(log.read_bytes() if log.exists() else b"")

    server = http.server.ThreadingHTTPServer(("127.0.0.1", _LOG_PORT), Logs)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "tls.crt", folder / "tls.key")
    server.socket = context.wrap_socket(server.socket, server_side=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()


if __name__ == "__main__":
    serve_logs(Path(sys.argv[1]))
    node = Node(Path(sys.argv[1]), json.loads(Path(sys.argv[2]).read_text()), sys.argv[3])
    while True:
        node.reconcile()
        time.sleep(0.3)
