"""The records in which the model keeps its counts.

    context  ->  an arm for each legal action  ->  a list of tallies  ->  an outcome each
                 n(a)                              n(a, o)                (next state, reward, whether it ends)

A context's arms are consecutive, in the order of its legal actions. An action's place among them is its *slot*.
"""

from typing import Annotated

import numpy as np

from ....core.native.containers import Pool
from ....core.native.structs import Ints, struct

GOES_ON, ENDS, UNKNOWN = range(3)  # at the horizon one cannot tell whether an outcome would have ended the episode

ARM = np.dtype(
    [
        ("count", "i8"),  # n(a)
        ("evidence", "f8"),  # the log likelihood ratio in favour of the next narrower contexts
        ("action", "i4"),
        ("arms", "i4"),  # how many its context has
        ("first_tally", "i4"),
        ("tallies", "i4"),  # the length of that list
    ]
)
TALLY = np.dtype(
    [
        ("count", "i8"),  # n(a, o)
        ("outcome", "i4"),
        ("next", "i4"),  # the arm's next tally, or NONE
    ]
)
OUTCOME = np.dtype(
    [
        ("state", "i8"),  # a hash of the next observation and its legal actions
        ("observation", "i8"),  # of the observation alone
        ("reward", "i8"),  # of the reward
        ("ending", "i8"),  # GOES_ON, ENDS or UNKNOWN
    ]
)


@struct
class Arms(Pool):
    rows: Annotated[np.ndarray, ARM, 1]


@struct
class Tallies(Pool):
    rows: Annotated[np.ndarray, TALLY, 1]


@struct
class Outcomes(Pool):
    rows: Annotated[np.ndarray, OUTCOME, 1]


@struct
class Keys(Pool):
    rows: Ints
