"""The model of tandem.py in SimPy. Its arguments are the replications, and the cores for joblib."""

import random
import statistics
import sys

import simpy

STATIONS, UNTIL, SERVICE = 4, 1000.0, 0.7


def replicate(seed):
    env, draw, stays = simpy.Environment(), random.Random(seed).expovariate, []
    stations = [simpy.Resource(env) for _ in range(STATIONS)]

    def customer():
        entered = env.now
        for station in stations:
            with station.request() as turn:
                yield turn
                yield env.timeout(draw(1 / SERVICE))
        stays.append(env.now - entered)

    def arrivals():
        while True:
            yield env.timeout(draw(1.0))
            env.process(customer())

    env.process(arrivals())
    env.run(UNTIL)
    return statistics.fmean(stays)


if __name__ == "__main__":
    seeds, cores = range(int(sys.argv[1])), int(sys.argv[2])
    if cores > 1:
        import joblib

        means = joblib.Parallel(cores)(map(joblib.delayed(replicate), seeds))
    else:
        means = map(replicate, seeds)
    print(statistics.fmean(means))
