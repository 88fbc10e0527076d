"""A perturbed design, and one stretch of its path."""

import functools

import numpy as np

from optdeds.plugin import Array, Floats, PathState, derive_seed
from optdeds.plugin.kernels import Laws, kernel, lean_kernel
from optdeds.plugin.network import ENDLESS, STEP, Design, Run, Status
from optdeds_routing_pa._generation import kept_below
from optdeds_routing_pa._ledger import ACCOUNT, PROGRESS, Ledger, Rule
from optdeds_routing_pa._propagation import follow

BLOCK = 1 << 16
"""Entries of the nominal trace at a time: enough to repay a call, and few enough for the cache."""

_NOTHING = np.zeros(0, STEP)
_LEDGER = ("progress", "accounts", "detours", "guesses")
_LEAST_SHARE = 8
"""A perturbed path that has not made one step for this many nominal ones runs on by itself."""


class Perturbation:
    """A design that differs from the nominal one in its routing. `laws` give inserted services."""

    def __init__(
        self, nominal: Design, parameters: Floats, metrics: tuple[str, ...], laws: Laws
    ) -> None:
        self.nominal, self.laws = nominal, laws
        self.design = Design(nominal.network, parameters, metrics)
        self.rule = Rule(kept_below(nominal.plan, self.design.plan), *_unsure(nominal))


@functools.lru_cache(maxsize=1)
def _unsure(nominal: Design) -> tuple[Array, bool]:
    """`Rule.unsure` and `Rule.lockstep`, which all the perturbations of a design share."""
    nodes, links = nominal.plan.nodes, nominal.plan.links
    unsure = nodes["routes_by_state"] != 0
    entered = links["target"][nodes["first_link"][-1] : nodes["stop_link"][-1]]
    unsure[-1] |= (nodes["capacity"][entered] < ENDLESS).any()
    return unsure, bool(unsure.any())


def first_fresh(seed: int) -> int:
    """Where in their streams a seed's inserted pairs begin."""
    return derive_seed(seed, "inserted") >> 1


def unperturbed(start: PathState) -> PathState:
    """The state of a perturbed path that begins where the nominal one does, at `start`."""
    accounts = np.zeros(len(start["present"]), ACCOUNT)
    accounts["queue"] = start["present"]
    accounts["queue"][-1] = ENDLESS
    return {
        **start,
        "unread": np.zeros((0, 3)),
        "progress": np.zeros(1, PROGRESS).view(np.int64),
        "accounts": accounts.view(np.int64),
        "detours": np.zeros(0, np.uint32),
        "guesses": np.zeros((0, 0), np.uint32),
    }


class Follower:
    """One stretch of a perturbed path. Its inserted services are the draws from `fresh` on."""

    def __init__(self, perturbation: Perturbation, state: PathState, fresh: int) -> None:
        self._perturbation, self.run = perturbation, Run(perturbation.design, state)
        path = self.run.path
        _load_tapes(path.stations, *path.tapes, state["unread"].copy())
        self._kept = kept = {name: state[name].copy() for name in _LEDGER}
        if perturbation.rule.lockstep and not kept["guesses"].size:
            kept["guesses"] = np.zeros(path.tapes.u.shape, np.uint32)
        self._ledger = Ledger(
            np.frombuffer(kept["progress"], PROGRESS),
            np.frombuffer(kept["accounts"], ACCOUNT),
            kept["detours"],
            kept["guesses"],
            _NOTHING,
            np.empty(len(path.chances)),
        )
        self._ledger.progress["fresh"] = fresh

    def follow(self, trace: Array, slots: int, least: int = 0) -> None:
        """Take in the next part of the trace of a nominal path that has so many slots."""
        change, run, ledger = self._perturbation, self.run, self._ledger
        if more := slots - len(ledger.detours):
            self._kept["detours"] = np.concatenate((ledger.detours, np.zeros(more, np.uint32)))
            ledger = ledger._replace(detours=self._kept["detours"])
        ledger.progress["cursor"] = 0
        plans = change.nominal.plan, change.design.plan
        while True:
            if change.rule.lockstep and len(ledger.echo) < run.trace_margin:
                ledger = ledger._replace(echo=np.empty(run.trace_margin, STEP))
            status = follow(*plans, change.laws, change.rule, run.path, ledger, trace, least)
            if status == Status.DONE:
                break
            run.attend(status)
        self._ledger = ledger

    def finish(self, events: int) -> None:
        """End a stretch of so many nominal events."""
        steps, least = self.run.path.head["steps"], events // _LEAST_SHARE + 1
        if steps[0] < least:
            self.follow(_NOTHING, len(self._ledger.detours), least)
        self._ledger.progress["due"][0] -= steps[0]
        self.run.verify()

    def state(self) -> PathState:
        """Where the path stands. Of its tapes, only the few unread pairs need saving."""
        path = self.run.path
        return dict(self.run.state(), **self._kept, unread=_unread(path.stations, *path.tapes))


@kernel
def _unread(stations: Array, times: Floats, u: Floats, links: Array) -> Floats:
    count = row = 0
    for station in stations:
        count += station.written - station.read
    unread = np.empty((count, 3))
    for place in range(len(stations)):
        for draw in range(stations[place].read, stations[place].written):
            at = place, draw % u.shape[1]
            unread[row, 0], unread[row, 1] = times[at], u[at]
            unread[row, 2] = links[at]
            row += 1
    return unread


@lean_kernel
def _load_tapes(stations: Array, times: Floats, u: Floats, links: Array, unread: Floats) -> None:
    row = 0
    for place in range(len(stations)):
        for draw in range(stations[place].read, stations[place].written):
            at = place, draw % u.shape[1]
            times[at], u[at] = unread[row, 0], unread[row, 1]
            links[at] = unread[row, 2]
            row += 1
