"""The image of deploy/Dockerfile, as a folder, since there is no container engine to build it.

The package is installed from a wheel of the files that it copies, and its `dactor-pdes compile`
runs under its own environment. Python and the other libraries are those of the tests.
"""

import json
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from support import ROOT

PREFIX = "/opt/python"
_LIBRARIES = "/opt/libraries"  # not at their own path, which a volume such as /tmp may hide
_ARCHITECTURES = {"x86_64": "amd64", "aarch64": "arm64"}


def read_dockerfile(architecture):
    """The instructions of the last stage and of those that it builds on."""
    stages, steps = {}, []
    for line in (ROOT / "deploy" / "Dockerfile").read_text().splitlines():
        words = shlex.split(line.replace("${TARGETARCH}", architecture), comments=True)
        if words[:1] == ["FROM"]:
            steps = stages[words[-1]] = list(stages.get(words[1], []))
        elif words:
            steps.append(words)
    return steps


def build(folder, kernels):
    """Make the image in `folder`. `kernels`, perhaps filled already, becomes /opt/kernels."""
    steps = read_dockerfile(_ARCHITECTURES[platform.machine()])
    given = {name: [each[1:] for each in steps if each[0] == name] for name, *_ in steps}
    source = folder / "src"
    source.mkdir()
    for *names, _ in given["COPY"]:
        for name in names:
            subprocess.run(["cp", "-r", ROOT / name, source], check=True)
    for stale in source.rglob("__pycache__"):
        shutil.rmtree(stale)
    libraries, python = sysconfig.get_path("purelib"), folder / "python"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", python], check=True)
    (site,) = python.glob("lib/*/site-packages")
    (site / "libraries.pth").write_text(_LIBRARIES)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--no-index", "--compile", "--target", site, source], check=True)
    for name, module in {"dask": "dask.__main__", "dactor-pdes": "dactor_pdes.cli.main"}.items():
        script = f"#!{PREFIX}/bin/python\nfrom {module} import main\n"
        script += "if __name__ == '__main__':\n    raise SystemExit(main())\n"
        (python / "bin" / name).write_text(script)
        (python / "bin" / name).chmod(0o755)
    environment = dict(pair.split("=", 1) for each in given["ENV"] for pair in each)
    mounts = {path: path for path in ("/usr", "/etc", sys.base_prefix)}
    image = {
        "environment": {"PATH": f"{PREFIX}/bin:/usr/bin:/usr/sbin", **environment},
        "user": given["USER"][-1][0],
        "folder": given["WORKDIR"][-1][0],
        "mounts": mounts
        | {PREFIX: str(python), _LIBRARIES: libraries, "/opt/kernels": str(kernels)},
    }
    (folder / "image.json").write_text(json.dumps(image))
    _, compiling = given["RUN"]
    command = [*sandbox(image, "--bind"), "--tmpfs", "/tmp", "sh", "-c", " ".join(compiling)]
    subprocess.run(command, env=image["environment"], check=True)
    return folder / "image.json"


def sandbox(image, bind="--ro-bind"):
    """The start of a command that sees only the image's files."""
    command = ["bwrap", "--unshare-pid", "--die-with-parent", "--proc", "/proc", "--dev", "/dev"]
    for link in filter(Path.is_symlink, map(Path, ("/bin", "/lib", "/lib64", "/sbin"))):
        command += ["--symlink", str(link.readlink()), str(link)]
    for inside, outside in image["mounts"].items():
        kind = bind if inside == "/opt/kernels" else "--ro-bind"
        command += ["--dir", inside, kind, outside, inside]
    return command
