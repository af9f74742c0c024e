"""What the built-in agents check before they pass a caller's input on to compiled code, which checks nothing."""

import operator
from typing import Any, NoReturn

from ..core.errors import InputError
from ..envs.dynamics.cursor import Cursor
from ..envs.dynamics.task import Situation, Task

OBSERVED = "observe() was given"


def legal_action(action: Any, situation: Situation | None, task: Task, source: str) -> Any:
    """The action as an int, or as an array in the box. With no situation, any action of the task will do."""
    when = f" at timestep {situation.timestep}" if situation else ""
    if task.box:
        if (checked := task.box.checked(action)) is None:
            raise InputError(
                f"{source} the illegal action {action!r}{when}. It must be an array in task.action_space, "
                f"{task.action_space}; clip it to the bounds."
            )
        if situation and situation.mask is not None and task.box.checked(checked, situation.mask) is None:
            raise InputError(f"{source} the illegal action {action!r}{when}. It must keep to situation.mask.")
        return checked
    legal = situation.actions if situation else range(task.n_actions)

    def refuse(shown: Any) -> NoReturn:
        raise InputError(
            f"{source} the illegal action {shown!r}{when}. "
            f"It must be an integer from situation.actions: {list(legal[:30])}."
        )

    try:
        number = int(operator.index(action))
    except TypeError:
        refuse(action)
    return number if number in legal else refuse(number)


def require_observable(action: Any, situation: Any, task: Task) -> None:
    """For an `observe` that keeps neither."""
    if type(action) is not int or not 0 <= action < task.n_actions:
        legal_action(action, None, task, OBSERVED)
    if not isinstance(situation, Situation):
        raise InputError(f"observe() takes the action and then the Situation that it led to; got {situation!r}.")


def cursor_of(simulator: Any, task: Task) -> Cursor:
    """The compiled form of a simulator, if that is one of this task."""
    cursor = getattr(simulator, "_cursor", None)
    if not isinstance(cursor, Cursor):
        raise InputError(f"A built-in agent's plan() needs the simulator that the trainer lends; got {simulator!r}.")
    at = cursor.present
    found = len(at.actions), len(at.accrued), len(at.observation)
    if found != (task.n_actions, len(task.objectives), task.layout.size) or cursor.real.horizon > task.horizon:
        raise InputError(
            "This simulator is of another task than the agent was made for: the actions, objectives, observations or "
            "horizon differ. Make the agent with the task that the trainer gave."
        )
    return cursor
