"""What the heads learn from: stored steps, relabelled, and each head's error on them.

The dynamics depend neither on the threshold nor on the accrued return, so a stored step serves for any of either.
"""

import numpy as np

from .....core.native.compiled import entry, kernel
from .....core.native.containers import NONE, copy_into
from .....core.native.streams import Stream, mix
from .....core.native.structs import FlagRows, Floats, Ints, SingleRows, Struct, struct
from ..compiled.storage import Storage
from .heads import AT_RANDOM
from .payoff import Payoff


@struct
class Batch(Struct):
    """The caller writes the `thresholds` and `slopes`, and `draw` the rest. Payoffs are in units of their scale."""

    storage: Storage
    payoff: Payoff
    rng: Stream
    thresholds: Floats
    slopes: Floats
    inputs: SingleRows
    next_inputs: SingleRows
    legal: FlagRows
    next_legal: FlagRows
    actions: Ints
    leads: Floats
    next_leads: Floats
    rewards: Floats  # the discounted change in the payoff
    discounts: Floats  # of the next situation's value; 0 where the episode has ended
    weights: SingleRows  # [steps, heads]
    errors: SingleRows  # [steps, heads]
    raw: Floats  # scratch: a situation
    shift: Floats  # scratch: what is added to its accrued return

    def __init__(self, storage: Storage, payoff: Payoff, rng: Stream, size: int, n_inputs: int, heads: int) -> None:
        super().__init__(storage=storage, payoff=payoff, rng=rng, actions=np.zeros(size))
        self.thresholds, self.slopes, self.leads, self.next_leads, self.rewards, self.discounts = np.zeros((6, size))
        self.inputs, self.next_inputs = np.zeros((2, size, n_inputs), np.float32)
        self.legal, self.next_legal = np.zeros((2, size, storage.rows.legal.shape[1]), bool)
        self.weights, self.errors = np.zeros((2, size, heads), np.float32)
        self.raw, self.shift = np.zeros(storage.rows.raw.shape[1]), np.zeros(storage.rows.reward_vector.shape[1])

    @entry
    def draw(self, n_steps: int, gamma: float, relabel: float) -> None:
        """Each step is followed for `n_steps`, but not into a random action. A share, `relabel`, gets a new return."""
        rows, payoff = self.storage.rows, self.payoff
        for i in range(len(self.actions)):
            row, slope = NONE, self.slopes[i]
            while row == NONE or rows.action[row] < 0:
                row = self.rng.below(min(rows.written, len(rows.action)))
            self.actions[i] = rows.action[row]
            self.weigh(row, self.weights[i])
            self.choose_shift(row, self.rng.uniform() < relabel)
            lead = self.leads[i] = self.read(row, self.thresholds[i])
            self.write(row, lead, slope, self.inputs[i], self.legal[i])
            reward, discount = 0.0, 1.0
            for step in range(n_steps):
                if rows.action[row] < 0 or (step > 0 and rows.log_prob[row] == AT_RANDOM):
                    break
                row, before = rows.row(row + 1), lead
                lead = self.read(row, self.thresholds[i])
                reward += discount * (payoff.of(lead, slope) - payoff.of(before, slope))
                discount *= gamma
            self.next_leads[i], self.rewards[i] = lead, reward
            self.discounts[i] = 0.0 if rows.action[row] == NONE else discount
            self.write(row, lead, slope, self.next_inputs[i], self.next_legal[i])

    @kernel
    def weigh(self, row: int, weights: np.ndarray) -> None:
        """Double or nothing, for each head. That is a hash of the row and the head, so it need not be stored."""
        key = mix(self.rng.key + 1, row)
        for head in range(len(weights)):
            weights[head] = 2 * (mix(key, head) & 1) if len(weights) > 1 else 1

    @kernel
    def choose_shift(self, row: int, relabels: bool) -> None:
        """To the return that a recent episode had accrued by the same timestep, if the utility is defined there."""
        rows, timestep = self.storage.rows, len(self.raw) - len(self.shift) - 1
        self.shift[:] = 0.0
        if not relabels:
            return
        kept = min(rows.written, len(rows.action))
        other = rows.row(rows.written - 1 - self.rng.below(max(kept // 4, 1)))
        other = rows.row(other + int(rows.raw[row, timestep] - rows.raw[other, timestep]))
        if other >= kept or rows.raw[other, timestep] != rows.raw[row, timestep]:
            return
        for i in range(len(self.shift)):
            self.shift[i] = rows.accrued(other)[i] - rows.accrued(row)[i]
        self.read(rows.row(row + 1), 0.0)
        if not np.isfinite(self.payoff.utility.attempt(self.raw[timestep + 1 :])):
            self.shift[:] = 0.0

    @kernel
    def read(self, row: int, threshold: float) -> float:
        """Puts that row in `raw`, with its return shifted. Gives its lead."""
        copy_into(self.raw, self.storage.rows.raw[row])
        accrued = self.raw[len(self.raw) - len(self.shift) :]
        for i in range(len(accrued)):
            accrued[i] += self.shift[i]
        return self.payoff.lead(accrued, threshold)

    @kernel
    def write(self, row: int, lead: float, slope: float, inputs: np.ndarray, legal: np.ndarray) -> None:
        self.storage.encoder.encode(self.raw, inputs)
        self.payoff.write(lead, slope, inputs)
        copy_into(legal, self.storage.rows.legal[row])

    @entry
    def fill_errors(self, outputs: np.ndarray, next_online: np.ndarray, next_target: np.ndarray, gap: float) -> None:
        """Each array is [steps, 1 + actions, heads], with the priors added. For each head, the target is

        reward + discount * Q_target(s', argmax Q_online(s'))  -  gap * (max Q_online(s) - Q_online(s, action))
        """
        payoff = self.payoff
        for i in range(len(self.actions)):
            lead, slope = self.leads[i], self.slopes[i]
            for head in range(self.errors.shape[1]):
                best = _best(next_online[i], self.next_legal[i], head)
                following = payoff.to_come(self.next_leads[i], slope, _output(next_target[i], best, head))
                own = payoff.to_come(lead, slope, _output(outputs[i], self.actions[i], head))
                best, loss = _best(outputs[i], self.legal[i], head), 0.0
                if best != self.actions[i]:
                    loss = payoff.to_come(lead, slope, _output(outputs[i], best, head)) - own
                self.errors[i, head] = own - (self.rewards[i] + self.discounts[i] * following - gap * loss)

    def state_dict(self) -> dict[str, object]:
        return self.export("rng")


@kernel
def _output(outputs: np.ndarray, action: int, head: int) -> float:
    return np.float64(outputs[0, head]) + outputs[1 + action, head]


@kernel
def _best(outputs: np.ndarray, legal: np.ndarray, head: int) -> int:
    best, best_output = 0, -np.inf
    for action in range(len(legal)):
        if legal[action] and outputs[1 + action, head] > best_output:
            best, best_output = action, outputs[1 + action, head]
    return best
