"""What is learnt of a model's code before it runs: whose it is, and what it reaches."""

import ctypes
import importlib.util
import io
import json
import random
import sys
import types
import warnings
import weakref
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pytest
import simpy

import dactor_pdes as pdes
from dactor_pdes.usercode.bytecode import uses_in
from dactor_pdes.usercode.generators import names_started_in, owners_of_process
from dactor_pdes.usercode.ownership import is_users_module
from dactor_pdes.usercode.reach import users_code


def module_at(path, name):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    return importlib.util.module_from_spec(importlib.util.spec_from_file_location(name, path))


@pytest.mark.parametrize(
    ("path", "name", "is_users"),
    [
        (".local/lib/python3.11/site-packages/lib/__init__.py", "lib", False),
        ("usr/lib/python3/dist-packages/lib/deep/part.py", "lib.deep.part", False),
        ("target/lib/part.py", "lib.part", False),
        ("target/model.py", "model", True),
        ("target/mine/__init__.py", "mine", True),
        ("site-packages-notes/model.py", "model", True),
        ("site-packages/project/model.py", "model", True),
    ],
)
def test_installed_code_is_known_wherever_it_is_kept(path, name, is_users, tmp_path):
    (record := tmp_path / "target/lib-1.0.dist-info/RECORD").parent.mkdir(parents=True)
    record.write_text("lib/part.py,sha256=x,0\nlib-1.0.dist-info/RECORD,,\n")
    assert is_users_module(module_at(tmp_path / path, name)) is is_users


def test_a_link_counts_as_what_it_leads_to(tmp_path):
    def imported_from(path):
        module = types.ModuleType(path.parent.name)
        module.__file__ = str(path)
        return module

    for library in (json, simpy):
        (link := tmp_path / library.__name__).symlink_to(library.__path__[0])
        assert not is_users_module(imported_from(link / "__init__.py"))
    module_at(tmp_path / "project/mine/__init__.py", "mine")
    (tmp_path / "site-packages").mkdir()
    (tmp_path / "site-packages/mine").symlink_to(tmp_path / "project/mine")
    assert is_users_module(imported_from(tmp_path / "site-packages/mine/__init__.py"))
    assert is_users_module(imported_from(Path(f"{Path(json.__path__[0]).parent}-work/a/b.py")))


def test_a_module_without_a_file_goes_by_its_folders_or_its_package(tmp_path):
    namespace = types.ModuleType("company")
    namespace.__path__ = [str(tmp_path / "site-packages/company")]
    assert not is_users_module(namespace)
    namespace.__path__.append(str(tmp_path / "company"))
    assert is_users_module(namespace)
    assert not is_users_module(types.ModuleType("numpy.made_by_an_extension"))
    assert is_users_module(types.ModuleType("notebook"))


def refuse(*arguments):
    raise RuntimeError("not set up")


class Unbound:
    __getattribute__ = __call__ = refuse


class Fussy:
    __getattr__ = __call__ = __eq__ = __bool__ = __hash__ = refuse


class FussyModule(types.ModuleType):
    __getattr__ = refuse


class FussyType(type):
    __getattr__ = refuse


class OnDemand(dict):
    values = __iter__ = __getattr__ = refuse


def absent_symbol():
    ffi, scope = pytest.importorskip("cffi").FFI(), {}
    ffi.cdef("int never_called_and_absent(void);")
    ffi.set_source("bindings", None)
    ffi.emit_python_code(source := io.StringIO())
    exec(source.getvalue(), scope)
    return scope["ffi"].dlopen(None)


AWKWARD = {
    "cffi": absent_symbol,
    "ctypes": lambda: ctypes.cdll,
    "dead proxy": lambda: weakref.proxy(Fussy()),
    "unbound proxy": Unbound,
    "fussy object": Fussy,
    "lazy module": lambda: FussyModule("lazy"),
    "metaclass": lambda: FussyType("Lazy", (), {}),
    "lazy dict": OnDemand,
    "mock": mock.MagicMock,
    "mock of a function": lambda: mock.Mock(spec=refuse),
    "mock of a module": lambda: mock.Mock(spec=json),
}
total = None  # A field has its name, so a survey meets it even where no code reads it.


class Tick(NamedTuple):
    pass


@pytest.mark.parametrize("make", AWKWARD.values(), ids=AWKWARD)
@pytest.mark.parametrize("check", [False, True])
def test_an_object_that_raises_when_asked_is_left_alone(make, check):
    thing = make()
    table = [thing]

    def helper(default=thing):
        return len(table)

    class Host(pdes.LP):
        shared = thing
        total: float = 0.0

        def start(self, ctx):
            ctx.schedule(1.0, Tick())

        def on_tick(self, ctx, event: Tick):
            self.total = helper() + random.random()
            if ctx.now > 5:
                thing.some.method()
                thing()
                self.shared()

    model = pdes.Model(jit=False)
    model.add(Host)
    with warnings.catch_warnings(action="error"):
        result = pdes.run(model, 2.0, protocol="sequential", seed=0, check=check)
    assert (int(result.states(Host).total[0]), result.exact) == (1, True)
    assert helper in [each for each in users_code([Host]) if type(each) is types.FunctionType]


class Counter(pdes.LP):
    total: int = 0

    def start(self, ctx):
        ctx.schedule(1.0, Tick())

    def on_tick(self, ctx, event: Tick):
        self.total += 1


@pytest.mark.parametrize("make", AWKWARD.values(), ids=AWKWARD)
def test_the_compiler_leaves_it_alone_too(make, monkeypatch):
    monkeypatch.setitem(globals(), "total", thing := make())
    model = pdes.Model()
    model.add(cls := type("Host", (Counter,), {"shared": thing}))
    assert pdes.run(model, 2.0, protocol="sequential").states(cls).total[0] == 1


def test_calls_are_read_alike_on_every_python():
    def sample(self, ctx, first):
        kept = ctx.timeout(1.0)
        print(first, kept)
        ctx.timeout(delay=2.0)
        print(first, ctx.process(self.started(ctx)))
        return np.random.default_rng(seed=None), np.random.default_rng(0)

    uses = uses_in(sample.__code__, __file__)
    lines = [each.line for each in uses if each.path == ("ctx", "timeout")]
    assert lines == [sample.__code__.co_firstlineno + 3]
    assert [each.has_no_arguments for each in uses if "default_rng" in each.path] == [True, False]
    assert owners_of_process(sample.__code__) == {"ctx"}


def test_a_generator_that_is_looped_over_is_no_process():
    def sample(self, ctx):
        for _ in self.looped():
            yield from self.delegated(ctx)
        return [each for each in self.listed() if each], sum(2 * each for each in self.summed())

    names = {"looped", "delegated", "listed", "summed"}
    assert names_started_in(sample.__code__) & names == {"delegated"}


def test_a_fields_default_is_not_a_shared_generator():
    class Owner(Counter):
        generator: np.random.Generator = np.random.default_rng(2)

    model = pdes.Model(jit=False)
    model.add(Owner, 2)
    assert pdes.run(model, 2.0, protocol="sequential").exact


@pytest.mark.skipif(sys.version_info < (3, 14), reason="Annotations are evaluated at once")
@pytest.mark.parametrize("jit", [False, True])
def test_an_annotation_may_name_what_only_a_type_checker_imports(jit):
    class Typed(pdes.LP):
        total: int = 0

        def start(self, ctx: Context) -> None:  # noqa: F821
            ctx.schedule(1.0, Tick())

        def on_tick(self, ctx: Context, event: Tick) -> None:  # noqa: F821
            self.total += 1

    model = pdes.Model(jit=jit)
    model.add(Typed)
    assert pdes.run(model, 2.0, protocol="sequential").states(Typed).total[0] == 1
