"""Jobs hop among nodes. Run it with Python, or with `dactor-pdes run`."""

from typing import NamedTuple

import dactor_pdes as pdes

UNTIL = 100.0


class Job(NamedTuple):
    hops: int


class Node(pdes.LP):
    seen: int = 0

    def start(self, ctx: pdes.Context) -> None:
        ctx.schedule(ctx.exponential(1.0), Job(0))

    def on_job(self, ctx: pdes.Context, job: Job) -> None:
        self.seen += 1
        ctx.send(ctx.randrange(ctx.lps), 0.1 + ctx.exponential(0.9), Job(job.hops + 1))


def build(nodes: int = 1024) -> pdes.Model:
    model = pdes.Model(lookahead=0.1)
    model.add(Node, nodes)
    return model


if __name__ == "__main__":
    result = pdes.run(build(), until=UNTIL, processors=2, seed=1)
    print(result.events, result.states(Node).seen.mean())
