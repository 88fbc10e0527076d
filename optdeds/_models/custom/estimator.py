"""The estimator that passes on the derivatives of a user's function."""

from optdeds._contract.estimator import Decline, Estimator, Need, Offer, Request
from optdeds._contract.sampling import PathState, Sample, Sampler
from optdeds._models.custom.model import Custom
from optdeds._models.custom.simulator import Slot


class OwnGradient(Estimator):
    """The derivatives that your own simulator returns."""

    name = "own-gradient"

    def assess(self, need: Need) -> Offer | Decline:
        model = need.model
        if not isinstance(model, Custom):
            return Decline("It needs a Python function, through optdeds.from_simulator.")
        if need.finite:
            return Decline("It gives derivatives, not the effect of a finite change.")
        for slot in _slots(model, need.moving):
            for metric in need.metrics:
                if slot.name not in model.derivatives[metric]:
                    return Decline(f"The function gives no derivative of {metric} by {slot.name}.")
        return Offer(rank=90, kinks=model.deterministic)

    def sampler(self, request: Request) -> Sampler:
        model, directions = request.model, request.directions
        assert isinstance(model, Custom)
        slots = _slots(model, frozenset(directions.entries[0].tolist()))

        def sample(state: PathState, seed: int, events: int) -> tuple[PathState, Sample]:
            values, slopes, calls = model.replicate(
                request.parameters, request.metrics, slots, seed, events
            )
            derivatives = directions.project(request.weights @ slopes)
            side = derivatives if request.one_sided else None
            return state, Sample(
                values=values, events=calls, derivatives=derivatives, left=side, right=side
            )

        return sample


def _slots(model: Custom, moving: frozenset[int]) -> list[Slot]:
    return [slot for slot in model.call.slots if slot.places.start in moving]
