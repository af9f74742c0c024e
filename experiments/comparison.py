"""`compare`: run every agent with every seed under one budget, then summarise and report."""

import os
import shlex
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..agents.registry import AgentLike
from ..envs.catalogue import NO_DISCOUNT_GIVEN
from ..envs.utility.utility import UtilityLike
from ..trainers.budget import NO_EPISODES_GIVEN, Budget
from ..trainers.migrations import make_for
from ..trainers.saving import Save
from .execution.conduct import conduct
from .execution.jobs import open_runner
from .reports.terminal import errors
from .studies.folder import fresh_folder
from .studies.loading import study_was_begun_earlier
from .studies.study import design, listed


def compare(
    env: Any,
    agent: AgentLike | Iterable[AgentLike] | None = None,
    *,
    agents: Iterable[AgentLike] | None = None,
    utility: UtilityLike | None = None,
    horizon: int | None = None,
    discount: float = NO_DISCOUNT_GIVEN,
    episodes: int | None = NO_EPISODES_GIVEN,
    n_exec: int | None = None,
    seeds: int = 5,
    jobs: int | None = None,
    out: str | os.PathLike[str] | None = None,
    cluster: Any = None,
    save: Save = "auto",
    checkpoint_every: float = 10.0,
    bins: int | None = None,
    criterion: str = "mean",
    steps: int | None = None,
    seconds: float | None = None,
    evaluations: int | None = None,
    eval_episodes: int | None = None,
    unaided: bool = False,
    optimum: float | None = None,
) -> dict[str, Any]:
    """Compare agents, and give what `summary.json` holds. The keywords are the options of `esrlab compare`.

    An agent is a spec, an `Agent` class, or a (class, options) pair; `agents` is another name for `agent`.
    `cluster` is a Dask scheduler's address or a `Client`. Bad input raises `InputError`. A run that fails does
    not: it is listed under "failures".
    """
    budget = Budget.checked(episodes, steps, seconds, evaluations, eval_episodes)
    with open_runner(jobs, cluster) as runner:
        environment = make_for(study_was_begun_earlier(out), env, utility, horizon, discount, bins)
        study = design(
            environment,
            listed(agent) + listed(agents),
            budget,
            n_exec,
            seeds,
            criterion,
            unaided=unaided,
            optimum=optimum,
            save=save,
            checkpoint_every=checkpoint_every,
        )
        if out is None or not Path(out).exists():
            _ = study.levels  # solving may show the utility to be undefined; then no folder should be left
        folder = fresh_folder(environment.name) if out is None else Path(out)
        if out is None:
            errors.print(f"Writing to {folder}. To resume it later, add: --out {shlex.quote(str(folder))}")
        return conduct(study, folder, runner)
