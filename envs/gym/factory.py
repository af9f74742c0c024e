"""Builds fresh Gymnasium environments from an id, the user's class or function, or an instance."""

import contextlib
import inspect
import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import cloudpickle
import gymnasium
from gymnasium.envs.registration import load_env_creator
from gymnasium.utils import seeding

from ...core import usercode
from ...core.errors import EsrlabWarning, InputError, plain_warning, require_count, unknown, warn
from ...core.identity.contents import code_digest
from ...core.identity.migrations import shallow_digest
from ...core.modules import is_library
from ...core.seeding import borrowed_globals
from ...core.specs import Spec
from .copies.copying import independent_copy
from .copies.pickling import dumps_faithfully, pickled_copy
from .copies.twin import layers
from .ids import registered_as

_FOR_DEVELOPERS = DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning


@dataclass(frozen=True)
class Factory:
    name: str
    build: Callable[..., Any]
    shallow: str  # the digest that its fingerprint begins with
    time_limit: int | None = None  # the registered one
    registration: str | None = None  # a digest of its settings, if it is an id of a library's own environment
    keeps_time_limit: bool = False  # as wrappers lie outside it; else `build` leaves it off, and the horizon rules
    build_plainly: Callable[..., Any] | None = None  # as its user would, where that is not `build`
    said: set[str] = field(default_factory=set)  # the warnings that it has given

    def __call__(self) -> gymnasium.Env[Any, Any]:
        # Some environments draw their map from the global generators; every run must get the same one.
        with borrowed_globals(0), usercode.blamed(f"Making {self.name}"), self.plain_warnings():
            try:
                with _seeded_np_random():
                    env = self.build()
            except (gymnasium.error.DependencyNotInstalled, ModuleNotFoundError) as error:
                raise InputError(f"{self.name} needs a package that is not installed: {error}") from None
        if not isinstance(env, gymnasium.Env):
            raise InputError(f"{self.name} gave a {type(env).__name__}. An environment must subclass gymnasium.Env.")
        return env

    def with_time_limit(self, steps: int) -> "Factory":
        """In the place of the registered one that it keeps. With -1 there is none."""
        return replace(self, build=partial(self.build, max_episode_steps=steps))

    def plain(self, max_episode_steps: int | None) -> "Factory":
        """Of the environment as it is without esrlab. Only an id takes another limit."""
        options = {"max_episode_steps": max_episode_steps} if max_episode_steps else {}
        return replace(self, build=partial(self.build_plainly or self.build, **options))

    @contextlib.contextmanager
    def plain_warnings(self) -> Iterator[None]:
        """Every instance gives the same ones, and Gymnasium colours its own."""
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                yield
        finally:
            for each in caught:
                text = plain_warning(each.message)
                is_for_users = "WARN" in str(each.message) or not issubclass(each.category, _FOR_DEVELOPERS)
                if each.category is EsrlabWarning:
                    warn(text)
                elif text not in self.said and is_for_users and "precision lowered" not in text:
                    self.said.add(text)
                    warn(text)

    @classmethod
    def of_id(cls, spec: Spec, also_known: Iterable[str]) -> "Factory":
        registered = registered_as(spec.name, also_known)
        options = dict(spec.options)
        limit = options.pop("max_episode_steps", None)
        limit = registered.max_episode_steps if limit is None else limit
        limit = None if limit in (None, -1) else require_count("max_episode_steps", limit)  # -1 is Gymnasium's "none"
        creator = registered.entry_point
        with contextlib.suppress(ImportError, gymnasium.error.DependencyNotInstalled):  # reported when it is built
            _check_options(spec.name, load_env_creator(creator) if isinstance(creator, str) else creator, options)
        is_a_librarys = isinstance(creator, str) and is_library(creator.partition(":")[0])
        registration = code_digest([creator, registered.kwargs | options]) if is_a_librarys else None
        keeps = bool(limit and registered.additional_wrappers)
        # Gymnasium's checker changes no episode, but it takes time, and insists on a scalar reward.
        make = partial(gymnasium.make, registered, disable_env_checker=True)
        build = partial(make, max_episode_steps=limit if keeps else -1, **options)
        shallow = usercode.digest(registered.id, repr(sorted(options.items())))
        return cls(spec.name, build, shallow, limit, registration, keeps, partial(make, **spec.options))

    @classmethod
    def of_object(cls, thing: Any, options: dict[str, Any] | None = None) -> "Factory":
        options = options or {}
        if isinstance(thing, gymnasium.Env) and not options:
            name = thing.spec.id if thing.spec else type(thing.unwrapped).__name__
            made_with = repr(thing.spec.kwargs) if thing.spec else shallow_digest(thing.unwrapped)
            shallow = usercode.digest(name, made_with, *(type(x).__name__ for x in layers(thing)))
            instance = _Instance(thing)
            return cls(name, instance, shallow, build_plainly=instance.plainly)
        if not callable(thing):
            raise InputError(f"An environment is a spec, or a Gymnasium class, function or instance; got {thing!r}.")
        name = getattr(thing, "__name__", type(thing).__name__)
        _check_options(name, thing, options)
        shallow = usercode.digest(shallow_digest(thing), repr(sorted(options.items())))
        return cls(name, partial(thing, **options), shallow)


@contextlib.contextmanager
def _seeded_np_random() -> Iterator[None]:
    """Until the first `reset`, `self.np_random` would be seeded by the system."""
    original, seeds = seeding.np_random, itertools.count()
    seeding.np_random = lambda seed=None: original(next(seeds) if seed is None else seed)
    try:
        yield
    finally:
        seeding.np_random = original


class _Instance:
    """Hands out copies of the user's instance, which itself is never stepped."""

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        self.env = env

    def __call__(self) -> gymnasium.Env[Any, Any]:
        return independent_copy(self.env)

    def plainly(self) -> gymnasium.Env[Any, Any]:
        """Copied in another way, which also follows the functions that wrappers hold into what those refer to."""
        try:
            return pickled_copy(self.env)
        except Exception:
            return self()

    def __getstate__(self) -> bytes:
        return dumps_faithfully(self.env)

    def __setstate__(self, state: bytes) -> None:
        self.env = cloudpickle.loads(state)


def _check_options(name: str, maker: Any, options: dict[str, Any]) -> None:
    parameters = inspect.signature(maker.__init__ if inspect.isclass(maker) else maker).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        for option in options.keys() - parameters.keys():
            raise unknown(f"option of {name}:", option, [known for known in parameters if known != "self"])
