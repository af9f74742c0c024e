"""The mean of a linear utility: E[u(0) + w . R] = u(0) + E[sum_t discount^t w . r_t], which is an ordinary MDP."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..answer import Answer, TooLarge
from ..model import STEP_OVERHEAD, Model

MAX_WORK = 1_000_000_000  # outcomes times horizon


def solve_linear(model: Model) -> Answer:
    if (model.n_outcomes + STEP_OVERHEAD) * model.horizon > MAX_WORK:
        raise TooLarge(f"outcomes times horizon is above {MAX_WORK:,}")
    plan = model.risk_neutral
    constant = model.task.utility(np.zeros(len(model.task.objectives)))
    optimal, uniform, least, most = (constant + values[model.roots] for values in plan.initial_values())
    optimum, random = float(model.start_value(optimal)), float(model.start_value(uniform))
    found = Answer(
        optimum=optimum,
        random=random,
        decisions=partial(plan.decisions, model.horizon),
        bounds=(optimum, optimum),
        random_bounds=(random, random),
        mean=optimum,
        first_action_bounds=[(value, value) for value in model.first_action_values(optimal).tolist()],
    )
    if model.table.noise:  # it leaves the means as they are, but makes any return possible
        return found
    return replace(found, lowest=float(least.min()), highest=float(most.max()), plan=plan)
