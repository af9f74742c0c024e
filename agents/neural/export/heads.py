"""Which head stands for an agent's policy, and why some agents have none."""

from ....core.errors import InputError
from ..deep_dmcts import DeepDmcts
from ..esr_sac import EsrSac
from ..parts.bootstrapped.policy import HeadsPolicy
from ..parts.factored import Factored
from ..parts.features import Features
from ..parts.learner import Learner
from ..parts.policies import EpsilonGreedy, Gaussian, Softmax
from ..parts.quantile_policy import QuantileGreedy
from ..parts.squashed import SquashedGaussian
from .head import Head
from .joint_heads import LikeliestParts, MeanInBox, SquashedMean
from .numbered_heads import Greedy, MeanOfAtoms, MeanOfHeads, Quantiles, Sampling

POLICIES = (Softmax, EpsilonGreedy, Gaussian, Factored, HeadsPolicy, SquashedGaussian)


def head_of(agent: Learner) -> Head:
    _require_shared_acting(agent)
    policy = agent.policy
    if getattr(getattr(policy, "chooser", None), "is_warming_up", False):
        raise InputError(
            "It has not begun to learn, and still acts at random. Its run ended within its warm-up, or all its returns "
            "were alike. Train it for longer."
        )
    if isinstance(agent, DeepDmcts):
        return MeanOfHeads(agent.policy, agent.threshold)
    if isinstance(agent, EsrSac):
        return SquashedMean(agent.policy, agent.leads, agent.threshold)
    if isinstance(policy, Softmax):
        return Greedy(policy) if policy.chooser.greedy_in_use else Sampling(policy)
    if isinstance(policy, QuantileGreedy):
        return Quantiles(policy)
    if isinstance(policy, EpsilonGreedy):
        return MeanOfAtoms(policy) if policy.networks[0].n_outputs > policy.task.n_actions else Greedy(policy)
    if isinstance(policy, Factored):
        return LikeliestParts(policy)
    if isinstance(policy, Gaussian):
        return MeanInBox(policy)
    raise InputError(f"A {type(policy).__name__} is exported only with the learner that it belongs to. Use load_agent.")


def _require_shared_acting(agent: Learner) -> None:
    if all(_overrides(agent, base, "act") for base in (Learner, DeepDmcts, EsrSac)):
        raise InputError(
            "It has an act() of its own, and only the acting of Learner's shared policies can be written to a file. "
            "Move what it adds into the network; or use load_agent."
        )
    if agent.explores_for_real():
        raise InputError("It explores even in use. Let explores_for_real() be false while self.training is.")
    policy = agent.policy
    kind = next((kind for kind in POLICIES if isinstance(policy, kind)), None)
    if kind is None or _overrides(policy, kind, "choose", "_decide", "_point"):
        raise InputError(f"Its policy, a {type(policy).__name__}, chooses by code of its own. Use load_agent.")
    features = policy.networks[-1].features
    if _overrides(features, Features, "inputs", "split"):
        raise InputError(f"Its {type(features).__name__} makes inputs by code of its own. Move that into the network.")


def _overrides(thing: object, base: type, *methods: str) -> bool:
    inherited = [name for name in methods if hasattr(base, name)]
    return any(getattr(getattr(thing, name), "__func__", None) is not getattr(base, name) for name in inherited)
