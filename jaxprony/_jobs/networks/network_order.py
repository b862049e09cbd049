"""A network's order: poles are added while they repay their unknowns, and then thinned out."""

import math
from typing import NamedTuple

import numpy as np

from jaxprony._jobs.networks.vector_fitting import Data, RoughFit

_PRICE = 2
"""What an unknown must repay, over what Schwarz's (1978) rule asks for white noise. Less spends
poles on noise that is not white, and more drops faint resonances. By trial."""
_GROWTH = 0.5
"""The share of poles that is added at a time. More would save steps, and overshoot at more cost. By
trial."""
_LEAST_TRIED = 32
"""So many poles cost little to try, and among equal modes the first few may repay nothing. By
trial, as is the next."""
_POOR = 0.1
"""For that reason, nor does growth stop at a squared error above this. Less grows on through
noise."""
_RESOLUTION = 1 / 64
"""The share of its poles that a fit may have to spare. Each halving costs another fit. By trial."""
_MOST_RELOCATIONS = 8
"""Steps of vector fitting at one order. More would save a few poles, and cost time. By trial."""
_RELOCATIONS_WHILE_GROWING = 2
"""Fewer, since a fit that grows on is relocated again anyway. By trial."""
_PATIENCE = 3
"""A fit is given up if so many more steps, each as good as the last, would not make it win. More
spends steps on fits that lose, and less gives up some that would win. By trial."""


class OrderRule(NamedTuple):
    """The least log(error) + `_PRICE` k log(N) / N, for k unknowns and N real equations.

    That is Schwarz's (1978) criterion at a higher price, unless the squared error meets a goal.
    """

    price: float
    """What one more pole must take off the logarithm of the squared error."""
    goal: float

    @classmethod
    def of(cls, data: Data, goal_db: float) -> "OrderRule":
        groups, mixtures, _ = data.wanted.shape
        equations = 2 * mixtures * int(np.count_nonzero(data.gains))
        price = _PRICE * (1 + groups * mixtures) * math.log(equations) / equations
        return cls(price, 10 ** (goal_db / 10))

    def is_met(self, fit: RoughFit) -> bool:
        return fit.error <= self.goal

    def score(self, fit: RoughFit) -> tuple[bool, float]:
        """Lower is better. Any fit that meets the goal beats all that do not."""
        if self.is_met(fit):
            return False, fit.order
        return True, math.log(fit.error) + self.price * fit.order

    def error_to_beat(self, fit: RoughFit, order: int) -> float:
        """That below which another `order` scores better than `fit`."""
        if self.is_met(fit):
            return self.goal
        return fit.error * math.exp(self.price * (fit.order - order))

    def reach(self, fit: RoughFit, above: RoughFit) -> int:
        """From this order on, even the error of `above` would not beat `fit`."""
        if self.is_met(fit) or fit.error <= above.error:
            return fit.order
        repaid = math.ceil(math.log(fit.error / above.error) / self.price)
        return min(fit.order + repaid, above.order)


def search(data: Data, rule: OrderRule, limit: int) -> RoughFit:
    """The best fit that is found with at most `limit` poles.

    The wider of the gaps beside the best order is halved, by pruning the fit above that gap.
    """
    best, above, largest = _grown(data, rule, limit)
    if best.error > _POOR and largest.order == limit and not largest.leaves_white_noise():
        return settled(largest, rule)  # The limit came before the modes had begun to repay.
    best, failed = settled(best, rule), -1
    while True:
        # A fit that loses many poles at once ends worse than one that loses them in turn.
        room_below = min(best.order - failed, best.order // 3 + 2)
        room_above = rule.reach(best, above) - best.order
        if max(room_below, room_above) <= max(_RESOLUTION * best.order, 1):
            return best
        if room_above > room_below:
            source, order = above, best.order + room_above // 2
        else:  # Three is halved to two, since a pair may be spare where half of it is not.
            source, order = best, best.order - (room_below + 1) // 2
        fit = settled(source.pruned(order), rule, rule.error_to_beat(best, order))
        is_better = rule.score(fit) < rule.score(best)
        if order > best.order:
            failed, best, above = (best.order, fit, above) if is_better else (failed, best, fit)
        else:
            failed, best, above = (failed, fit, best) if is_better else (order, best, above)


def _grown(data: Data, rule: OrderRule, limit: int) -> tuple[RoughFit, RoughFit, RoughFit]:
    """The best of ever larger fits; the next after it, or itself; and the last."""
    best = above = fit = RoughFit.on(data, np.zeros(0, complex))
    while fit.order < limit and not rule.is_met(fit):
        is_spent = best is not fit or fit.leaves_white_noise()
        if is_spent and fit.order >= _LEAST_TRIED and fit.error < _POOR:
            break
        pairs = max(round(_GROWTH * fit.order / 2), 2)
        fit = fit.grown(min(fit.order + 2 * pairs, limit))
        fit = settled(fit, rule, steps=_RELOCATIONS_WHILE_GROWING)
        if rule.score(fit) < rule.score(best):
            best = above = fit
        elif above is best:
            above = fit
    return best, above, fit


def settled(
    fit: RoughFit, rule: OrderRule, bar: float = math.inf, steps: int = _MOST_RELOCATIONS
) -> RoughFit:
    """Relocated until a step gains less than a pole costs, or the error `bar` is out of reach."""
    for _ in range(steps):
        if not fit.order or rule.is_met(fit):
            break
        before, fit = fit.error, min(fit, fit.relocated(), key=lambda found: found.error)
        left = fit.error / before
        if left > math.exp(-rule.price) or fit.error * left**_PATIENCE > bar:
            break
    return fit
