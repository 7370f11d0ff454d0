"""The package works away from its checkout."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT

import dactor_pdes as pdes
from dactor_workloads import phold


def check(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_works(tmp_path, source):
    project, site = tmp_path / "project", tmp_path / "site"
    shutil.copytree(ROOT, project, ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info"))
    pip = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    if source == "wheel":
        check(*pip, "wheel", *offline, "--wheel-dir", tmp_path, project)
        requirement = next(tmp_path.glob("*.whl"))
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
        for step in (["init"], ["add", "."], [*identity, "commit", "-m", "Copy"]):
            check("git", *step, cwd=project)
        requirement = f"git+file://{project}"
    check(*pip, "install", *offline, "--target", site, requirement)
    shutil.rmtree(project)
    options = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(site)}}
    find = "import dactor_pdes, dactor_workloads; print(dactor_pdes, dactor_workloads)"
    assert check(sys.executable, "-c", find, **options).count(str(site)) == 2
    assert (site / "dactor_pdes" / "py.typed").exists()
    for source_folder, package in (("dactor_pdes",) * 2, ("workloads", "dactor_workloads")):
        folders = ROOT / source_folder, site / package
        ours, installed = ({p.relative_to(each) for p in each.rglob("*.py")} for each in folders)
        assert installed == ours
    assert "phold" in check(site / "bin" / "dactor-pdes", "list", **options)
    if source == "wheel":  # pip makes a wheel of git too.
        # The kernels are named by a hash of their source, so they only spare compiling it again.
        cache = "dactor_pdes", "kernels", "native", "__pycache__"
        site.joinpath(*cache).mkdir(exist_ok=True)
        for kernel in ROOT.joinpath(*cache).glob("*.nbc"):
            shutil.copy(kernel, site.joinpath(*cache))
        arguments = ["run", "phold", "--until=2", "--processors=2", "--protocol=window", "--json"]
        report = json.loads(check(site / "bin" / "dactor-pdes", *arguments, **options))
        assert report["digest"] == pdes.run(phold.build(), 2, protocol="sequential").digest
