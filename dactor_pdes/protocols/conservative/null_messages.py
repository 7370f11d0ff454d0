"""Chandy, Misra and Bryant's null messages, and their deadlock recovery, on the BSP model.

Both follow chapter 7 of Marín's thesis.
"""

import math

from .link_clocks import LinkClocks, LinkProtocol


class NullMessageRule(LinkClocks):
    """Each LP's LBTS is the least clock of its input links."""

    def compute_limits(self) -> None:
        links, window = self.engine.links, self.order.safe[0]
        for index in range(self.input_count):
            least = self.spare[self.inputs[index].target]
            least.time = min(least.time, self.input_clock(self.inputs[index]))
        for place in range(self.own_count):
            lp = self.own[place]
            for index in range(links.offsets[lp], links.offsets[lp + 1]):
                link = links.links[index]
                if link.target == lp or self.limits[link.target].time < 0:
                    continue
                if self.sends_nulls or links.used[index]:
                    self.clocks[index].time = self.limits[lp].time + link.lookahead
                    links.used[index] = 0
                clock = max(self.clocks[index].time, window + link.lookahead)
                self.spare[link.target].time = min(self.spare[link.target].time, clock)
        for place in range(self.own_count):
            limit, least = self.limits[self.own[place]], self.spare[self.own[place]]
            limit.time, least.time = max(limit.time, least.time), math.inf


class NullMessages(LinkProtocol):
    """Run each LP up to the least clock of its input links, which null messages raise."""

    name = "null-messages"
    rule = NullMessageRule


class DeadlockRecoveryRule(NullMessageRule):
    """The same rule, in which only a link's own events raise its clock."""

    sends_nulls = False


class DeadlockRecovery(LinkProtocol):
    """The same with no null messages: a link's clock rises with its events, or else with GVT."""

    name = "deadlock-recovery"
    rule = DeadlockRecoveryRule
