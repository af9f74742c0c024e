"""Options that name a user's class or file.

What such an option names is loaded before any run, so that every process gets the same. A study stores its fingerprint
and where it was, as `<option>_fingerprint` and `<option>_reference`, and refuses to go on once it has changed.
"""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from ..core import usercode
from ..core.errors import InputError
from ..core.identity.contents import code_digest
from ..core.options import Option
from ..envs.dynamics.task import Task


@dataclass(frozen=True)
class Attachment:
    value: Any  # what the agent is given
    in_spec: str  # stands for it in the agent's spec and label
    in_options: str  # stands for it among the stored options. It must stay the same when its file moves
    reference: str | None  # finds it again from any folder; None for a class made in a script or a notebook
    fingerprint: str
    may_fail_in_play: bool = False  # if true, a study tries the agent before it begins


class Loader(ABC):
    """One kind of thing that an option can name."""

    noun: str  # for messages
    serves_subclasses: ClassVar[bool] = True

    @abstractmethod
    def load(self, value: Any, task: Callable[[], Task]) -> Attachment | None:
        """None if the value names nothing of the user's. `task` gives the agent's task."""

    @abstractmethod
    def find_again(self, in_options: str, reference: str | None, classes: Mapping[str, Any]) -> Any:
        """The option's value for a stored agent. `classes` are those that the user passed again, by name."""


class UserClass(Loader):
    """A class, or `file.py:Class`."""

    def __init__(self, noun: str) -> None:
        self.noun = noun

    def load(self, value: Any, task: Callable[[], Task]) -> Attachment | None:
        is_reference = isinstance(value, str) and usercode.is_reference(value)
        cls = usercode.load(value) if is_reference else value
        if not inspect.isclass(cls):
            return None
        reference = usercode.reference_to(cls)
        in_spec = value if is_reference else reference or cls.__name__
        return Attachment(cls, in_spec, cls.__name__, reference, code_digest(cls))

    def find_again(self, in_options: str, reference: str | None, classes: Mapping[str, Any]) -> Any:
        found = classes.get(in_options) or reference
        if found is None:
            raise pass_again(f"{self.noun} {in_options}", "classes")
        return found


@dataclass(frozen=True)
class AttachedOption(Option):
    loader: Loader = field(kw_only=True, repr=False)


def attached_option(default: Any, help: str, loader: Loader) -> Any:
    """Declare one: `critic: Any = attached_option("mlp", "Or 'file.py:Class'.", UserClass("critic"))`."""
    return AttachedOption(default, help, loader=loader)


# Declared as `name: Any = option(default, help)`, these options need not say what loads them.
_BY_CONVENTION: dict[str, Loader] = {"network": UserClass("network")}


def loaders_of(cls: type, options: Mapping[str, Option]) -> dict[str, Loader]:
    """For each of the class's options that can name a class or a file."""
    loaders = {}
    for name, declared in options.items():
        if isinstance(declared, AttachedOption):
            if declared.loader.serves_subclasses or isinstance(vars(cls).get(name), AttachedOption):
                loaders[name] = declared.loader
        elif name in _BY_CONVENTION and declared.help and declared.kind is Any:
            loaders[name] = _BY_CONVENTION[name]
    return loaders


def pass_again(what: str, keyword: str) -> InputError:
    return InputError(
        f"The {what} was a Python object, and study folders hold no code. "
        f"Pass it again from Python, as {keyword}=... to esrlab.experiments.evaluate or load_agent."
    )
