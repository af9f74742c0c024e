"""Choosing among numbered actions, and the loop over executions."""

import math
from typing import Any, Protocol

import numpy as np

from .....core.native.compiled import entry, kernel
from .....core.native.streams import Argmax, Stream
from .....core.native.structs import Singles, Struct, struct
from .....envs.dynamics.cursor import Cursor, Position
from .distributions import mean_atoms, softmax_row
from .encoder import Encoder
from .forward import Forward
from .storage import Rows, Storage


class Chooser(Protocol):
    log_prob: float  # of the last choice

    def choose(self, raw: np.ndarray, at: Position, explore: bool) -> int: ...

    def state_dict(self) -> dict[str, Any]: ...

    def load_state_dict(self, state: dict[str, Any]) -> None: ...


@entry
def run_executions(chooser: Chooser, storage: Storage, cursor: Cursor) -> None:
    """Until the budget is spent, or one of them leaves the storage full."""
    rows, now = storage.rows, cursor.now
    while cursor.executions_left > 0:
        cursor.restart()
        start = rows.written
        while not now.done:
            cursor.step(record_and_choose(chooser, rows, now, True))
        rows.record(now)
        storage.close_trajectory(start)
        if storage.is_full():
            break


@entry
def choose_in_episode(chooser: Chooser, episode: Rows, at: Position, explore: bool) -> int:
    episode.written = min(episode.written, at.timestep)  # asking again replaces the earlier choice
    return record_and_choose(chooser, episode, at, explore)


@kernel
def record_and_choose(chooser: Chooser, rows: Rows, at: Position, explore: bool) -> int:
    row = rows.record(at)
    action = chooser.choose(rows.raw[row], at, explore)
    rows.action[row], rows.log_prob[row] = action, chooser.log_prob
    return action


@struct
class SoftmaxChooser(Struct):
    encoder: Encoder
    forward: Forward
    greedy_in_use: bool
    probabilities: Singles  # of the legal actions, at the last choice
    log_prob: float
    entropy: float  # a moving average, in nats
    rng: Stream

    @kernel
    def choose(self, raw: np.ndarray, at: Position, explore: bool) -> int:
        self.encoder.encode(raw, self.forward.inputs())
        self.forward.run()
        logits, probabilities = self.forward.outputs(), self.probabilities[: at.n_legal]
        likeliest = 0
        for i in range(at.n_legal):
            probabilities[i] = logits[at.actions[i]]
            if probabilities[i] > probabilities[likeliest]:
                likeliest = i
        softmax_row(probabilities, probabilities)
        chosen = likeliest if self.greedy_in_use and not explore else self.draw(probabilities)
        self.log_prob = math.log(probabilities[chosen])
        self.entropy += 0.002 * (-self.log_prob - self.entropy)
        return at.actions[chosen]

    @kernel
    def draw(self, probabilities: np.ndarray) -> int:
        i, left = 0, self.rng.uniform()
        while i + 1 < len(probabilities) and left >= probabilities[i]:
            left -= probabilities[i]
            i += 1
        return i

    def state_dict(self) -> dict[str, Any]:
        return self.export("rng", "entropy")


@struct
class GreedyChooser(Struct):
    encoder: Encoder
    forward: Forward  # while exploring
    greedy_forward: Forward  # otherwise
    epsilon: float
    is_warming_up: bool
    mass: Singles  # scratch, [actions * atoms]
    values: Singles  # scratch, [actions]
    log_prob: float  # always 0: off-policy learners have no use for it
    rng: Stream
    best: Argmax

    @kernel
    def choose(self, raw: np.ndarray, at: Position, explore: bool) -> int:
        if self.is_warming_up or (explore and self.rng.uniform() < self.epsilon):
            return at.random_action(self.rng)
        forward = self.forward if explore else self.greedy_forward
        self.encoder.encode(raw, forward.inputs())
        forward.run()
        values = forward.outputs()
        if len(values) > len(self.values):
            mean_atoms(values, self.mass, self.values)
            values = self.values
        self.best.clear()
        for action in at.actions[: at.n_legal]:
            self.best.offer(action, values[action])
        return self.best.item

    def state_dict(self) -> dict[str, Any]:
        return self.export("rng", "epsilon", "is_warming_up")
