"""Lists, dicts, labels, enums and objects: compiled code must give what plain Python gives."""

import enum
import functools
import inspect
import re
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from real_state import (
    Dicts,
    Hospital,
    Labels,
    Left,
    Lists,
    Note,
    Patient,
    Place,
    Tick,
    Triage,
    build,
)

import dactor_pdes as pdes

UNTIL = 150.0
BRIEF = 50.0  # for runs that pickle a growing state at every event

every_model = pytest.mark.parametrize("cls", [Labels, Lists, Dicts, Hospital])


def outcome(result, cls):
    records = {Labels: Note, Hospital: Left}.get(cls)
    tables = [result.states(cls), *([result.records(records)] if records else [])]
    return result.digest, [repr(table.astype(object).to_dict("list")) for table in tables]


@functools.cache
def in_python(cls, until):
    result = pdes.run(build(cls, jit=False), until, protocol="sequential")
    assert result.events > 250 * until / UNTIL
    return outcome(result, cls)


@every_model
def test_compiled_state_is_pythons(cls):
    assert outcome(pdes.run(build(cls), UNTIL, protocol="sequential"), cls) == in_python(cls, UNTIL)


@every_model
@pytest.mark.parametrize(("jit", "until"), [(True, UNTIL), (False, BRIEF)])
def test_it_is_rolled_back(cls, jit, until):
    options = {"protocol": "time-warp", "event_limit": 40, "processors": 3, "backend": "inline"}
    result = pdes.run(build(cls, jit), until, **options)
    assert (outcome(result, cls), result.rollbacks > 0) == (in_python(cls, until), True)


@every_model
def test_it_passes_check_mode(cls):
    result = pdes.run(build(cls), BRIEF, protocol="sequential", check=True)
    assert outcome(result, cls) == in_python(cls, BRIEF)


@every_model
def test_it_is_saved_and_resumed_on_other_processors(cls, tmp_path):
    expected = in_python(cls, UNTIL)
    with pdes.Simulation(build(cls), protocol="sequential") as simulation:
        simulation.advance(UNTIL / 2)
        simulation.checkpoint(tmp_path)
    options = {"protocol": "window", "processors": 2, "backend": "inline"}
    assert outcome(pdes.run(build(cls), UNTIL, resume=tmp_path, **options), cls) == expected


def test_objects_cross_between_real_workers(client):
    result = pdes.run(build(Hospital), UNTIL, protocol="time-warp", client=client)
    assert outcome(result, Hospital) == in_python(Hospital, UNTIL)
    assert "def urgency" in inspect.getsource(Patient.urgency)  # A later model may need it.


def test_labels_are_categorical_also_once_saved(tmp_path):
    result = pdes.run(build(Labels), UNTIL, protocol="sequential", trace=True)
    result.save(tmp_path)
    for each in (result, pdes.load(tmp_path, allow_pickle=True)):
        assert isinstance(each.states(Labels).state.dtype, pd.CategoricalDtype)
        assert [*each.records(Note).text.cat.categories] == ["GREEN", "RED", "early", "late"]
    assert result.trace().event[0] == repr(Note("first", Place(1.0)))


def test_a_command_may_hold_the_models_labels_and_no_others():
    with pdes.Simulation(build(Labels), protocol="sequential") as simulation:
        with pytest.raises(ValueError, match="'unheard of', which is not written anywhere"):
            simulation.command(0, Note("unheard of", Place(2.0)), at=0.5)
        with pytest.raises(ValueError, match="needs a Place, not 3"):
            simulation.command(0, Note("late", 3), at=0.5)
        simulation.command(0, Note("late", Place(2.0, 7)), at=0.5)
        simulation.advance(0.75)
        assert simulation.result().records(Note).place.tolist() == [Place(2.0, 7)]


class Edit(NamedTuple):
    kind: int
    place: int
    count: int


class Edited(pdes.LP):
    items: list[int] = []  # noqa: RUF012
    table: dict[int, list[int]] = {}  # noqa: RUF012

    def on_edit(self, ctx, edit: Edit):
        for step in range(edit.count):
            if edit.kind == 0:
                self.items.append(step)
            elif edit.kind == 1 and step < 200:
                self.items.insert(edit.place, -step)
            elif edit.kind == 2 and self.items:
                self.items.pop(0 if step else edit.place % len(self.items))
            elif edit.kind == 3:
                self.items.append(step)
                self.items.pop(0)
            elif edit.kind == 4:
                self.table[edit.place + step % 500] = [step]
            elif edit.place + step in self.table:
                del self.table[edit.place + step]


@settings(max_examples=25)
@given(
    st.lists(
        st.builds(
            Edit,
            st.integers(0, 5),
            st.integers(-200, 200),
            st.sampled_from([1, 3, 126, 300, 17000]),
        ),
        max_size=9,
    )
)
def test_any_edits_leave_what_python_leaves(edits):
    model, twin = pdes.Model(), Edited()
    model.add(Edited)
    twin.items, twin.table = [], {}
    with pdes.Simulation(model, protocol="sequential") as simulation:
        for time, edit in enumerate(edits):
            simulation.command(0, edit, at=float(time))
            twin.on_edit(None, edit)
        simulation.advance(10.0)
        state = simulation.result().states(Edited).iloc[0]
    assert (state["items"], [*state["table"].items()]) == (twin.items, [*twin.table.items()])


class Churn(pdes.LP):
    kept: list[Patient] = []  # noqa: RUF012
    size: int = 0

    def start(self, ctx):
        self.kept = [Patient(each) for each in range(self.size)]
        ctx.schedule(1.0, Tick())

    def on_tick(self, ctx, tick: Tick):
        self.kept.append(Patient(self.kept.pop(0).number))
        ctx.schedule(1.0, Tick())


def test_objects_that_leave_are_reclaimed():
    model = pdes.Model()
    model.add(Churn, size=1000)
    short, long = (pdes.run(model, until, protocol="sequential").peak_bytes for until in (2e4, 2e5))
    assert long < 1.1 * short


def test_first_values_keep_what_they_share():
    class Shared(pdes.LP):
        pair: list[Patient]

        def start(self, ctx):
            self.pair[0].number += 1

    model, patient = pdes.Model(), Patient(1, "only here")
    model.add(Shared, pair=[patient, patient])
    assert pdes.run(model, 1.0).states(Shared).pair[0] == [Patient(2, "only here")] * 2


class Lender(pdes.LP):
    shelf: pdes.FilterStore[int]
    taken: list[int] = []  # noqa: RUF012
    is_patient: bool = True

    def start(self, ctx):
        ctx.process(self.borrow(ctx))
        for each in (3, 0, 1, 2):
            self.shelf.put(each)

    def borrow(self, ctx):
        for size in (2, 1):
            self.taken.append((yield self.shelf.get(lambda each: each == size)))  # noqa: B023
        gets = [self.shelf.get(lambda each, size=size: each == size) for size in (0, 3)]
        yield ctx.all_of(gets)
        self.taken.extend(each.value for each in gets)
        for size in (8, 9):
            with (
                self.shelf.get(lambda each: 8 // (size - 9) == each)  # noqa: B023
                if self.is_patient
                else self.shelf.get() as get
            ):
                yield get | ctx.timeout(1.0)
            self.shelf.put(5)


def test_a_filter_sees_its_variables_and_names_its_line():
    model = pdes.Model()
    model.add(Lender)
    assert pdes.run(model, 0.5).states(Lender).taken[0] == [2, 1, 0, 3]
    with pytest.raises(pdes.ModelError, match=r"(?s)ZeroDivisionError.*8 // \(size - 9\)"):
        pdes.run(model, 5.0)


@dataclass
class Node:
    next: "Node | None" = None
    marks: list[int] = field(default_factory=list)


class Carrying(NamedTuple):
    one: Patient
    other: Patient | None


class Listing(NamedTuple):
    marks: list[int]


def made_text(self, ctx):
    ctx.schedule(1.0, Note(f"patient {ctx.id}", Place(1.0)))


def moved_list(self, ctx):
    numbers = [1]
    Node(marks=[]), Holder(numbers)
    self.whole.append(len(numbers))


def changed_keys(self, ctx):
    table = {1: 2}
    for key in table:
        table[key + 1] = 0


def none_as_object(self, ctx):
    self.whole.append(Node().next.marks[0])


def same_twice(self, ctx):
    patient = Patient(1)
    ctx.emit(Carrying(patient, patient))


def late_binding(self, ctx):
    for size in range(2):
        self.shelf.get(lambda each: each == size)  # noqa: B023


def unordered(self, ctx):
    sorted([(1, Triage.RED), (1, Triage.GREEN)])


def float_among_ints(self, ctx):
    self.whole.append(ctx.now)


def mixed_items(self, ctx):
    self.whole.append(len([1, "a"]))


def float_keys(self, ctx):
    self.whole.append(len({ctx.now: 1}))


def deep_equality(self, ctx):
    self.whole.append(Node() == Node())


def sent_list(self, ctx):
    ctx.emit(Listing(self.whole))


def changed_global(self, ctx):
    RATES["a"] = 2


def kept_expression(self, ctx):
    squares = (each * each for each in self.whole)
    self.whole.append(sum(squares))


def missing_field(self, ctx):
    Patient(1).age = 3


@dataclass
class Holder:
    values: list[float]


RATES = {"a": 1}


@pytest.mark.parametrize(
    ("action", "error", "words"),
    [
        (made_text, pdes.ModelError, "This text was made during the run"),
        (moved_list, pdes.ModelError, "its items must have another type"),
        (changed_keys, pdes.ModelError, "changed during iteration"),
        (none_as_object, pdes.ModelError, "expected Node, got None"),
        (same_twice, pdes.ModelError, "cannot hold the same Patient twice"),
        (late_binding, pdes.ModelError, "lambda item, size=size"),
        (unordered, pdes.ModelError, "a Triage and a Triage have no order"),
        (float_among_ints, pdes.CompileError, "An item of this list is int64"),
        (mixed_items, pdes.CompileError, "is int64, and cannot take a value of type str"),
        (float_keys, pdes.CompileError, "keys are ints, texts, enums, objects or tuples"),
        (deep_equality, pdes.CompileError, "@dataclass(eq=False)"),
        (sent_list, pdes.CompileError, "'marks' holds a list of int, but a compiled event"),
        (changed_global, pdes.CompileError, "a global dict cannot be changed"),
        (kept_expression, pdes.CompileError, "must be written as the argument of sum"),
        (missing_field, pdes.CompileError, "Unknown attribute of Patient: 'age'"),
    ],
    ids=lambda each: getattr(each, "__name__", ""),
)
def test_what_compiled_code_cannot_do_is_named_with_its_line(action, error, words):
    class Tried(pdes.LP):
        label: str = ""
        whole: list[int] = []  # noqa: RUF012
        shelf: pdes.FilterStore[int]
        start = action

        def on_note(self, ctx, note: Note):
            pass

    model = pdes.Model()
    model.add(Tried)
    with pytest.raises(error, match=rf"(?s){re.escape(words)}.*test_real_state.py\", line"):
        pdes.run(model, 1.0)


@pytest.mark.parametrize(
    ("annotation", "value", "error", "words"),
    [
        (complex, 1j, pdes.CompileError, "is annotated with complex, and must be"),
        (list, [1j], ValueError, "Odd.kept holds 1j, which compiled code cannot keep"),
        (int | str, 1, pdes.CompileError, "is annotated with int | str"),
        (dict[float, int], {}, pdes.CompileError, "keys are ints, texts"),
        (enum.Enum("Odd", {"A": 1, "B": "b"}), None, pdes.CompileError, "values are not all"),
        (list[int], [1.5], ValueError, "Odd.kept needs an int, not 1.5"),
        (Patient, None, ValueError, "needs a Patient, not None"),
    ],
)
def test_a_declaration_that_cannot_be_compiled_is_named(annotation, value, error, words):
    model = pdes.Model()
    model.add(type("Odd", (pdes.LP,), {"__annotations__": {"kept": annotation}, "kept": value}))
    with pytest.raises(error, match=re.escape(words)):
        pdes.run(model, 1.0)


def test_a_changed_constant_of_a_dict_or_a_class_is_compiled_anew(monkeypatch):
    class Settings:
        scale = 1

    class Scaled(pdes.LP):
        value: int = 0

        def start(self, ctx):
            self.value = RATES["a"] * Settings.scale

    model, values = pdes.Model(), []
    model.add(Scaled)
    for rate, scale in ((1, 1), (2, 1), (2, 5)):
        monkeypatch.setitem(RATES, "a", rate)
        Settings.scale = scale
        values.append(pdes.run(model, 1.0).states(Scaled).value[0])
    assert values == [1, 2, 10]
