"""A line as an ordinary event simulation, which shares no code with the recursion."""

import heapq
import itertools
import math
from collections import deque

import numpy as np


def simulate(services, servers, capacities, jobs, gaps=None):
    """(jobs, stations + 1): when each job entered the line, and when it left each station.

    Station `i` gives `services[i][k]` to the k-th service that it starts.
    """
    count = len(services)
    times, calendar, tickets = np.zeros((jobs, count + 1)), [], itertools.count()
    waiting, finished = [deque() for _ in services], [deque() for _ in services]
    busy, started = [0] * count, [0] * count
    if gaps is None:
        waiting[0].extend(range(jobs))
    else:
        times[:, 0] = np.cumsum(gaps[:jobs])
        calendar = [(times[job, 0], next(tickets), -1, job) for job in range(jobs)]

    def move_one(now):
        for i in reversed(range(count)):
            if finished[i] and (
                i == count - 1 or busy[i + 1] + len(waiting[i + 1]) < capacities[i + 1]
            ):
                job = finished[i].popleft()
                busy[i] -= 1
                times[job, i + 1] = now
                if i < count - 1:
                    waiting[i + 1].append(job)
                return True
            if waiting[i] and busy[i] < min(servers[i], capacities[i]):
                job = waiting[i].popleft()
                if i == 0 and gaps is None:
                    times[job, 0] = now
                heapq.heappush(calendar, (now + services[i][started[i]], next(tickets), i, job))
                busy[i], started[i] = busy[i] + 1, started[i] + 1
                return True
        return False

    now = 0.0
    while True:
        while move_one(now):
            pass
        if not calendar:
            return times
        now, _, station, job = heapq.heappop(calendar)
        (waiting[0] if station < 0 else finished[station]).append(job)


def finite_queue(arrival_rate, service_rate, servers, capacity):
    """The throughput and the mean time in the system of M/M/c/K."""
    ratios = [arrival_rate / (min(n, servers) * service_rate) for n in range(1, capacity + 1)]
    chances = np.cumprod([1, *ratios])
    chances /= math.fsum(chances)
    throughput = arrival_rate * (1 - chances[-1])
    return throughput, chances @ np.arange(capacity + 1) / throughput
