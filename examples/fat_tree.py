"""A fat tree of ns.py's own classes, cut at its wires. Needs `pip install ns.py`.

dactor-pdes run examples/fat_tree.py --until 1 --processors 2
"""

import functools
import itertools
import random
from typing import Any, NamedTuple

import networkx as nx
from ns.packet.dist_generator import DistPacketGenerator
from ns.packet.sink import PacketSink
from ns.port.wire import Wire
from ns.switch.switch import SimplePacketSwitch
from ns.topos import fattree

import dactor_pdes as pdes

UNTIL = 1.0
BITS_A_SECOND, BUFFER, PACKETS_A_SECOND, MEAN_BYTES = 1e8, 200, 1000.0, 1000.0
POD_DELAY, CORE_DELAY = 1e-4, 1e-2  # The pods lie at sites that are far apart.


class Plan(NamedTuple):
    """The topology, each flow's path, and the LP that has each node."""

    graph: Any
    paths: list[list[int]]
    owners: dict[int, int]


def draw_plan(k: int, flows: int, parts: int, local: float = 0.0) -> Plan:
    """`local` is the share of flows that keep to their pod. The others go to any host."""
    graph, chance = fattree.build(k), random.Random(1)
    for *_, edge in graph.edges(data=True):
        edge["delay"] = CORE_DELAY if edge["type"] == "core_aggregation" else POD_DELAY
    hosts = sorted(node for node, kind in graph.nodes(data="type") if kind == "host")
    pods, ends = dict(graph.nodes(data="pod")), []
    for flow in range(flows):
        source = hosts[flow % len(hosts)]
        near = [host for host in hosts if pods[host] == pods[source]]
        ends.append((source, chance.choice(near if flow < local * flows else hosts)))
    paths = [chance.choice(sorted(nx.all_shortest_paths(graph, *each))) for each in ends]
    owners = {
        node: node % parts if pod is None else pod * parts // k
        for node, pod in graph.nodes(data="pod")
    }
    return Plan(graph, [each for each in paths if len(each) > 1], owners)


def build_network(env: Any, plan: Plan, part: int, lp: Any = None) -> dict[int, PacketSink]:
    """Plain ns.py, but for the branch that uses `lp`. Gives the sinks, by flow."""
    graph, paths, owners = plan
    switches = {
        node: SimplePacketSwitch(env, graph.degree(node), BITS_A_SECOND, BUFFER, str(node))
        for node in graph
        if owners[node] == part
    }
    for node, switch in switches.items():
        switch.demux.fib = {}
        for port, peer in zip(switch.ports, graph[node], strict=True):
            if peer in switches:
                port.out = Wire(env, functools.partial(graph[node][peer].get, "delay"))
                port.out.out = switches[peer]
            else:
                port.out = lp.sender((node, peer))
                env.process(forward(lp.receiver((peer, node)), switch))
    sinks = {}
    for flow, path in enumerate(paths):
        for node, onward in itertools.pairwise(path):
            if node in switches:
                switches[node].demux.fib[flow] = list(graph[node]).index(onward)
        if path[-1] in switches:
            sinks[flow] = switches[path[-1]].demux.ends[flow] = PacketSink(env, rec_arrivals=False)
        if path[0] in switches:
            stream = random.Random(flow)
            gap, size = (
                functools.partial(stream.expovariate, each)
                for each in (PACKETS_A_SECOND, 1 / MEAN_BYTES)
            )
            DistPacketGenerator(env, f"flow {flow}", gap, size, flow_id=flow).out = switches[
                path[0]
            ]
    return sinks


def forward(store: Any, switch: Any) -> Any:
    while True:
        switch.put((yield store.get()))


def measure(sinks: dict[int, PacketSink]) -> dict[str, Any]:
    return {
        "packets": {flow: sink.packets_received[flow] for flow, sink in sinks.items()},
        "delay": {flow: sum(sink.waits[flow]) for flow, sink in sinks.items()},
    }


class Part(pdes.SimPyLP):
    def start(self, ctx: pdes.Context) -> None:
        self._sinks = build_network(self.env, ctx.params, ctx.id, self)

    def report(self) -> dict[str, Any]:
        return measure(self._sinks)


def build(k: int = 4, flows: int = 64, parts: int = 2, local: float = 0.0) -> pdes.Model:
    plan = draw_plan(k, flows, parts, local)
    model = pdes.Model(params=plan, jit=False)
    model.add(Part, parts)
    for one, other, delay in plan.graph.to_directed().edges(data="delay"):
        if plan.owners[one] != plan.owners[other]:
            model.channel((one, other), plan.owners[one], plan.owners[other], delay)
    return model


def summarize(model: pdes.Model, result: pdes.Result) -> dict[str, float]:
    states = result.states(Part)
    packets, delay = (
        sum(sum(each.values()) for each in states[name]) for name in ("packets", "delay")
    )
    return {"packets": packets, "mean_delay": delay / max(1, packets)}
