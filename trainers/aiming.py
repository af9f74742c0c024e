"""Aims a trained agent at another criterion, through its own `aim_at`."""

import copy
from dataclasses import replace
from typing import Any

from ..agents.interface import Agent
from ..agents.registry import Blueprint
from ..core.errors import InputError
from ..envs import Environment, Task
from ..envs.utility.criterion import Criterion, parse_criterion

NO_METHOD = "It has no method aim_at(criterion), as deep-dmcts has."


def parse_aim(spec: str | None) -> Criterion | None:
    if spec is None:
        return None
    aim = parse_criterion(spec)
    if aim.threshold is not None:
        raise InputError(f'An agent that is aimed finds its own threshold. Give --aim "{aim.title}".')
    return aim


def can_be_aimed(cls: type[Agent]) -> bool:
    return callable(getattr(cls, "aim_at", None))


def own_task(blueprint: Blueprint, env: Environment) -> Task:
    """The task for an agent that may be aimed, which changes it. No other agent has the same one."""
    return copy.copy(blueprint.task_in(env))


def aimed_task(task: Task, env: Environment, aim: Criterion) -> Task:
    """A threshold's utility serves only the study's criterion, so for any other aim the user's own comes back."""
    return task if aim == task.criterion else replace(task, criterion=aim, utility=env.task.utility)


def aim_agent(agent: Any, env: Environment, aim: Criterion) -> None:
    """For an agent that was made with `own_task`, once its state is loaded.

    The task changes in place, as the agent's parts hold it too. During `aim_at` it still has the old criterion.
    """
    vars(agent.task)["utility"] = aimed_task(agent.task, env, aim).utility
    agent.aim_at(aim)
    vars(agent.task)["criterion"] = aim
