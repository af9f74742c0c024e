"""From an agent's spec, or its class, to a `Blueprint` that can build it."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module, metadata
from typing import Any, Literal

import numpy as np

from ..core import usercode
from ..core.errors import InputError, unknown
from ..core.identity.contents import code_digest
from ..core.identity.fingerprints import code_fingerprint
from ..core.options import Option, constructor_options, declared_options, resolve
from ..core.specs import Spec, parse_spec, split_label
from ..envs.dynamics.environment import Environment
from ..envs.dynamics.task import Task
from .attachments import Attachment, loaders_of
from .interface import Agent

ENTRY_POINTS = "esrlab.agents"
BUILT_IN = {
    "graph-mcts": "search.graph.graph_mcts:GraphMcts",
    "nlu-mcts": "search.tree.nlu_mcts:NluMcts",
    "dmcts": "search.tree.dmcts:Dmcts",
    "eupg": "neural.eupg:Eupg",
    "c51": "neural.c51:C51",
    "esr-ppo": "neural.esr_ppo:EsrPpo",
    "esr-sac": "neural.esr_sac:EsrSac",
    "esr-c51": "neural.esr_c51:EsrC51",
    "deep-dmcts": "neural.deep_dmcts:DeepDmcts",
    "qr-dqn": "neural.qr_dqn:QrDqn",
    "mocac": "neural.mocac:Mocac",
    "cvar-pg": "neural.cvar_pg:CvarPg",
    "capped-ppo": "neural.capped_ppo:CappedPpo",
    "sb3": "sb3.agent:Sb3",
    "random": "random:Random",
    "policy": "policy:FixedPolicy",
}
NAME_OF_CLASS = {home.partition(":")[2]: name for name, home in BUILT_IN.items()}
AgentLike = str | type[Agent] | tuple[type[Agent], Mapping[str, Any]]
Aim = Literal["criterion", "threshold", "mean"]  # what an agent is set to maximise


@dataclass(frozen=True)
class Blueprint:
    cls: type[Agent]
    spec: Spec  # as the user gave it
    options: dict[str, Any]  # all of them, defaults filled in
    fingerprint: str | None  # of the user's code
    attachments: dict[str, Attachment] = field(default_factory=dict)  # the classes and files that options name
    replaced_defaults: dict[str, Any] = field(default_factory=dict)  # a subclass's, where it inherits the problem's
    given_label: str | None = None  # from "SPEC as LABEL"

    @property
    def label(self) -> str:
        return self.given_label or str(Spec(self.spec.name.rpartition(":")[2], self.spec.options))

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
        return self.options | {name: each.in_options for name, each in self.attachments.items()}

    @property
    def takes_a_box(self) -> bool:
        return self.options.get("continuous", self.cls.continuous) is True

    @property
    def is_factored(self) -> bool:
        declared = declared_options(self.cls).get("factored")  # which a subclass's `__init__` may not pass on
        return self.options.get("factored", declared.default if declared else self.cls.factored) is True

    def aim_in(self, env: Environment) -> Aim:
        if not env.criterion.is_risk:
            return "mean"
        if self.cls._is_risk_aware(self.options) and (env.threshold is None or not self.cls.takes_threshold):
            return "criterion"
        return "mean" if env.threshold is None else "threshold"

    def task_in(self, env: Environment) -> Task:
        """With a grid in place of continuous actions, unless the agent takes those."""
        if self.aim_in(env) == "criterion":
            env = env.without_threshold
        has_amounts = env.task.box is not None and env.task.box.ordered.any()
        if self.is_factored and (self.takes_a_box or not has_amounts):
            return env.factored
        try:
            return env.aimed if self.takes_a_box else env.grid
        except InputError as error:
            raise InputError(f"{self.label} needs numbered actions. {error}") from None

    def with_defaults(self, values: Mapping[str, Any]) -> "Blueprint":
        """With these values for those of its options that the user did not give."""
        left_open = self.options.keys() - self.spec.options.keys()
        return replace(self, options=self.options | {name: values[name] for name in values if name in left_open})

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


def options_of(cls: type[Agent], given: Mapping[str, Any] | None = None) -> dict[str, Option]:
    """With the options that were `given`, also those that depend on them."""
    options = (declared_options(cls) if _takes_keywords(cls) else {}) | constructor_options(cls)
    return options if given is None else options | cls._options_with(given)


def built_in_name(cls: type) -> str | None:
    return NAME_OF_CLASS.get(cls.__name__) if cls.__module__.startswith(f"{__package__}.") else None


def built_in_ancestor(cls: type) -> str | None:
    """The name of the nearest built-in agent that the class is, or derives from."""
    return next(filter(None, map(built_in_name, cls.__mro__)), None)


def inherited_options(cls: type[Agent]) -> set[str]:
    """The options that the class takes over from its built-in ancestor, with no default of its own."""
    own = set(constructor_options(cls))
    for base in cls.__mro__:
        if built_in_name(base):
            return (options_of(base).keys() & options_of(cls).keys()) - own
        own |= vars(base).keys()
    return set()


def blueprint(agent: AgentLike, env: Environment) -> Blueprint:
    agent, label = split_label(agent) if isinstance(agent, str) else (agent, None)
    cls, spec = _class_and_spec(agent)
    known = options_of(cls, spec.options)
    if _reads_any_option(cls):
        known = {name: Option(None) for name in spec.options} | known
    problem_defaults = _problem_defaults(cls, env)
    options = resolve(spec.name, known, problem_defaults | spec.options)
    for name, value in options.items():
        if value is inspect.Parameter.empty:
            raise InputError(f"{spec.name} needs the option '{name}': write {spec.name}({name}=...).")
    if built_in_name(cls):
        return _with_attachments(Blueprint(cls, spec, options, None, given_label=label), known, env)
    fingerprint = code_fingerprint(cls, code_digest(cls))
    replaced = {name: known[name].default for name in problem_defaults if name not in spec.options}
    plan = Blueprint(cls, spec, options, fingerprint, replaced_defaults=replaced, given_label=label)
    return _with_attachments(plan, known, env)


def _class_and_spec(agent: AgentLike) -> tuple[type[Agent], Spec]:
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
    return cls, spec


def _problem_defaults(cls: type[Agent], env: Environment) -> dict[str, Any]:
    """Those of the nearest built-in ancestor alone: a built-in agent that derives from another is another algorithm."""
    defaults = env.source.agent_defaults(env.aimed).get(built_in_ancestor(cls) or "", {})
    return {name: value for name, value in defaults.items() if name in inherited_options(cls)}


def _with_attachments(plan: Blueprint, known: Mapping[str, Option], env: Environment) -> Blueprint:
    options, given, attachments = dict(plan.options), dict(plan.spec.options), {}
    for name, loader in loaders_of(plan.cls, known).items():
        if attachment := loader.load(options[name], lambda: plan.task_in(env)):
            attachments[name], options[name] = attachment, attachment.value
            if name in given:
                given[name] = attachment.in_spec
    return replace(plan, spec=Spec(plan.spec.name, given), options=options, attachments=attachments)


def _reads_any_option(cls: type[Agent]) -> bool:
    """Whether it declares no options, yet has an `__init__` of its own that takes `**options`."""
    return _takes_keywords(cls) and cls.__init__ is not Agent.__init__ and not options_of(cls)


def _takes_keywords(cls: type[Agent]) -> bool:
    return any(p.kind is p.VAR_KEYWORD for p in inspect.signature(cls).parameters.values())
