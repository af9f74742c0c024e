"""The names, types and shapes of an exported file's inputs and outputs. Each has a batch as its first dimension."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ....envs.dynamics.observations import TEXTS
from ....envs.dynamics.task import Task

Arrays = dict[str, np.ndarray]  # inputs or outputs, by name
Keys = tuple[Any, ...]  # that lead to a part of a Dict or Tuple
PORTABLE = ("bool", "uint8", "int8", "int16", "int32", "int64", "float32", "float64")  # in both formats


class Port(NamedTuple):
    name: str
    dtype: str
    shape: tuple[int, ...]  # without the batch
    meaning: str
    keys: Keys | None = None  # if it is a part of the observation or of the action

    def described(self) -> dict[str, Any]:
        facts = {"name": self.name, "dtype": self.dtype, "shape": ["batch", *self.shape], "meaning": self.meaning}
        if self.keys is None:
            return facts
        return facts | {"keys": [key if isinstance(key, int) else str(key) for key in self.keys]}


def observation_ports(task: Task, seen: np.ndarray) -> list[Port]:
    """`seen` has flat observations from play. A part gets its space's type, unless that would round some of them."""
    ports = ports_of_parts("observation", task.layout.leaves)
    for number, (port, part) in enumerate(zip(ports, split(seen, ports))):
        with np.errstate(all="ignore"):
            is_exact = np.array_equal(part.astype(port.dtype), part)
        if not is_exact:
            ports[number] = port._replace(dtype="float64")
    if task.state_names:
        return [port._replace(meaning="The state's position in state_names.") for port in ports]
    return ports


def context_ports(task: Task) -> list[Port]:
    reward = "reward[t]" if task.discount == 1 else f"{task.discount:.15g}^t * reward[t]"
    accrued = f"The sum of {reward} over the episode's earlier steps, for each objective."
    return [
        Port("timestep", "int64", (), "The number of steps taken in this episode."),
        Port("accrued", "float64", (len(task.objectives),), accrued),
    ]


def mask_port(task: Task) -> Port:
    """For numbered actions."""
    sizes = list(task.choices)
    order = f" They are the combinations of {sizes} values, the last axis fastest." if len(sizes) > 1 else ""
    return Port("mask", "bool", (task.n_actions,), f"True for each legal action.{order}")


def ports_of_parts(whole: str, parts: Sequence[tuple[Keys, Any]]) -> list[Port]:
    """observation["arm"][0] is named observation_arm_0."""
    names = _distinct("_".join([whole, *(re.sub(r"\W", "_", str(key), flags=re.ASCII) for key in k)]) for k, _ in parts)
    ports = []
    for name, (keys, space) in zip(names, parts):
        meaning = f"The environment's {whole}" + "".join(f"[{key!r}]" for key in keys)
        meaning += ", which is text, as zlib.crc32(text.encode()) >> 1." if space is TEXTS else "."
        ports.append(Port(name, _portable_type(space), tuple(map(int, space.shape)), meaning, keys))
    return ports


def split(vectors: np.ndarray, ports: Sequence[Port]) -> list[np.ndarray]:
    """From [batch, numbers] to each port's shape."""
    ends = np.cumsum([math.prod(port.shape) for port in ports])
    return [part.reshape(len(part), *port.shape) for part, port in zip(np.split(vectors, ends[:-1], axis=1), ports)]


def _portable_type(space: Any) -> str:
    if isinstance(space, spaces.Discrete):
        return "int64"
    if space.dtype.name in PORTABLE:
        return space.dtype.name
    return "float32" if space.dtype.kind == "f" else "int64"


def _distinct(names: Iterable[str]) -> list[str]:
    """The keys "a b" and "a-b" would get one name, so the later one is lengthened."""
    taken: list[str] = []
    for name in names:
        while name in taken:
            name += "_"
        taken.append(name)
    return taken
