"""A protocol that could never run an event is refused when it is defined."""

import pytest

from dactor_pdes.protocols.optimistic.base import Optimistic


def test_an_optimistic_protocol_needs_a_time_limit():
    with pytest.raises(TypeError, match="Endless must define time_limit"):

        class Endless(Optimistic):
            pass


def test_its_own_next_order_must_order_speculation():
    with pytest.raises(TypeError, match=r"Idle\.next_order must call order_speculation"):

        class Idle(Optimistic):
            def time_limit(self, gvt):
                return gvt + 1

            def next_order(self, reports, order):
                order.until = order.gvt[0] + 1, 0
