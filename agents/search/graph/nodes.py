"""What `graph-mcts` keeps of each node of its graph."""

from typing import Annotated, Any

import numpy as np

from ....core.native.containers import Pool
from ....core.native.structs import struct

NODE = np.dtype(
    [
        ("value", "f8"),  # NaN until the node has been backed up
        ("hope", "f8"),  # how far above its value it might still be
        ("state", "i8"),
        ("reach", "f8"),  # about how likely it is
        ("fit", "f8"),  # how well its return stands for its bin
        ("at_mean", "f8"),  # the utility of its expected final return, or NaN where that is no guide
        ("basis", "f8"),  # how much data its two choices rested on
        ("greedy", "i4"),  # its best slot by value
        ("hopeful", "i4"),  # and by hope
    ]
)


@struct
class Nodes(Pool):
    rows: Annotated[np.ndarray, NODE, 1]

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Nodes that were saved without choices have no basis, so they are thought out again."""
        rows, names = np.zeros(len(state["rows"]), NODE), list(state["rows"].dtype.names)
        rows[names] = state["rows"]
        super().load_state_dict({"rows": rows})
