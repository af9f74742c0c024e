"""The nodes that `graph-mcts` values: one for each (timestep t, state s, accrued return R).

That triple is a Markov state for E[u(R)], so all histories that agree on it share a node. Edges are not stored. An
outcome (s', r) of the model leads to

    (t + 1, s', R + discount^t r)

Where a timestep has too many returns they are binned, on a uniform grid over their range. A node then stands for its
whole bin, and holds the one return at which it was valued. `extrapolation.py` values the bin's other returns.
The likeliest returns of a binned timestep may have nodes of their own besides (`likely.py`).
"""

import math
from typing import Annotated, Any

import numpy as np

from ....core.native.compiled import inline_kernel, kernel
from ....core.native.containers import NONE, Index, Pool, Vectors, copy_into
from ....core.native.decimals import accrue
from ....core.native.streams import mix, mix_vector
from ....core.native.structs import Flags, FloatRows, Floats, Ints, Struct, struct
from ....envs.dynamics.task import Task
from ....envs.utility.program import JUMPS, Program
from ....envs.utility.utility import Utility
from .counts import GOES_ON
from .model import Model

SALT = -1  # keeps a timestep in a node's key from being taken for a legal action in a state's
LIKELY = -1  # in place of a number of bins, for a return that is kept exact beside them
FALLBACK_BINS = (32, 8, 1)  # the grids on which a return that has no node looks for one, from near to far

NODE = np.dtype(
    [
        ("value", "f8"),  # V. NaN until the node has been backed up
        ("bonus", "f8"),  # its optimistic value, less V
        ("state", "i8"),
        ("reach", "f8"),  # about how likely the greedy policy is to get here
        ("fit", "f8"),  # how well its return stands for its bin
        ("utility_at_mean", "f8"),  # u(its expected final return), or NaN where that is no guide
        ("support", "f8"),  # how much data its two choices rested on
        ("greedy", "i4"),  # the slot of its best action by value
        ("optimistic", "i4"),  # and by optimistic value
    ]
)


@struct
class Nodes(Pool):
    rows: Annotated[np.ndarray, NODE, 1]


@struct
class Graph(Struct):
    model: Model
    weights: Floats  # [timestep] discount ** timestep
    max_bytes: int

    utility: Program
    is_linear: bool
    can_jump: bool  # the utility, for all we know
    lowest: float  # utility seen
    highest: float
    best_return: Floats  # [objective] one that had the highest

    nodes: Nodes
    accrued: Vectors  # [node, objective] the return at which it is valued
    slopes: Vectors  # [node, objective] the gradient of its value there
    finals: Vectors  # [node, objective] its expected final return

    index: Index  # a key to its node
    fallbacks: Index  # a coarse cell of returns to its likeliest valued node
    usual_slots: Index  # (timestep, state) to the greedy slot of its likeliest node. It outlives `clear`
    salt: int  # of the keys that are now in `index` and `fallbacks`

    bins: Ints  # [timestep] along each objective; 0 where returns are kept exact
    keeps_likely: Flags  # [timestep] whether its likeliest returns are exact, though it has bins
    origins: FloatRows  # [timestep, objective] the least return
    extents: FloatRows  # [timestep, objective] the greatest, less the least
    slope_steps: Floats  # [objective] for the utility's finite differences

    next_return: Floats  # [objective] where `follow` puts its result
    trial_return: Floats  # [objective] scratch, for returns at which the utility is tried

    def __init__(self, task: Task, model: Model) -> None:
        super().__init__(model=model, weights=task.weights, max_bytes=model.watch.limit // 2, salt=SALT)
        n_objectives, timesteps = len(task.objectives), task.horizon + 1
        self.utility = task.utility.program
        self.prepare_for(task.utility)
        self.lowest, self.best_return = np.inf, np.full(n_objectives, np.nan)
        self.nodes = Nodes()
        self.accrued, self.slopes, self.finals = (Vectors(n_objectives) for _ in range(3))
        self.index, self.fallbacks, self.usual_slots = Index(), Index(), Index()
        self.bins, self.keeps_likely = np.zeros((2, timesteps))
        self.origins, self.extents = np.zeros((2, timesteps, n_objectives))
        self.slope_steps, self.next_return, self.trial_return = np.zeros((3, n_objectives))

    def prepare_for(self, utility: Utility) -> None:
        """For one of this shape."""
        self.is_linear = utility.is_linear
        self.can_jump = not utility.code or any(op in JUMPS for op, _ in utility.code)

    def state_dict(self) -> dict[str, Any]:
        return (
            self.export("lowest", "highest", "best_return")
            | self.export("nodes", "accrued", "slopes", "finals")
            | self.export("index", "fallbacks", "usual_slots", "salt")
            | self.export("bins", "keeps_likely", "origins", "extents", "slope_steps")
        )

    # Finding nodes

    @kernel
    def key(self, timestep: int, state: int, accrued: np.ndarray, bins: int) -> int:
        """A hash of the return's cell on a grid of so many bins. With 0 or LIKELY, of the return itself."""
        key = mix(mix(state ^ self.salt, timestep), bins)
        if bins == 0 or bins == LIKELY:
            return mix_vector(key, accrued, 0.0)
        if bins > 1:
            for i in range(len(accrued)):
                if self.extents[timestep, i] > 0:
                    share = (accrued[i] - self.origins[timestep, i]) / self.extents[timestep, i]
                    key = mix(key, int(np.rint(share * (bins - 1))))
        return key

    @inline_kernel
    def find(self, timestep: int, state: int, accrued: np.ndarray) -> int:
        """The node of this return or of its bin, or NONE."""
        if self.keeps_likely[timestep]:
            node = self.index.get(self.key(timestep, state, accrued, LIKELY))
            if node != NONE:
                return node
        return self.index.get(self.key(timestep, state, accrued, self.bins[timestep]))

    @kernel
    def follow(self, timestep: int, accrued: np.ndarray, outcome: int) -> bool:
        """Put the return after this outcome in `next_return`, and say whether the episode goes on."""
        accrue(accrued, self.weights[timestep], self.model.rewards.rows[outcome], self.next_return)
        return timestep + 1 < self.model.horizon and self.model.outcomes.rows[outcome].ending == GOES_ON

    @kernel
    def successor(self, timestep: int, outcome: int) -> int:
        """After `follow`: the outcome's node if it has a value, or else a near one that has, or NONE."""
        state = self.model.outcomes.rows[outcome].state
        node = self.find(timestep + 1, state, self.next_return)
        if node != NONE and not math.isnan(self.nodes.rows[node].value):
            return node
        for bins in FALLBACK_BINS:
            node = self.fallbacks.get(self.key(timestep + 1, state, self.next_return, bins))
            if node != NONE:
                break
        return node

    # Adding and removing them

    @kernel
    def add(self, timestep: int, state: int, accrued: np.ndarray, bins: int) -> int:
        node = self.nodes.append()
        self.accrued.append()
        self.slopes.append()
        self.finals.append()
        row = self.nodes.rows[node]
        row.state, row.value = state, np.nan
        row.reach = row.fit = row.support = 0.0
        copy_into(self.accrued.rows[node], accrued)
        self.index.put(self.key(timestep, state, accrued, bins), node)
        return node

    @kernel
    def offer_as_fallback(self, timestep: int, node: int, greedy_slot: int) -> None:
        """Let the node answer for each coarse cell in which it is the likeliest."""
        row = self.nodes.rows[node]
        for bins in FALLBACK_BINS:
            key = self.key(timestep, row.state, self.accrued.rows[node], bins)
            rival = self.fallbacks.get(key)
            if rival != NONE and row.reach <= self.nodes.rows[rival].reach:
                return
            self.fallbacks.put(key, node)
        self.usual_slots.put(mix(row.state, timestep), greedy_slot)

    @kernel
    def truncate(self, size: int) -> None:
        """Drop the nodes from this number on. Their keys stay in the index until `clear`."""
        self.nodes.size = self.accrued.size = self.slopes.size = self.finals.size = size

    @kernel
    def clear(self) -> None:
        self.truncate(0)
        self.index.clear()
        self.fallbacks.clear()
        self.salt = SALT

    @kernel
    def used_bytes(self) -> int:
        rows = self.nodes.used_bytes() + 3 * self.accrued.used_bytes()
        return rows + self.index.used_bytes() + self.fallbacks.used_bytes() + self.usual_slots.used_bytes()

    # The scale of the utility

    @inline_kernel
    def saw_return(self, final: np.ndarray) -> None:
        utility, is_first = self.utility.evaluate(final), self.lowest > self.highest
        if is_first or utility >= self.highest:
            copy_into(self.best_return, final)
        self.lowest = min(self.lowest, utility)
        self.highest = utility if is_first else max(self.highest, utility)

    @kernel
    def span(self) -> float:
        """The range of the utilities seen, which is the unit of exploration. While all are equal, any unit does."""
        return self.highest - self.lowest if self.highest > self.lowest else max(abs(self.highest), 1.0)
