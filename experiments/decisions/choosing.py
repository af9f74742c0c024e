"""`front`: a few policies to choose from, where the utility is not known."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...core import usercode
from ...core.errors import InputError
from ...core.waiting import waiting
from ...envs import make
from ...envs.catalogue import NO_DISCOUNT_GIVEN
from ...envs.dynamics.statement import costs_in_a_front, rate_as_discount
from ...envs.solver.model import Model
from ...envs.solving import checked_tolerance
from ...envs.utility.criterion import MEAN
from ..studies.folder import fresh_folder
from .fronts.esr_set import esr_set
from .fronts.family import family_front
from .fronts.page import front_output, write_front
from .fronts.ranges import parse_ranges


def front(
    env: Any,
    *,
    utility: str | None = None,
    vary: str | Sequence[str] | Mapping[str, tuple[float, float]] | None = None,
    horizon: int | None = None,
    discount: float = NO_DISCOUNT_GIVEN,
    tolerance: float = 0.01,
    out: str | os.PathLike[str] | None = None,
) -> dict[str, Any]:
    """With `vary`, policies for a family of utilities; without, the ESR set. Gives what `front.json` holds."""
    tolerance = checked_tolerance(tolerance)
    if vary and (not isinstance(utility, str) or usercode.is_reference(utility)):
        raise InputError('--vary needs an expression that names the parameter, as in --utility "r[0] ^ k".')
    if utility is not None and not vary:
        raise InputError("Give --vary with --utility, or neither. For one known utility, use `esrlab solve`.")
    problem = make(env, "r[0]", horizon, discount)
    ranges, table = parse_ranges(vary or [], problem.task.objectives), problem.source.transitions()
    if out is not None:
        front_output(Path(out)).require_replaceable()
    with waiting("Finding the front") as say:
        if utility is None:
            problem.source.confirm(problem.task, table, Model(table, problem.task, MEAN).risk_neutral)
        found = (
            esr_set(table, problem.task, say)
            if utility is None
            else family_front(problem, utility, ranges, tolerance, say)
        )
    found.notes.extend(problem.source.notes)
    if utility is None:
        found.cautions.extend(costs_in_a_front(problem.task, lambda: table.reward).values())
    found.cautions.extend(rate_as_discount(problem.task).values())
    folder = fresh_folder(problem.name, "front-") if out is None else Path(out)
    return write_front(problem.name, utility, problem.task, found, folder)
