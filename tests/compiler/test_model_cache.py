"""A model is compiled once, and never served machine code that its source would not give."""

import os
import subprocess
import sys
import textwrap
import types
import uuid
import warnings

import numpy as np
import pytest
import sample_model
from support import write

import dactor_pdes as pdes
from dactor_pdes.compiler.backend import entry, linking
from dactor_pdes.compiler.cache import model_cache
from dactor_pdes.execution.drafting import draw_blueprint
from dactor_pdes.kernels.native import disk_cache

HELPERS = """
    import numba
    FACTOR, SHIFT = 2, 5

    def scaled(x):
        return FACTOR * x

    @numba.njit
    def shifted(x):
        return x + SHIFT
"""
MODEL = """
    import enum, math, random
    from typing import NamedTuple
    import numpy as np
    import dactor_pdes as pdes
    import helpers

    RATE, TABLE, ROW, PAIR = 1.5, np.array([1, 2]), [10, 20], (7, 8)

    class Size(enum.IntEnum):
        BIG = 100

    class Note(NamedTuple):
        value: float
        extra: int = 3

    def closing(step):
        def stepped(x, by=1, *, more=0):
            return x + step + by + more
        return stepped

    stepped = closing(1000)

    class Base(pdes.LP):
        BONUS = 4

        def inherited(self):
            return 50

    class Cell(Base):
        def start(self, ctx):
            ctx.schedule(1.0, Note(random.random()))

        def on_note(self, ctx, note: Note):
            print(f"{note.value:.3f}", TABLE, math.comb(5, note.extra))
            total = RATE + TABLE[1] + ROW[1] + PAIR[1] + Size.BIG.value + self.BONUS + note.extra
            total += helpers.scaled(1) + helpers.shifted(ctx.id // 9) + stepped(0)
            total += self.inherited()
            ctx.emit(Note(total))
            if ctx.id == 1:
                ctx.emit(Note(1 // (ctx.lps - 2)))

    def build(jit, lps=1):
        model = pdes.Model(jit=jit)
        model.add(Cell, lps)
        return model
"""


@pytest.fixture
def compiled(monkeypatch):
    """The models that have been compiled, in a list that grows."""
    made, link_model = [], linking.link_model
    monkeypatch.setattr(linking, "link_model", lambda *a: made.append(a) or link_model(*a))
    return made


@pytest.fixture
def load(tmp_path, monkeypatch):
    """For files that nothing has compiled."""
    return loader(tmp_path / uuid.uuid4().hex, monkeypatch)


@pytest.fixture(scope="module")
def common_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("common") / uuid.uuid4().hex


@pytest.fixture
def load_common(common_folder, monkeypatch):
    """For files that tests share, so that the model without edits is compiled only once."""
    return loader(common_folder, monkeypatch)


def loader(folder, monkeypatch):
    """A function that imports the two files anew, perhaps edited, as if in a new process."""
    folder.mkdir(exist_ok=True)

    def load(old="", new=""):
        assert old in MODEL + HELPERS
        model_cache._remembered.clear()
        for name, source in (("helpers", HELPERS), ("cached", MODEL)):
            module = types.ModuleType(name)
            path = write(folder / f"{name}.py", source.replace(old, new) if old else source)
            module.__file__ = str(path)
            monkeypatch.setitem(sys.modules, name, module)
            exec(compile(path.read_text(), path, "exec"), vars(module))
        return module

    return load


def total(module, jit=True):
    return pdes.run(module.build(jit)).records("Note").value.tolist()


def test_a_model_comes_from_disk_whole(load, compiled, capsys):
    assert (total(load()), len(compiled)) == ([1196.5], 1)
    printed = capsys.readouterr().out
    module = load()
    assert (total(module), len(compiled)) == ([1196.5], 1)
    assert capsys.readouterr().out == printed
    assert printed.endswith(" [1 2] 10\n")
    with pytest.raises(
        pdes.ModelError, match=r"(?s)ZeroDivisionError.*cached.py., line 41, in on_note.*1 // "
    ):
        pdes.run(module.build(True, 2))
    assert len(compiled) == 1


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1.5, np", "2.5, np"),
        ("[1, 2]", "[1, 3]"),
        ("[10, 20]", "[10, 21]"),
        ("(7, 8)", "(7, 9)"),
        ("BIG = 100", "BIG = 101"),
        ("extra: int = 3", "extra: int = 4"),
        ("closing(1000)", "closing(1001)"),
        ("by=1", "by=2"),
        ("more=0", "more=1"),
        ("BONUS = 4", "BONUS = 5"),
        ("return 50", "return 51"),
        ("FACTOR * x", "FACTOR + x"),
        ("= 2, 5", "= 3, 5"),
        ("= 2, 5", "= 2, 6"),
    ],
)
def test_each_edit_is_noticed(load_common, old, new):
    assert total(load_common()) == [1196.5]
    module = load_common(old, new)
    assert total(module) == total(module, jit=False) == [1197.5]


CHANGES = {
    "global": lambda m: setattr(m, "RATE", 2.5),
    "array": lambda m: m.TABLE.__setitem__(1, 3),
    "list": lambda m: m.ROW.__setitem__(1, 21),
    "constant": lambda m: setattr(m.Base, "BONUS", 5),
    "override": lambda m: setattr(m.Cell, "BONUS", 5),
    "module": lambda m: setattr(m.helpers, "FACTOR", 3),
    "closure": lambda m: setattr(m.stepped.__closure__[0], "cell_contents", 1001),
    "default": lambda m: m.stepped.__kwdefaults__.update(more=1),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_between_two_runs_of_one_model_is_noticed(load_common, change):
    model = (module := load_common()).build(True)
    pdes.run(model)
    CHANGES[change](module)
    assert pdes.run(model).records("Note").value.tolist() == [1197.5]


def test_a_helper_that_numba_froze_earlier_does_not_reach_the_disk(load):
    module = load("return 50", "return 50 + 0")
    module.helpers.shifted(0)
    module.helpers.SHIFT = 6
    assert total(module) == total(module, jit=False) == [1196.5]
    module = load("return 50", "return 50 + 0")
    module.helpers.SHIFT = 6
    assert total(module) == [1197.5]


LARGE = np.arange(200_000)


def test_code_that_holds_an_address_is_not_kept(compiled):
    class Reader(pdes.LP):
        read: int = 0

        def start(self, ctx):
            self.read = LARGE[ctx.lps]

    model = pdes.Model()
    model.add(Reader)
    for _ in range(2):
        model_cache._remembered.clear()
        assert model_cache.export(model_cache.compile_model(draw_blueprint(model))) is None
    assert len(compiled) == 2


@pytest.mark.parametrize(
    "damage", [lambda b: b[:-99], lambda b: b[:999] + b"?" + b[1000:], bytes.upper]
)
def test_a_damaged_entry_is_compiled_again(load, compiled, damage):
    executable = model_cache.compile_model(draw_blueprint(load().build(True)))
    path = disk_cache.find(model_cache._name_of(executable.fingerprint) + ".model")
    path.write_bytes(damage(path.read_bytes()))
    assert (total(load()), total(load()), len(compiled)) == ([1196.5], [1196.5], 2)


def test_the_entries_used_longest_ago_go_first(tmp_path, monkeypatch):
    monkeypatch.setattr(disk_cache, "cache_folder", lambda: tmp_path)
    for age, name in enumerate("abcd"):
        (tmp_path / f"{name}.model").write_bytes(bytes(100))
        os.utime(tmp_path / f"{name}.model", (1000 - age,) * 2)
    disk_cache.note_use("d.model")
    disk_cache.trim("*.model*", 250)
    assert sorted(each.stem for each in tmp_path.iterdir()) == ["a", "d"]


def test_processes_that_start_together_and_one_that_comes_later(tmp_path):
    write(tmp_path / "helpers.py", HELPERS)
    script = textwrap.dedent(MODEL) + textwrap.dedent("""
        import sys
        needless = {"pandas", "dask", "distributed", "bokeh"}
        needless.add("dactor_pdes.compiler.backend.linking")
        print(pdes.run(build(True)).events, *needless & set(sys.modules))
        print(sys.modules["numba.core.runtime"].rtsys._init)
    """)
    command = [sys.executable, write(tmp_path / "script.py", script)]
    started = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for _ in range(2)]
    first, second = (each.communicate()[0].splitlines() for each in started)
    later = subprocess.check_output(command, text=True).splitlines()
    assert first[0] == second[0] == later[0]
    assert later[1:] == ["1", "False"]  # To start Numba's runtime is to compile it.


def test_workers_are_given_the_model(client, load):
    def forbid_compiling(is_forbidden):
        from dactor_pdes.compiler.cache import model_cache

        for name in ("_compile", "_read"):
            real = vars(model_cache).setdefault(f"real{name}", getattr(model_cache, name))
            setattr(model_cache, name, None if is_forbidden else real)

    client.run(forbid_compiling, True)
    try:
        result = pdes.run(load("ctx.id == 1", "ctx.id == 7").build(True, 2), client=client)
    finally:
        client.run(forbid_compiling, False)
    assert result.records("Note").value.tolist() == [1196.5] * 2


def test_workers_of_another_platform_get_it_from_one_of_them(client, load, compiled, monkeypatch):
    monkeypatch.setattr("dactor_pdes.actors.dask_backend.target_stamp", lambda: "a laptop")
    result = pdes.run(load("ctx.id == 1", "ctx.id == 8").build(True, 2), client=client)
    assert (result.records("Note").value.tolist(), compiled) == ([1196.5] * 2, [])


def test_a_constant_of_a_module_that_is_a_default_argument_is_noticed(load):
    old = "def inherited(self):\n            return 50"
    module = load(old, "def inherited(self, config=helpers):\n            return 45 + config.SHIFT")
    module.helpers.shifted(0)  # Numba freezes its own use of the constant here.
    assert total(module) == [1196.5]
    module.helpers.SHIFT = 6
    assert total(module) == [1197.5]


def test_a_model_that_calls_an_inherited_init_comes_from_disk(load, compiled):
    new = """class Bed:
        def __init__(self):
            self.cost = 45

    class Cot(Bed):
        def __init__(self):
            super().__init__()
            self.cost += helpers.SHIFT

    class Base(pdes.LP):
        BONUS = 4

        def inherited(self):
            return Cot().cost"""
    old = MODEL[MODEL.index("class Base") : MODEL.index("\n\n    class Cell")]
    assert [total(load(old, new), jit) for jit in (True, True, False)] == [[1196.5]] * 3
    assert len(compiled) == 1


def test_a_global_that_only_has_the_name_of_an_attribute_compiles_nothing(load, compiled):
    module = load()
    for module.extra in range(3):
        assert total(module) == [1196.5]
    assert len(compiled) == 1


def test_a_model_that_is_compiled_again_reads_its_saved_processes(tmp_path, monkeypatch, compiled):
    monkeypatch.setattr(model_cache, "_read", lambda *_: None)
    options = {"protocol": "sequential", "seed": 3}
    model_cache._remembered.clear()
    pdes.run(sample_model.build(), 5.0, checkpoint=tmp_path, **options)
    model_cache._remembered.clear()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Another release")
        resumed = pdes.run(sample_model.build(), 9.0, resume=tmp_path, **options)
    assert resumed.digest == pdes.run(sample_model.build(), 9.0, **options).digest
    assert len(compiled) == 2


def test_steps_that_stay_out_of_the_entry_run_as_in_python(monkeypatch):
    kept, keep, unseen = [], entry._keep_calls, uuid.uuid4().int % 2**60
    monkeypatch.setattr(entry, "_MOST_INLINED_STEPS", 0)
    monkeypatch.setattr(entry, "_keep_calls", lambda *given: kept.append(keep(*given)))

    class Walker(pdes.LP):
        place: int = 0

        def start(self, ctx):
            self.place = unseen  # No cache has this model.
            ctx.process(self.walk(ctx))

        def walk(self, ctx):
            while True:
                yield ctx.timeout(ctx.exponential(1.0))
                self.place += 1

    def outcome(jit):
        model = pdes.Model(jit=jit)
        model.add(Walker, 2)
        result = pdes.run(model, 20.0)
        return result.digest, result.states(Walker)["place"].tolist()

    assert outcome(True) == outcome(False)
    assert kept
