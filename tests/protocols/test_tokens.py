"""The quantum barrier opens when the last event of a tree is done, and not before."""

import random
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dactor_pdes as pdes
from dactor_pdes.kernels.native.memory import Arena
from dactor_pdes.kernels.smr.tokens import Tokens
from dactor_pdes.protocols.smr.tokens import QuantumBarrier, TokenSum


def traverse(roots, fan_out, seed):
    """Events and returned tokens are all in flight together, and arrive in any order."""
    draw, barrier, deepest = random.Random(seed), QuantumBarrier(roots), 0
    in_flight = [(0, [0])] * roots
    while in_flight:
        assert not barrier.is_open
        index = draw.randrange(len(in_flight))
        in_flight[index], in_flight[-1] = in_flight[-1], in_flight[index]
        depth, tokens = in_flight.pop()
        if depth is None:
            barrier.take(tokens)
            deepest = max(deepest, *tokens)
            continue
        purse = TokenSum()
        for token in tokens:
            purse.add(token)
        children = fan_out(depth, draw)
        in_flight += [(child, [purse.halve()]) for child in children[:-1]]
        in_flight.append((children[-1] if children else None, purse.empty()))
    assert barrier.is_open
    return deepest


@settings(max_examples=200)
@given(st.integers(1, 6), st.integers(0, 7), st.integers(0, 4), st.integers())
def test_random_trees(roots, depth, most, seed):
    traverse(roots, lambda at, draw: [at + 1] * draw.randint(0, most * (at < depth)), seed)


@pytest.mark.parametrize("seed", range(3))
def test_a_depth_of_ten_thousand(seed):
    # At every level the line of descent takes half, and a leaf the rest.
    assert traverse(2, lambda at, draw: [at + 1, 10**6] if at < 10_000 else [], seed) == 10_000


@pytest.mark.parametrize("seed", range(3))
def test_a_fan_out_of_ten_thousand(seed):
    assert traverse(2, lambda at, draw: [] if at else [1] * 10_000, seed) == 9_999


@given(st.lists(st.integers(0, 1200) | st.integers(0, 4), min_size=1), st.integers(0, 20))
def test_a_purse_neither_makes_nor_loses_value(tokens, halvings):
    purse = TokenSum()
    for token in tokens:
        purse.add(token)
    given_out = [purse.halve() for _ in range(halvings)] + purse.empty()
    assert sum(Fraction(1, 2**i) for i in given_out) == sum(Fraction(1, 2**i) for i in tokens)
    assert not purse


@given(st.lists(st.integers(0, 1200) | st.integers(0, 4), min_size=1), st.integers(0, 20))
def test_nor_do_compiled_tokens(tokens, halvings):
    arena = Arena(1 << 24)
    held = Tokens.new(arena.memory)
    held.fraction.memory = arena.memory
    for token in tokens:
        held.add(token)
    given_out = [held.halve() for _ in range(halvings)]
    while held.has_any():
        given_out.append(held.take_largest())
    assert sum(Fraction(1, 2**i) for i in given_out) == sum(Fraction(1, 2**i) for i in tokens)


def test_a_token_too_many_is_an_error():
    with pytest.raises(pdes.ClusterError, match="More tokens"):
        QuantumBarrier(1).take([1, 1, 2000])
