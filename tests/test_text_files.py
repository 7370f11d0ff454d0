"""A user's file is read whatever its encoding, and whatever the letter case of its suffix."""

import json

import pytest
from support import command

from dactor_pdes.text_files import decode_text

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"]
MODEL = "from dactor_workloads.mm1 import build, summarize\n"


@pytest.mark.parametrize("encoding", [*UNICODE, "cp1252"])
@pytest.mark.parametrize("text", ["", "1 2", "Åre,b\n", "É É\n", "a,Café", "BMA,\u2019s €,1\n"])
def test_a_short_text_is_decoded(text, encoding):
    assert decode_text(text.encode(encoding)) == text


@pytest.mark.parametrize("encoding", UNICODE)
def test_other_scripts_are_decoded(encoding):
    assert decode_text("a,Łódź\n東京,\u2212\n".encode(encoding)) == "a,Łódź\n東京,\u2212\n"


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_a_scenario_and_its_model_may_have_suffixes_in_capitals(tmp_path, encoding):
    (tmp_path / "KÖLN.PY").write_text(MODEL)
    scenario = 'workload = "KÖLN.PY"\r\nuntil = 20\r\n[parameters]\r\njit = false\r\n'
    (tmp_path / "STUDY.TOML").write_bytes(scenario.encode(encoding))
    done = command("run", tmp_path / "STUDY.TOML", "--protocol=sequential", "--json")
    assert json.loads(done.stdout)["until"] == 20
