"""The heads' values in one situation, and the real action."""

from typing import Any

import numpy as np

from .....core.native.compiled import kernel
from .....core.native.containers import NONE, copy_into
from .....core.native.streams import Stream
from .....core.native.structs import FloatRows, Floats, Struct, struct
from .....envs.dynamics.cursor import Position
from ..compiled.encoder import Encoder
from ..compiled.forward import Forward
from ..compiled.repeats import Repeats
from .payoff import Payoff

MEAN_OF_HEADS = -1  # in place of a head's number
AT_RANDOM = -1.0  # in place of the log probability of an action that no head chose


@struct
class Heads(Struct):
    """The network's outputs are [1 + actions, heads]: each head's value of the situation, then of each action beside
    that (Wang et al., 2016). A fixed random network adds a prior to the latter. It sums to 0 over the heads."""

    encoder: Encoder
    forward: Forward  # while exploring
    frozen_forward: Forward  # otherwise
    prior: Forward
    payoff: Payoff
    gap: float  # the share of an action's loss that learning adds to it, and that `evaluate` takes out again
    slope: float
    threshold: float  # these three are an episode's own
    head: int
    epsilon: float
    is_warming_up: bool
    repeats: Repeats
    values: FloatRows  # [actions, heads + 1] the payoff still to come, by each head and then by their mean
    corrections: Floats  # [actions] the search's, for the real present
    log_prob: float  # of the last choice: 0, or AT_RANDOM
    rng: Stream

    @kernel
    def count(self) -> int:
        return self.values.shape[1] - 1

    @kernel
    def evaluate(self, raw: np.ndarray, at: Position, explore: bool, lead: float, needs_each: bool) -> None:
        """Fills the `values` of the legal actions. Without `needs_each`, only those of the mean."""
        forward = self.forward if explore else self.frozen_forward
        self.encoder.encode(raw, forward.inputs())
        self.payoff.write(lead, self.slope, forward.inputs())
        if needs_each:
            copy_into(self.prior.inputs(), forward.inputs())
            self.prior.run()
        forward.run()
        outputs, priors, n = forward.outputs(), self.prior.outputs(), self.count()
        for action in at.actions[: at.n_legal]:
            values, first, total = self.values[action], (1 + action) * n, 0.0
            for head in range(n):
                output = np.float64(outputs[head]) + outputs[first + head]
                total += output
                if needs_each:
                    values[head] = self.payoff.to_come(lead, self.slope, output + priors[first + head])
            values[MEAN_OF_HEADS] = self.payoff.to_come(lead, self.slope, total / n)
        for head in range(MEAN_OF_HEADS, n if needs_each else 0):
            best = self.values[self.best(at, head, 0.0), head]
            for action in at.actions[: at.n_legal]:
                self.values[action, head] += self.gap * (best - self.values[action, head])

    @kernel
    def best(self, at: Position, head: int, correction_weight: float) -> int:
        best, best_value = at.actions[0], -np.inf
        for action in at.actions[: at.n_legal]:
            value = self.values[action, head] + correction_weight * self.corrections[action]
            if value > best_value:
                best, best_value = action, value
        return best

    @kernel
    def choose(self, raw: np.ndarray, at: Position, explore: bool) -> int:
        action = self.repeats.random_action(at, self.epsilon, self.is_warming_up, explore, self.rng)
        self.log_prob = 0.0 if action == NONE else AT_RANDOM
        if action != NONE:
            return action
        lead = self.payoff.lead(at.accrued, self.threshold) if self.payoff.n_inputs else 0.0
        self.evaluate(raw, at, explore, lead, explore)
        return self.best(at, self.head if explore else MEAN_OF_HEADS, 1.0)

    def state_dict(self) -> dict[str, Any]:
        return self.export("rng", "is_warming_up", "payoff")
