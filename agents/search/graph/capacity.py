"""How many nodes a layer of the graph may have. Fine bins add little to scant data, so a binned layer gets

    width * min(1, (steps + FREE_STEPS) discount^t / (STEPS_PER_EDGE * branching * depth))

`steps` counts the model's data, `branching` is a node's mean number of edges, and `depth` is the discounted number of
layers. A utility with a threshold gets the whole width at once.
"""

from ....core.native.compiled import inline_kernel, kernel
from ....core.native.structs import Struct, struct
from ....envs.dynamics.task import Task
from ....envs.utility.program import COMPARISONS
from ....envs.utility.utility import Utility
from .graph import Graph

STEPS_PER_EDGE = 512
FREE_STEPS = 30_000  # so that small problems have their whole width from the start
NODE_BYTES, OBJECTIVE_BYTES = 384, 24  # the most that a node takes with its index entries, and more for each objective


@struct
class Capacity(Struct):
    graph: Graph
    width: int  # nodes per timestep before returns are binned
    has_threshold: bool  # the utility, for all we know
    depth: float

    def __init__(self, task: Task, graph: Graph, width: int) -> None:
        super().__init__(graph=graph, width=width)
        self.prepare_for(task.utility)

    def prepare_for(self, utility: Utility) -> None:
        self.has_threshold = not utility.code or any(op in COMPARISONS for op, _ in utility.code)

    @inline_kernel
    def set_depth(self, timesteps: int) -> None:
        self.depth = 0.0
        for timestep in range(timesteps):
            self.depth += self.graph.weights[timestep]

    @inline_kernel
    def full_width(self) -> int:
        """`width`, or two nodes for each state if that is more, within half of the graph's memory."""
        graph = self.graph
        node_bytes = NODE_BYTES + OBJECTIVE_BYTES * len(graph.next_return)
        affordable = graph.max_bytes // (2 * graph.model.horizon * node_bytes)
        return max(1, min(max(self.width, 2 * graph.model.states), affordable))

    @kernel
    def share(self, timestep: int, branching: float, steps: int) -> float:
        """The share of the full width that so many steps earn the layer after this timestep."""
        if self.has_threshold:
            return 1.0
        needed = max(STEPS_PER_EDGE * branching * self.depth, 1.0)
        return min(1.0, (steps + FREE_STEPS) * self.graph.weights[timestep] / needed)
