"""`train`: one agent with one seed, in this process."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..agents.registry import AgentLike, blueprint
from ..core.errors import warn
from ..core.waiting import Effort
from ..envs.utility.criterion import parse_criterion
from .budget import NO_EPISODES_GIVEN, Budget
from .migrations import as_begun, cautions_of_earlier_work, make_for, run_was_begun_earlier
from .run import Result, Run
from .status import read_status


def train(
    env: Any,
    agent: AgentLike,
    *,
    episodes: int | None = NO_EPISODES_GIVEN,
    n_exec: int | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    steps: int | None = None,
    seconds: float | None = None,
    evaluations: int | None = None,
    eval_episodes: int | None = None,
    criterion: str | None = None,
) -> Result:
    """Run one agent with one seed, in this process. With `out` it logs there, and resumes what it finds there.

    The budget and the evaluations are as in `compare`: by default 1,000 episodes. The solver is not asked, so a risk
    criterion has a threshold only if it names one.
    """
    budget = Budget.checked(episodes, steps, seconds, evaluations, eval_episodes)
    folder = None if out is None else Path(out)
    env = make_for(run_was_begun_earlier(folder), env).for_study(steps=budget.steps)
    if criterion is not None:
        measure = parse_criterion(criterion)
        env = env.for_study(criterion=measure, threshold=measure.threshold)
    n_exec = env.n_exec if n_exec is None else n_exec
    with env.tolerance():
        run = Run(env, blueprint(agent, env), budget, n_exec, seed, folder, "always")
    if folder is not None:
        if stored := read_status(folder).settings:
            run = replace(run, blueprint=as_begun(run.blueprint, stored.options))
        run.settings()  # fingerprints are taken before anything is played
    for caution in (cautions := env.checked(n_exec > 0, Effort.before(budget.rough_episodes))).values():
        warn(caution)
    for note in env.source.notes:
        warn(note)
    result = replace(run, known_cautions=tuple(cautions)).execute()
    for caution in cautions_of_earlier_work(env).values():
        warn(caution)
    return result
