"""The executions of `deep-dmcts`. Each draws a head, then selects, expands, rolls out and backs up, as in DMCTS."""

from typing import Annotated

import numpy as np

from .....core.native.compiled import entry, kernel
from .....core.native.containers import NONE
from .....core.native.streams import mix_vector
from .....core.native.structs import FloatRows, Floats, Struct, struct
from .....envs.dynamics.cursor import Cursor, Position
from .....envs.dynamics.task import Task
from ..compiled.encoder import write_raw
from ..compiled.repeats import Repeats
from ..compiled.storage import CUT, Storage
from .heads import AT_RANDOM, MEAN_OF_HEADS, Heads
from .tree import ResidualTree

STEP = np.dtype([("node", "i4"), ("chance", "i4"), ("reward", "f8")])  # the reward is the change in the payoff


@struct
class Search(Struct):
    heads: Heads
    tree: ResidualTree
    storage: Storage
    repeats: Repeats
    is_training: bool  # if so, rollouts explore, and every step goes to the storage
    raw: Floats  # the situation of the execution
    path: Annotated[np.ndarray, STEP, 1]  # its steps within the tree
    path_values: FloatRows  # [steps, actions] the mean of the heads at each

    def __init__(self, task: Task, heads: Heads, storage: Storage, widening: float) -> None:
        super().__init__(heads=heads, storage=storage, repeats=Repeats())
        self.tree = ResidualTree(heads.values.shape[1] - 1, widening)
        self.raw, self.path = np.zeros(storage.rows.raw.shape[1]), np.zeros(task.horizon, STEP)
        self.path_values = np.zeros((task.horizon, task.n_actions))

    @entry
    def run(self, cursor: Cursor, is_training: bool, most_steps: int) -> None:
        """Spends the budget, and leaves the heads their corrections for the real present."""
        tree, self.is_training, self.repeats.longest = self.tree, is_training, self.heads.repeats.longest
        write_raw(cursor.present, self.raw)
        tree.move_root(mix_vector(0, self.raw, 0.0), cursor.present.timestep == 0)
        if not self.fits(tree.root, cursor.present):
            tree.move_root(0, True)
        while cursor.executions_left > 0:
            self.execute(cursor, most_steps)
        self.heads.corrections[:] = 0.0
        chance = tree.decisions.rows[tree.root].first_child
        while chance != NONE:
            self.heads.corrections[tree.chances.rows[chance].action] = tree.correction(tree.root, chance)
            chance = tree.chances.rows[chance].sibling

    @kernel
    def execute(self, cursor: Cursor, most_steps: int) -> None:
        """After `most_steps`, the heads' value stands for the rest."""
        heads, payoff, rows, now = self.heads, self.heads.payoff, self.storage.rows, cursor.now
        cursor.restart()
        head, start, self.repeats.last_timestep = heads.rng.below(heads.count()), rows.written, 0
        node, depth, lead = self.tree.root, 0, payoff.lead(now.accrued, heads.threshold)
        beyond, discount = 0.0, 1.0  # the payoff after it left the tree
        for step in range(most_steps + 1):
            if now.done:
                break
            write_raw(now, self.raw)
            heads.evaluate(self.raw, now, self.is_training, lead, self.is_training or node != NONE)
            value = heads.values[heads.best(now, MEAN_OF_HEADS, 0.0), MEAN_OF_HEADS]
            if step == most_steps:
                beyond += discount * value
                break
            if step > 0 and node != NONE:
                node = self.node_after(self.path[depth - 1].chance, now, payoff.of(lead, heads.slope) + value)
            action, log_prob = self.roll_out(now, head) if node == NONE else self.descend(node, now, head, depth)
            if self.is_training:
                row = rows.record(now)
                rows.action[row], rows.log_prob[row] = action, log_prob
            cursor.step(action)
            before, lead = lead, payoff.lead(now.accrued, heads.threshold)
            reward = payoff.of(lead, heads.slope) - payoff.of(before, heads.slope)
            if node == NONE:
                beyond, discount = beyond + discount * reward, discount * self.storage.gamma
            else:
                self.path[depth].reward = reward
                depth += 1
        if self.is_training:
            row = rows.record(now)
            rows.action[row] = NONE if now.done else CUT
            self.storage.close_trajectory(start)
        self.back_up(depth, beyond)

    @kernel
    def node_after(self, chance: int, at: Position, value: float) -> int:
        """NONE after an expansion, and where the outcome's node does not fit it."""
        if self.tree.chances.rows[chance].visits == 0:
            return NONE
        node = self.tree.child(chance, mix_vector(0, self.raw, 0.0), value)
        return node if self.fits(node, at) else NONE

    @kernel
    def fits(self, node: int, at: Position) -> bool:
        """Whether all the actions that were tried there are legal here. One node may serve several masks."""
        legal = 0
        for action in at.actions[: at.n_legal]:
            legal += self.tree.chance_of(node, action) != NONE
        return legal == self.tree.decisions.rows[node].tried

    @kernel
    def roll_out(self, at: Position, head: int) -> tuple[int, float]:
        heads = self.heads
        action = self.repeats.random_action(at, heads.epsilon, heads.is_warming_up, self.is_training, heads.rng)
        if action != NONE:
            return action, AT_RANDOM
        return heads.best(at, head if self.is_training else MEAN_OF_HEADS, 0.0), 0.0

    @kernel
    def descend(self, node: int, at: Position, head: int, depth: int) -> tuple[int, float]:
        heads, row = self.heads, self.tree.decisions.rows[node]
        row.disagreement = self.disagreement(at)
        if row.tried < at.n_legal and self.tree.has_room(row.tried, row.visits):
            chance = self.expand(node, at, head if self.is_training else MEAN_OF_HEADS)
        else:
            chance = self.select(node, at, head)
        self.path[depth].node, self.path[depth].chance = node, chance
        for action in at.actions[: at.n_legal]:
            self.path_values[depth, action] = heads.values[action, MEAN_OF_HEADS]
        action = int(self.tree.chances.rows[chance].action)
        return action, 0.0 if action == heads.best(at, head, 0.0) else AT_RANDOM

    @kernel
    def expand(self, node: int, at: Position, head: int) -> int:
        """The best action that has not been tried."""
        best, best_value = NONE, -np.inf
        for action in at.actions[: at.n_legal]:
            value = self.heads.values[action, head]
            if (best == NONE or value > best_value) and self.tree.chance_of(node, action) == NONE:
                best, best_value = action, value
        return self.tree.add_chance(node, best)

    @kernel
    def select(self, node: int, at: Position, head: int) -> int:
        """Thompson sampling: the best tried action, by that head's replicates."""
        tree, values, own_offset = self.tree, self.heads.values, self.own_offset(at, head)
        chance, best, best_value = tree.decisions.rows[node].first_child, NONE, -np.inf
        while chance != NONE:
            of_action = values[tree.chances.rows[chance].action]
            deviation = of_action[head] - of_action[MEAN_OF_HEADS] - own_offset
            value = of_action[MEAN_OF_HEADS] + tree.replicate(node, chance, head, deviation)
            if best == NONE or value > best_value:
                best, best_value = chance, value
            chance = tree.chances.rows[chance].sibling
        return best

    @kernel
    def own_offset(self, at: Position, head: int) -> float:
        """How far a head lies from the mean of all, over the legal actions."""
        total = 0.0
        for action in at.actions[: at.n_legal]:
            total += self.heads.values[action, head] - self.heads.values[action, MEAN_OF_HEADS]
        return total / at.n_legal

    @kernel
    def disagreement(self, at: Position) -> float:
        """The heads' variance about how the actions compare."""
        values, squares = self.heads.values, 0.0
        for head in range(self.heads.count()):
            own_offset = self.own_offset(at, head)
            for action in at.actions[: at.n_legal]:
                squares += (values[action, head] - values[action, MEAN_OF_HEADS] - own_offset) ** 2
        return squares / (self.heads.count() * max(at.n_legal - 1, 1))

    @kernel
    def back_up(self, depth: int, to_come: float) -> None:
        """What exploring cost at a node is added back, so that it does not count against the actions that led there."""
        tree = self.tree
        for level in range(depth - 1, -1, -1):
            step, values = self.path[level], self.path_values[level]
            taken = values[tree.chances.rows[step.chance].action]
            to_come = step.reward + self.storage.gamma * to_come
            tree.include(step.node, step.chance, to_come - taken, self.heads.rng)
            best, chance = -np.inf, tree.decisions.rows[step.node].first_child
            while chance != NONE:
                best = max(best, values[tree.chances.rows[chance].action] + tree.correction(step.node, chance))
                chance = tree.chances.rows[chance].sibling
            to_come += best - taken - tree.correction(step.node, step.chance)
