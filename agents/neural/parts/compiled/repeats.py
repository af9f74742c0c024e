"""Epsilon-greedy exploration whose random actions last for a while (Dabney, Ostrovski and Barreto, 2021)."""

from .....core.native.compiled import kernel
from .....core.native.containers import NONE
from .....core.native.streams import Stream
from .....core.native.structs import Struct, struct
from .....envs.dynamics.cursor import Position


@struct
class Repeats(Struct):
    longest: int  # steps
    action: int
    next_timestep: int  # at which it would be repeated
    last_timestep: int  # up to which it is

    @kernel
    def random_action(self, at: Position, epsilon: float, always: bool, explore: bool, rng: Stream) -> int:
        """The action that is being repeated; or, with the chance `epsilon`, a new one; or else NONE."""
        if explore and self.is_repeating(at):
            self.next_timestep += 1
            return self.action
        self.last_timestep = 0
        if not (always or (explore and rng.uniform() < epsilon)):
            return NONE
        steps = min(int(1 / (1 - rng.uniform())), self.longest)  # at least k with the chance 1 / k
        self.action = at.random_action(rng)
        self.next_timestep, self.last_timestep = at.timestep + 1, at.timestep + steps - 1
        return self.action

    @kernel
    def is_repeating(self, at: Position) -> bool:
        is_legal = False
        for action in at.actions[: at.n_legal]:
            is_legal |= action == self.action
        return is_legal and 0 < at.timestep == self.next_timestep <= self.last_timestep
