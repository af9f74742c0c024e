"""From an agent's spec, or its class, to a `Blueprint` that can build it."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

import numpy as np

from ..core import usercode
from ..core.errors import InputError, unknown
from ..core.identity.contents import code_digest
from ..core.identity.fingerprints import joined
from ..core.identity.format_1 import released_digest
from ..core.options import Option, constructor_options, declared_options, resolve
from ..core.specs import Spec, parse_spec
from ..envs.dynamics.environment import Environment
from ..envs.dynamics.task import Task
from ..envs.solver.policy.file import read_policy
from .interface import Agent

ENTRY_POINTS = "esrlab.agents"
BUILT_IN = {
    "graph-mcts": "search.graph.graph_mcts:GraphMcts",
    "nlu-mcts": "search.tree.nlu_mcts:NluMcts",
    "dmcts": "search.tree.dmcts:Dmcts",
    "eupg": "neural.eupg:Eupg",
    "c51": "neural.c51:C51",
    "esr-ppo": "neural.esr_ppo:EsrPpo",
    "esr-c51": "neural.esr_c51:EsrC51",
    "mocac": "neural.mocac:Mocac",
    "random": "random:Random",
    "policy": "policy:FixedPolicy",
}
NAME_OF_CLASS = {home.partition(":")[2]: name for name, home in BUILT_IN.items()}
AgentLike = str | type[Agent] | tuple[type[Agent], Mapping[str, Any]]


@dataclass(frozen=True)
class Blueprint:
    cls: type[Agent]
    spec: Spec  # as the user gave it
    options: dict[str, Any]  # all of them, defaults filled in
    fingerprint: str | None  # of the user's code
    network_fingerprint: str | None = None  # of the user's network, if the option `network` names one
    file_fingerprint: str | None = None  # of a policy's table

    @property
    def label(self) -> str:
        return str(Spec(self.spec.name.rpartition(":")[2], self.spec.options))

    @property
    def is_built_in(self) -> bool:
        return self.fingerprint is None

    @property
    def reference(self) -> str | None:
        """Names the class again from any folder; None for one made in a script or a notebook."""
        if self.is_built_in:
            return NAME_OF_CLASS[self.cls.__name__]
        return self.spec.name if self.spec.name in names() else usercode.reference_to(self.cls)

    @property
    def stored_options(self) -> dict[str, Any]:
        """A network's class stands by its name alone, and a table as it was typed, so that their files may move."""
        if self.file_fingerprint:
            return self.options | self.spec.options
        return self.options | ({"network": self.options["network"].__name__} if self.network_fingerprint else {})

    def task_in(self, env: Environment) -> Task:
        """With a grid in place of continuous actions, unless the agent takes those."""
        try:
            return env.aimed if self.options.get("continuous", self.cls.continuous) is True else env.grid
        except InputError as error:
            raise InputError(f"{self.label} needs numbered actions. {error}") from None

    def continuing(self, stored: Mapping[str, Any]) -> "Blueprint":
        """For runs that were begun with these options. One that came later gets the value that plays as they did."""
        then = {name: stored.get(name, value) for name, value in getattr(self.cls, "options_in_format_1", {}).items()}
        return replace(
            self, options=self.options | {name: then[name] for name in then.keys() - self.spec.options.keys()}
        )

    def build(self, task: Task, rng: np.random.Generator) -> Agent:
        agent = self.cls(task, rng, **self.options)
        for name, value in {"task": task, "rng": rng, "training": True}.items():
            vars(agent).setdefault(name, value)  # in case its __init__ does not call ours
        return agent


def names() -> list[str]:
    return [*BUILT_IN, *sorted(metadata.entry_points(group=ENTRY_POINTS).names - BUILT_IN.keys())]


def find_class(name: str) -> Any:
    if name in BUILT_IN:
        module, _, cls = BUILT_IN[name].partition(":")
        return getattr(import_module(f".{module}", __package__), cls)
    if usercode.is_reference(name):
        return usercode.load(name)
    if name.endswith(".py"):
        raise InputError(f"Name the agent's class too: {name}:ClassName.")
    for point in metadata.entry_points(group=ENTRY_POINTS, name=name):
        with usercode.blamed(f"Loading the agent '{name}'"):
            return point.load()
    raise unknown("agent", name, names())


def options_of(cls: type[Agent]) -> dict[str, Option]:
    return (declared_options(cls) if _takes_keywords(cls) else {}) | constructor_options(cls)


def blueprint(agent: AgentLike, env: Environment) -> Blueprint:
    cls: Any
    if isinstance(agent, str):
        spec = parse_spec(agent)
        cls = find_class(spec.name)
    else:
        cls, given = agent if isinstance(agent, tuple) else (agent, {})
        spec = Spec(getattr(cls, "__name__", repr(cls)), dict(given))
    if not (inspect.isclass(cls) and issubclass(cls, Agent)):
        raise InputError(f"{spec.name} is not an agent class. Write `class MyAgent(esrlab.agents.Agent)`.")
    if cls.act is Agent.act:
        raise InputError(f"{spec.name} has no act method. Define act(self, situation), returning an action.")
    known = options_of(cls)
    if _reads_any_option(cls):
        known = {name: Option(None) for name in spec.options} | known
    built_in = NAME_OF_CLASS.get(cls.__name__) if cls.__module__.startswith(f"{__package__}.") else None
    options = resolve(spec.name, known, env.source.agent_defaults(env.aimed).get(built_in or "", {}) | spec.options)
    for name, value in options.items():
        if value is inspect.Parameter.empty:
            raise InputError(f"{spec.name} needs the option '{name}': write {spec.name}({name}=...).")
    fingerprint = None if built_in else joined(released_digest(cls), code_digest(cls))
    plan, network = Blueprint(cls, spec, options, fingerprint), known.get("network")
    if built_in == "policy" and options["file"]:
        path = Path(options["file"]).expanduser()
        policy = read_policy(path, plan.task_in(env))
        rules = [policy.axes, *(rule[:5] for rule in policy.rules)]
        return replace(plan, options={"file": str(path.resolve())}, file_fingerprint=usercode.digest(repr(rules)))
    return (
        _with_network(plan) if network and network.help and network.kind is Any else plan
    )  # as the learners declare it


def _with_network(plan: Blueprint) -> Blueprint:
    """Load the user's network now, so that every process gets the same class, and a change to it is seen."""
    network = plan.options.get("network")
    if isinstance(network, str) and usercode.is_reference(network):
        network = usercode.load(network)
    elif inspect.isclass(network) and "network" in plan.spec.options:
        name = usercode.reference_to(network) or network.__name__
        plan = replace(plan, spec=Spec(plan.spec.name, plan.spec.options | {"network": name}))
    if not inspect.isclass(network):
        return plan
    return replace(plan, options=plan.options | {"network": network}, network_fingerprint=code_digest(network))


def _reads_any_option(cls: type[Agent]) -> bool:
    """Whether it declares no options, yet has an `__init__` of its own that takes `**options`."""
    return _takes_keywords(cls) and cls.__init__ is not Agent.__init__ and not options_of(cls)


def _takes_keywords(cls: type[Agent]) -> bool:
    return any(p.kind is p.VAR_KEYWORD for p in inspect.signature(cls).parameters.values())
