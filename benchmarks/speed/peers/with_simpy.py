"""A shop in SimPy, at its leanest: a process for each machine, and only throughputs counted."""

import functools
import math
import random
from collections.abc import Iterator

import simpy

from benchmarks.speed.measuring import timed
from benchmarks.speed.models import Run, Shop


def simulate(shop: Shop, events: int) -> Run:
    environment, stream, served = simpy.Environment(), random.Random(1), [0, 0, 0]
    # A machine holds one customer itself, and a put into a full queue blocks it.
    room = shop.capacity - 1 if shop.capacity else math.inf
    queues = [simpy.Container(environment, room, shop.customers_each) for _ in shop.means]

    def machine(station: int) -> Iterator[simpy.Event]:
        mean, row, queue = shop.means[station], shop.routing[station], queues[station]
        first, second = (other for other in range(3) if other != station)
        service = (
            functools.partial(stream.uniform, 0, 2 * mean)
            if shop.capacity
            else functools.partial(stream.expovariate, 1 / mean)
        )
        while True:
            yield queue.get(1)
            yield environment.timeout(service())
            yield queues[first if stream.random() < row[first] else second].put(1)
            served[station] += 1

    for station in range(3):
        environment.process(machine(station))
    horizon = shop.horizon(events)
    seconds = timed(lambda: environment.run(until=horizon)).seconds
    return Run(sum(served), seconds, [count / horizon for count in served])
