"""Constructs in combination, against CPython and SimPy. `pairs.py` makes a long run of the same."""

import itertools

import pairs
import pytest
from pairs_grammar import TEMPLATES, UNRELATED
from pairs_programs import (
    SUPPORTED,
    crowded_program,
    pairs_wanted,
    program_of,
    programs,
    with_unrelated_statement,
)

SEED = 0


def assert_all_agree(verdicts):
    failures = [str(each) for each in verdicts if each.outcome != "agreed"]
    assert verdicts
    assert not failures, "\n".join(failures)


def test_every_construct_that_compiles_has_a_template():
    assert SUPPORTED.keys() == {each for table in TEMPLATES.values() for each in table}


@pytest.mark.parametrize("form", ["handler", "process"])
def test_the_programs_of_one_seed_reach_every_pair(form):
    assert not pairs_wanted(form).difference(*(each.pairs for each in programs(SEED, form)))


@pytest.mark.parametrize("form", ["handler", "process"])
def test_every_construct_in_one_function_gives_pythons_answers(form):
    program = crowded_program(SEED, form)
    assert all(pair[1] == "holds" for pair in pairs_wanted(form) - program.pairs)
    assert_all_agree(pairs.compare([program]))


def test_plain_classes_among_the_constructs_give_pythons_answers():
    chosen = (each for each in programs(SEED, "objects") if "box" in each.body)
    assert_all_agree(pairs.compare([*itertools.islice(chosen, 6)]))


def test_uncompiled_processes_give_simpys_answers():
    chosen = itertools.islice(programs(SEED, "process"), 10)
    assert_all_agree(pairs.compare([*chosen], jit=False))


def test_an_unrelated_statement_or_field_changes_no_answer():
    stores = program_of("stores", "numeric", "self.counts[0] += 5\nitems[1] = self.total = a")
    padded = [stores._replace(body=f"{stores.body}\n{each}") for each in UNRELATED]
    assert_all_agree(pairs.compare([stores, *padded, with_unrelated_statement(stores)]))
    assert_all_agree(pairs.compare([stores], fields=pairs.UNRELATED_FIELDS))
