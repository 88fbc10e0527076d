"""One estimator on one case: the checks. Each returns what it found, or raises `Failure`."""

import io
import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields, replace

import numpy as np

from optdeds._contract.estimator import Decline, Estimator, Need, Offer
from optdeds._contract.sampling import PathState, Sample
from optdeds._contract.seeds import derive_seed
from optdeds._errors import OptdedsError
from optdeds._numerics.statistics import standard_error, student_quantile
from optdeds._problem.options import EVERY_VARIABLE, Options
from optdeds._problem.problem import unwrap
from optdeds._running.choice import Choice, Plan, gradient_need
from optdeds._running.designs import Design, finite_need, measure
from optdeds._running.jobs import Job, Stretch, blaming, prepare
from optdeds._running.oracle import Oracle
from optdeds._running.runner import Draws, Runner
from optdeds._running.warm_up import warm_up
from optdeds._studies.conformance.cases import Case
from optdeds._studies.solve import require_objective
from optdeds._types import Floats

_PATHS = 32
_FIRST_EVENTS, _ENOUGH_EVENTS, _MOST_EVENTS = 200_000, 1_000_000, 50_000_000
"""A check's first run; the cost at which a run that is not vague will do; that of its last."""
_SURE = 4.5
"""Standard errors. An unbiased estimate is further out once in 10,000 times."""
_ROUNDING = 1e-4
_PRECISE, _VAGUE = 0.01, 0.1
"""Relative standard errors: that aimed for, and that beyond which a bias could hide."""
_REPEATS, _LEAST_COVERED, _SHORT_PATHS, _SHORT_EVENTS = 20, 14, 8, 1000
_WARM_UP_SPANS = 10


class Failure(Exception):
    """Its text says what is wrong."""


class Trial:
    def __init__(self, case: Case, estimator: Estimator, runner: Runner, seed: int) -> None:
        self._case, self._estimator, self._runner = case, estimator, runner
        self._seed = derive_seed(seed, case.name)
        self._formulation = formulation = unwrap(case.load())
        self._model, self._x = formulation.model, formulation.start
        self._goals = formulation.goals([require_objective(formulation)])
        self._others = [self._x * (1 + 0.1 * (-1) ** np.arange(len(self._x))), 0.9 * self._x]
        self._warm_up = _WARM_UP_SPANS * self._model.span(formulation.domain.parameters(self._x))

    def checks(self) -> Iterator[tuple[str, Callable[[], str] | Decline | Failure]]:
        """Each check by name: what runs it, or why it cannot be run."""
        formulation, metrics = self._formulation, self._goals.metrics
        for name, points in (("values", [self._x]), ("alternatives", [self._x, *self._others])):
            verdict = self._verdict(finite_need(self._designs(points), metrics))
            yield name, self._values_at(points) if isinstance(verdict, Offer) else verdict
        parameters, (variable,) = formulation.domain.parameters(self._x), formulation.variables
        verdict = self._verdict(gradient_need(formulation, variable, metrics, parameters))
        if not isinstance(verdict, Offer):
            yield "derivatives", verdict
            return
        plan = Plan({variable.name: Choice(self._estimator, verdict)})
        self._oracle = Oracle(formulation, self._goals, plan, self._runner)
        if self._case.tie:
            yield "one-sided derivatives", self._one_sided
        else:
            yield "bias", self._bias
            yield "honest errors", self._honest_errors
        yield "repeatability", self._repeatability
        yield "save and restore", self._save_and_restore

    def _verdict(self, need: Need) -> Offer | Decline | Failure:
        try:
            with blaming(self._estimator):
                verdict = self._estimator.assess(need)
        except OptdedsError as error:
            return Failure(str(error))
        answered = isinstance(verdict, Offer | Decline)
        return verdict if answered else Failure("assess returned neither an Offer nor a Decline.")

    def _designs(self, points: Sequence[Floats]) -> list[Design]:
        return [Design(self._model, self._formulation.domain.parameters(x)) for x in points]

    def _values_at(self, points: Sequence[Floats]) -> Callable[[], str]:
        """The check of the formula at the first design, and of its changes to the others."""
        metrics, designs = self._goals.metrics, self._designs(points)
        options = Options(
            estimator={EVERY_VARIABLE: (self._estimator.name,)}, warm_up=self._warm_up
        )

        def sample(events: int) -> Floats:
            found = measure(
                self._runner, self._formulation, options, designs, metrics, self._seed, events
            )
            each = zip(points, found.values, strict=True)
            values = [self._formulation.replicates(self._goals, x, metrics, v) for x, v in each]
            return _first_and_changes(np.hstack(values))

        truth = _first_and_changes(np.array([self._case.truth(x) for x in points]))
        return lambda: self._agreement("The values", sample, truth)

    def _bias(self) -> str:
        def sample(events: int) -> Floats:
            return self._estimates(self._draw(self._seed, _PATHS, events // _PATHS))

        truth = np.append(self._case.truth(self._x), self._case.slopes(self._x))
        return self._agreement(
            "The value and the derivatives", sample, truth, measured=slice(1, None)
        )

    def _one_sided(self) -> str:
        if not self._oracle.kinks:
            raise Failure("There is a kink here. Decline the problem, or offer with kinks=True.")

        def sample(events: int) -> Floats:
            draws = self._draw(self._seed, _PATHS, events // _PATHS, one_sided=True)
            left, right = (self._estimates(draws, side)[:, 1:] for side in ("left", "right"))
            # By Euler's theorem, the gradient of any one piece times the design is the value.
            return np.column_stack([left, right, self._estimates(draws)[:, 1:] @ self._x])

        sides = (self._case.slopes(self._x, side) for side in (-1, 1))
        truth = np.hstack([*sides, self._case.truth(self._x)])
        what = "The left and right derivatives, and the gradient of one piece times x,"
        return self._agreement(what, sample, truth)

    def _agreement(
        self,
        what: str,
        sample: Callable[[int], Floats],
        truth: Floats,
        measured: slice = slice(None),
    ) -> str:
        """Sample until the `measured` entries are precise, and then hold all to the truth."""
        events, size, cost = _FIRST_EVENTS, np.abs(truth[measured]).max(), self._model.event_cost
        while True:
            before = self._runner.events
            replicates = sample(events // cost)
            mean, error = replicates.mean(axis=0), standard_error(replicates)
            noise = error[measured].max() / size
            spent = max(events, (self._runner.events - before) * cost)
            if noise <= (_PRECISE if spent < _ENOUGH_EVENTS else _VAGUE) or spent >= _MOST_EVENTS:
                break
            events *= 4
        found = f"{what} are {_shown(mean)} ± {_shown(error, 2)}; exactly, {_shown(truth)}."
        if (np.abs(mean - truth) > _SURE * error + _ROUNDING * size).any():
            raise Failure(found)
        if noise > _VAGUE:
            raise Failure(f"{found} That is too noisy to show a bias.")
        return found

    def _honest_errors(self) -> str:
        """The core's intervals hold only if paths are independent, and short runs well behaved."""
        truth = np.append(self._case.truth(self._x), self._case.slopes(self._x))
        events = max(_SHORT_EVENTS // self._model.event_cost, 3 * self._warm_up)
        covered, quantile = np.zeros(len(truth), int), student_quantile(0.975, _SHORT_PATHS - 1)
        for repeat in range(_REPEATS):
            seed = derive_seed(self._seed, "short", repeat)
            replicates = self._estimates(self._draw(seed, _SHORT_PATHS, events))
            allowed = quantile * standard_error(replicates) + _ROUNDING * np.abs(truth).max()
            covered += np.abs(replicates.mean(axis=0) - truth) <= allowed
        found = f"In {_REPEATS} short runs, each 95% interval held {covered.min()} times or more."
        if covered.min() < _LEAST_COVERED:
            raise Failure(f"{found} Does each seed give an independent path?")
        return found

    def _repeatability(self) -> str:
        job = self._job(self._x, [{}])
        parameters, sampler = job.request.parameters.copy(), prepare(job.estimator, job.request)
        ((state, _),) = job.run(sampler)
        before, job = _copied(state), replace(job, states=[state], seeds=[2])
        ((end, sample),) = job.run(sampler)
        first = _copied(end), pickle.loads(pickle.dumps(sample))
        if not _same_arrays(state, before) or not np.array_equal(
            job.request.parameters, parameters
        ):
            raise Failure("The sampler changed its state or its request in place. Copy it first.")
        replace(job, seeds=[3]).run(sampler)
        _require_same("A sampler that was called again overwrote its result", first, (end, sample))
        _require_same("The same call gave another result", first, job.run(sampler)[0])
        _require_same("A new sampler gave another result", first, job.run()[0])
        with ThreadPoolExecutor(4) as threads:
            for (stretch,) in threads.map(job.run, [sampler] * 8):
                _require_same("Calls on several threads gave another result", first, stretch)
        return "The same state and seed give the same result, on any thread."

    def _save_and_restore(self) -> str:
        ((state, _),) = self._job(self._x, [{}]).run()
        for name, array in state.items():
            if not isinstance(array, np.ndarray) or array.dtype.kind not in "biuf":
                raise Failure(f"The state's entry {name!r} is not a NumPy array of numbers.")
        np.savez(file := io.BytesIO(), *state.values())
        with np.load(io.BytesIO(file.getvalue())) as saved:
            restored = dict(zip(state, saved.values(), strict=True))
        job = self._job(self._others[0], [state])
        try:
            sent = pickle.loads(pickle.dumps(replace(job, states=[restored])))
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise Failure(f"The estimator cannot be pickled for a worker: {error}.") from error
        _require_same("A restored path went on differently", job.run()[0], sent.run()[0])
        return "A path goes on alike, at another design, after it is saved and sent."

    def _job(self, x: Floats, states: Sequence[PathState]) -> Job:
        events = max(_SHORT_EVENTS // self._model.event_cost, 1)
        (order,) = self._oracle.orders(x, [states], self._seed, events)
        return Job(self._estimator, order.request, states, [1], events)

    def _draw(self, seed: int, paths: int, events: int, *, one_sided: bool = False) -> list[Draws]:
        new = self._oracle.new_paths(paths)
        orders = self._oracle.orders(self._x, new, seed, max(events, 1), one_sided=one_sided)
        return self._runner.draw(warm_up(self._runner, orders, self._warm_up).orders)

    def _estimates(self, draws: Sequence[Draws], side: str = "derivatives") -> Floats:
        """(paths, 1 + variables): the formula, and its derivatives."""
        seen = self._oracle.assemble(self._x, draws, len(draws[0].states), side)
        found = self._oracle.linearize(seen)
        return np.column_stack([found.values[:, 0], found.gradients[:, 0]])


def _first_and_changes(values: Floats) -> Floats:
    return np.concatenate([values[..., :1], values[..., 1:] - values[..., :1]], axis=-1)


def _shown(numbers: Floats, digits: int = 4) -> str:
    return f"({', '.join(f'{number:.{digits}g}' for number in numbers)})"


def _copied(state: PathState) -> PathState:
    return {name: np.array(array) for name, array in state.items()}


def _same_arrays(first: PathState, second: PathState) -> bool:
    """Bit for bit, so that NaN equals NaN."""
    return first.keys() == second.keys() and all(
        np.asarray(first[name]).tobytes() == np.asarray(second[name]).tobytes() for name in first
    )


def _require_same(complaint: str, first: Stretch, second: Stretch) -> None:
    if not _same_arrays(first[0], second[0]):
        raise Failure(f"{complaint}: the states differ.")
    for field in fields(Sample):
        if not np.array_equal(getattr(first[1], field.name), getattr(second[1], field.name)):
            raise Failure(f"{complaint}: the {field.name} differ.")
