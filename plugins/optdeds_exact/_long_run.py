"""Long-run metrics from the balance equations, and their derivatives from Poisson's equation."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from optdeds.plugin import Floats, Ints, Stopped
from optdeds.plugin.markov import Form
from optdeds.plugin.markov.kernels import Graph, check_progress, pull, stuck
from optdeds_exact._linear import Solver, is_flat, links, outflows, reachable
from optdeds_exact._solution import Solution


def solve_long_run(form: Form, graph: Graph, parameters: Floats, weights: Floats) -> Solution:
    """π A = 0 and A g = J - f give ∂J = π (∂A) g + π ∂f. `parameters` are extended."""
    # What leaves the states explored starts again: unlike a wall, that can trap nothing.
    targets, count = np.maximum(graph.targets, 0), len(graph.states)
    rates = links(graph.rates, targets)
    recurrent = _recurrent_states(form, graph, parameters, rates)
    # A state behind a rate of 0 matters to the derivatives only if it leads back.
    live = reachable(rates.T, np.isin(np.arange(count), recurrent))
    negated = sparse.diags_array(outflows(graph.rates, targets) + ~live) - rates
    chances, solver = _stationary(negated, recurrent, is_flat(graph.states))
    means = chances @ graph.rewards
    potentials = solver.solve((graph.rewards - means) * live[:, None])
    leaks = chances * (graph.rates * (graph.targets < 0)).sum(axis=1)
    sizes = np.maximum(chances @ np.abs(graph.rewards), 1e-300)
    errors = leaks @ np.abs(potentials - potentials[0]) / sizes
    share = leaks.sum() / (chances @ graph.rates.sum(axis=1))

    by_reward = form.reward_weights(weights, means)
    gradients = np.zeros((len(weights), len(parameters)))
    for row, reward_weights in enumerate(by_reward):
        g = potentials @ reward_weights
        columns = np.hstack([g[targets] - g[:, None], np.tile(reward_weights, (count, 1))])
        gradients[row] = pull(form, graph.states, parameters, (chances[:, None] * columns)[None])[0]
    return Solution(form.metrics(means), gradients, errors.max(initial=share))


def _recurrent_states(
    form: Form, graph: Graph, parameters: Floats, rates: sparse.csr_array
) -> Ints:
    """The one class of states that the model ends up in."""
    _, labels = csgraph.connected_components(rates, connection="strong")
    sources, targets = rates.nonzero()
    passing = labels[sources[labels[sources] != labels[targets]]]
    met = reachable(rates, np.arange(len(labels)) == 0)
    ends = np.flatnonzero(met & ~np.isin(labels, passing))
    firsts = ends[np.unique(labels[ends], return_index=True)[1]]
    for first in firsts[:100]:
        if not graph.rates[first].any():
            raise stuck(form, graph.states[first])
        check_progress(form, graph.states[first], parameters, 0)
    if len(firsts) > 1:
        one, other = (form.describe(graph.states[first]) for first in firsts[:2])
        raise Stopped(
            "deadlock",
            f"The model can settle where {one} or where {other}, and never get from one to the "
            "other, so its long run depends on chance. Add a way between the two.",
        )
    return ends


def _stationary(negated: sparse.csr_array, recurrent: Ints, direct: bool) -> tuple[Floats, Solver]:
    """π, and a solver for potentials, from -A made regular by a drain at a reference state.

    A drain at a rare state would leave it nearly singular, so a likely one is found first, as
    where the model spends its time if every state has a very slight drain.
    """
    count, pace = negated.shape[0], negated.diagonal()
    pace = np.where(pace > 0, pace, 1)
    drained = Solver(negated + sparse.diags_array((1e-8 if direct else 1e-4) * pace), direct=direct)
    times = drained.solve(np.arange(count) == recurrent[0], transposed=True)
    reference = np.arange(count) == recurrent[(times * pace)[recurrent].argmax()]
    solver = Solver(negated + sparse.diags_array(reference * pace), direct=direct)
    chances = np.zeros(count)
    chances[recurrent] = np.maximum(solver.solve(reference, transposed=True)[recurrent], 0)
    return chances / chances.sum(), solver
