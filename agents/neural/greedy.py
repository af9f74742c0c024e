"""The policy of the two C51s, which acts on the mean of each action's distribution."""

from typing import Any

import numpy as np

from ...core.native.compiled import kernel, vector_kernel
from ...core.native.containers import NONE
from ...core.native.streams import Argmax, Stream
from ...core.native.structs import Singles, Struct, struct
from ...envs.dynamics.cursor import Position
from .experience import Experience, Memory
from .networks.forward import Forward, exponentiate, softmax


@vector_kernel
def _mean_atoms(logits: np.ndarray, mass: np.ndarray, means: np.ndarray) -> None:
    """Each action's mean, counted in atoms. One long exponentiation serves them all, unless an action's underflows."""
    atoms = len(logits) // len(means)
    exponentiate(logits, mass)
    for action in range(len(means)):
        own = slice(action * atoms, (action + 1) * atoms)
        total, moment = _moments(mass[own])
        if total < 1e-12:
            exponentiate(logits[own], mass[own])
            total, moment = _moments(mass[own])
        means[action] = moment / total


@vector_kernel
def _moments(mass: np.ndarray) -> tuple[Any, Any]:
    total = moment = np.float32(0)
    for atom in range(len(mass)):
        total += mass[atom]
        moment += mass[atom] * np.float32(np.int32(atom))
    return total, moment


@struct
class GreedyPolicy(Struct):
    """Epsilon-greedy on the mean of each action's distribution; uniform until learning has begun."""

    forward: Forward
    settled: Forward  # used when not exploring
    atoms: int
    mass: Singles  # scratch, [actions * atoms]
    means: Singles  # scratch, [actions]
    v_min: float
    v_max: float
    epsilon: float
    updates: int
    sampled: int
    clipped: int  # of the sampled steps, those whose return lay outside the support
    rng: Stream
    best: Argmax

    def __init__(self, forward: Forward, n_actions: int, atoms: int, epsilon: float, rng: Stream) -> None:
        super().__init__(forward=forward, settled=forward, atoms=atoms, epsilon=epsilon, rng=rng, best=Argmax(rng=rng))
        self.mass, self.means = np.zeros(n_actions * atoms), np.zeros(n_actions)

    @kernel
    def choose(self, memory: Memory, raw: np.ndarray, at: Position, explore: bool) -> int:
        if self.updates == 0 or (explore and self.rng.uniform() < self.epsilon):
            return at.random_action(self.rng)
        forward = self.forward if explore else self.settled
        memory.encoder.encode(raw, forward.inputs())
        forward.run()
        _mean_atoms(forward.outputs(), self.mass, self.means)
        self.best.clear()
        for action in at.actions[: at.n_legal]:
            self.best.offer(action, self.means[action])
        return self.best.item

    @kernel
    def best_distribution(self, logits: np.ndarray, experience: Experience, row: int) -> np.ndarray:
        """That of the legal action with the highest mean; any one, where the episode has ended."""
        _mean_atoms(logits, self.mass, self.means)
        self.best.clear()
        for action in range(len(self.means)):
            if experience.action[row] != NONE and experience.legal[row, action]:
                self.best.offer(action, self.means[action])
        first, mass = max(self.best.item, 0) * self.atoms, self.mass[: self.atoms]
        softmax(logits[first : first + self.atoms], mass)
        return mass

    def state_dict(self) -> dict[str, Any]:
        return self.export("v_min", "v_max", "updates", "sampled", "clipped", "rng")
