"""A perturbed design, and one stretch of its path."""

import numpy as np

from optdeds.plugin import Array, Floats, PathState, derive_seed
from optdeds.plugin.kernels import Laws, lean_kernel
from optdeds.plugin.network import ENDLESS, STEP, Design, Run, Status
from optdeds_routing_pa._generation import kept_below
from optdeds_routing_pa._propagation import ACCOUNT, PROGRESS, Ledger, Rule, follow

BLOCK = 1 << 15
"""Entries of the nominal trace at a time: enough to repay a call, and few enough for the cache."""

_NOTHING = np.zeros(0, STEP)
_LEAST_SHARE = 8
"""A perturbed path that has not made one step for this many nominal ones runs on by itself."""


class Perturbation:
    """A design that differs from the nominal one in its routing. `laws` give inserted services."""

    def __init__(
        self, nominal: Design, parameters: Floats, metrics: tuple[str, ...], laws: Laws
    ) -> None:
        self.nominal, self.laws = nominal, laws
        self.design = Design(nominal.network, parameters, metrics)
        nodes, links = nominal.plan.nodes, nominal.plan.links
        unsure = nodes["routes_by_state"] != 0
        entered = links["target"][nodes["first_link"][-1] : nodes["stop_link"][-1]]
        unsure[-1] |= (nodes["capacity"][entered] < ENDLESS).any()
        self.rule = Rule(kept_below(nominal.plan, self.design.plan), unsure, bool(unsure.any()))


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
        "bound_for": np.zeros(0, np.uint32),
        "guesses": np.zeros((0, 0), np.uint32),
    }


class Follower:
    """One stretch of a perturbed path."""

    def __init__(self, perturbation: Perturbation, state: PathState, seed: int) -> None:
        self._perturbation = perturbation
        self.run = Run(perturbation.design, state)
        tapes, guesses = self.run.path.tapes, state["guesses"].copy()
        _load_tapes(self.run.path.stations, *tapes, state["unread"].copy())
        if perturbation.rule.lockstep and not guesses.size:
            guesses = np.zeros(tapes.u.shape, np.uint32)
        self._ledger = Ledger(
            progress=state["progress"].copy().view(PROGRESS),
            accounts=state["accounts"].copy().view(ACCOUNT),
            bound_for=state["bound_for"].copy(),
            guesses=guesses,
            echo=_NOTHING,
            old_chances=np.empty_like(self.run.path.chances),
        )
        self._ledger.progress["fresh"] = derive_seed(seed, "inserted") >> 1

    def follow(self, trace: Array, slots: int, least: int = 0) -> None:
        """Take in the next part of the trace of a nominal path that has so many slots."""
        change, run, ledger = self._perturbation, self.run, self._ledger
        if more := slots - len(ledger.bound_for):
            ledger = ledger._replace(bound_for=np.pad(ledger.bound_for, (0, more)))
        ledger.progress["cursor"] = 0
        plans, status = (change.nominal.plan, change.design.plan), Status.CROWDED
        while status != Status.DONE:
            if change.rule.lockstep and len(ledger.echo) < run.trace_margin:
                ledger = ledger._replace(echo=np.empty(run.trace_margin, STEP))
            status = follow(*plans, change.laws, change.rule, run.path, ledger, trace, least)
            run.attend(status)
        self._ledger = ledger

    def finish(self, events: int) -> None:
        """End a stretch of so many nominal events."""
        head, least = self.run.path.head, events // _LEAST_SHARE + 1
        if head["steps"][0] < least:
            self.follow(_NOTHING, len(self._ledger.bound_for), least)
        self._ledger.progress["due"] -= head["steps"]
        self.run.verify()

    def state(self) -> PathState:
        """Where the path stands. Of its tapes, only the few unread pairs need saving."""
        ledger, stations = self._ledger, self.run.path.stations
        unread = np.empty(((stations["written"] - stations["read"]).sum(), 3))
        _save_tapes(stations, *self.run.path.tapes, unread)
        return {
            **self.run.state(),
            "unread": unread,
            "progress": ledger.progress.view(np.int64),
            "accounts": ledger.accounts.view(np.int64),
            "bound_for": ledger.bound_for,
            "guesses": ledger.guesses,
        }


@lean_kernel
def _save_tapes(stations: Array, times: Floats, u: Floats, links: Array, unread: Floats) -> None:
    row = 0
    for place in range(len(stations)):
        for draw in range(stations[place].read, stations[place].written):
            at = place, draw % u.shape[1]
            unread[row, 0], unread[row, 1] = times[at], u[at]
            unread[row, 2] = links[at]
            row += 1


@lean_kernel
def _load_tapes(stations: Array, times: Floats, u: Floats, links: Array, unread: Floats) -> None:
    row = 0
    for place in range(len(stations)):
        for draw in range(stations[place].read, stations[place].written):
            at = place, draw % u.shape[1]
            times[at], u[at] = unread[row, 0], unread[row, 1]
            links[at] = unread[row, 2]
            row += 1
