"""A learner's attributes as a state that a checkpoint can hold, and back."""

from collections import deque
from typing import Any

import numpy as np
from torch import Tensor

from ....core.errors import InputError

PART, GENERATOR = "state_dict", "bit_generator"  # the only key of the dict that stands for one
_SEQUENCES = (list, tuple, deque)


def can_be_saved(value: Any) -> bool:
    """Numbers, arrays, tensors, generators, whatever has a `state_dict`, and plain containers of those."""
    if type(value) in _SEQUENCES:
        return all(map(can_be_saved, value))
    if type(value) is dict:
        return all(isinstance(key, str | int) and can_be_saved(item) for key, item in value.items())
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "biuf"
    return value is None or isinstance(value, int | float | Tensor | np.random.Generator) or _is_part(value)


def saved(value: Any) -> Any:
    if _is_part(value):
        return {PART: value.state_dict()}
    if isinstance(value, np.random.Generator):
        return {GENERATOR: value.bit_generator.state}
    if type(value) is deque:
        return deque(map(saved, value), value.maxlen)
    if type(value) in _SEQUENCES:
        return type(value)(map(saved, value))
    return {key: saved(item) for key, item in value.items()} if type(value) is dict else value


def restored(name: str, current: Any, state: Any) -> Any:
    """The attribute's new value. Parts, generators and tensors are filled in place, as others may refer to them."""
    if isinstance(state, dict) and state.keys() in ({PART}, {GENERATOR}):
        if _is_part(current):
            _load(name, current, state[PART])
        elif isinstance(current, np.random.Generator):
            current.bit_generator.state = state[GENERATOR]
        else:
            raise InputError(f"The saved learner has '{name}', and a new one does not. Create it in __init__.")
        return current
    if isinstance(state, Tensor) and isinstance(current, Tensor) and state.shape == current.shape:
        current.detach().copy_(state)
        return current
    if isinstance(state, dict):
        known = current if isinstance(current, dict) else {}
        return {key: restored(name, known.get(key), item) for key, item in state.items()}
    if isinstance(state, _SEQUENCES):
        known = dict(enumerate(current)) if isinstance(current, _SEQUENCES) else {}
        items = [restored(name, known.get(i), item) for i, item in enumerate(state)]
        return deque(items, state.maxlen) if isinstance(state, deque) else type(state)(items)
    return state


def _load(name: str, part: Any, state: Any) -> None:
    try:
        part.load_state_dict(state)
    except RuntimeError as error:  # torch's, for weights that do not fit
        raise InputError(
            f"This state is of another task, or of other options: '{name}' does not fit. {error}"
        ) from None


def _is_part(value: Any) -> bool:
    return not isinstance(value, type) and hasattr(value, "state_dict") and hasattr(value, "load_state_dict")
