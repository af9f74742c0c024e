"""`deep-dmcts` under a CVaR and with no executions, as it is usually written: autograd, and torch.optim.Adam.

The options are given by esrlab's agent, so the sizes, heads, priors, batch and schedule are the same. All heads go
through one forward call. It does a little less: it logs nothing, and does not check its threshold against its episodes.
"""

import copy
import itertools
import time
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from contender import Sample
from torch import Tensor, nn

from esrlab.envs.suite.guarded_maze import GuardedMaze
from esrlab.envs.suite.mean_reversion import MeanReversion

PROBLEMS = {"guarded-maze": GuardedMaze, "mean-reversion": MeanReversion}
SOFTNESS, PRIOR_UNITS, THRESHOLD_EVERY, AVERAGE_EVERY = 0.03, 16, 500, 10


def mlp(*sizes: int) -> nn.Sequential:
    layers = [layer for n, m in itertools.pairwise(sizes) for layer in (nn.Linear(n, m), nn.ReLU())]
    return nn.Sequential(*layers[:-1])


@torch.no_grad()
def follow(network: nn.Module, other: nn.Module, share: float) -> None:
    for own, theirs in zip(network.parameters(), other.parameters()):
        own.lerp_(theirs, share)


def shortfall(lead: Tensor) -> Tensor:
    """min(lead, 0), with a rounded corner."""
    return -SOFTNESS * nn.functional.softplus(-lead / SOFTNESS)


class Learner:
    """A state is the observation, the timestep and the accrued return. A lead is (accrued - threshold) / scale."""

    def __init__(self, env: Any, alpha: float, steps: int, options: SimpleNamespace, seed: int) -> None:
        torch.manual_seed(seed)
        self.alpha, self.options, self.rng = alpha, options, np.random.default_rng(seed)
        self.n_actions, n_state = int(env.action_space.n), env.observation_space.shape[0] + 2
        n_outputs = (1 + self.n_actions) * options.heads
        self.online, self.priors = (
            mlp(n_state + 4, *options.hidden, n_outputs),
            mlp(n_state + 4, PRIOR_UNITS, n_outputs),
        )
        with torch.no_grad():
            for weights in self.priors[-1].parameters():
                by_head = weights.view(1 + self.n_actions, options.heads, -1)
                by_head[0] = 0
                by_head.sub_(by_head.mean(1, keepdim=True)).mul_(PRIOR_UNITS**0.5 * options.prior)
        self.target, self.average = copy.deepcopy(self.online), copy.deepcopy(self.online)
        self.optimiser = torch.optim.Adam(self.online.parameters(), options.lr, fused=True)
        self.states, self.next_states = np.zeros((2, steps, n_state), np.float32)
        self.actions, self.goes_on = np.zeros(steps, np.int64), np.zeros(steps, np.float32)
        self.weights = 2 * self.rng.integers(2, size=(steps, options.heads)).astype(np.float32)
        self.mean, self.std = torch.zeros(n_state), torch.ones(n_state)
        self.utilities: list[float] = []
        self.threshold, self.low, self.high, self.scale = 0.0, 0.0, 0.0, 1.0
        self.size = self.updates = 0

    def inputs(self, states: Tensor, thresholds: Tensor | float) -> tuple[Tensor, Tensor]:
        lead = (states[:, -1:] - thresholds) / self.scale
        views = lead.clamp(-10, 10), (3 * lead).tanh(), 2 * (3 * lead).tanh(), 2 * (9 * lead).tanh()
        return torch.cat([(states - self.mean) / self.std, *views], 1), lead

    def gains(self, outputs: Tensor) -> Tensor:
        """[batch, actions, heads]"""
        outputs = outputs.view(len(outputs), -1, self.options.heads)
        return outputs[:, :1] + outputs[:, 1:]

    @torch.no_grad()
    def act(self, state: np.ndarray, threshold: float, head: int | None) -> int:
        inputs, _ = self.inputs(torch.from_numpy(state)[None], threshold)
        if head is None:
            return int(self.gains(self.average(inputs)).mean(2).argmax())
        return int(self.gains(self.online(inputs) + self.priors(inputs))[0, :, head].argmax())

    def store(self, state: np.ndarray, action: int, following: np.ndarray, done: bool) -> None:
        self.states[self.size], self.next_states[self.size] = state, following
        self.actions[self.size], self.goes_on[self.size] = action, not done
        self.size += 1

    def draw_thresholds(self, size: int) -> np.ndarray:
        near = self.threshold + 0.15 * self.scale * self.rng.standard_normal(size)
        wide = self.rng.uniform(self.low, self.high, size)
        return np.where(self.rng.random(size) < 0.2, wide, near).astype(np.float32)

    @torch.no_grad()
    def choose_threshold(self) -> None:
        states, utilities = torch.from_numpy(self.states[: self.size]), np.array(self.utilities[-2000:])
        self.mean, self.std, self.scale = states.mean(0), states.std(0) + 1e-8, float(utilities.std()) or 1.0
        self.low, self.high = np.quantile(utilities, [0.01, 0.99]) + [0, self.scale / 2]
        starts, grid = states[states[:, -2] == 0][-256:], torch.linspace(self.low, self.high, 41)
        inputs, lead = self.inputs(starts.repeat(len(grid), 1), grid.repeat_interleave(len(starts))[:, None])
        payoffs = shortfall(lead[:, 0] + self.gains(self.average(inputs)).mean(2).amax(1)).view(len(grid), -1).mean(1)
        self.threshold = float(grid[(grid + self.scale * payoffs / self.alpha).argmax()])

    def update(self, progress: float) -> None:
        options = self.options
        if self.updates % THRESHOLD_EVERY == 0 or self.updates in (50, 100, 200):
            self.choose_threshold()
        drawn, rows = self.rng.integers(self.size, size=options.batch), torch.arange(options.batch)
        columns = self.states, self.actions, self.next_states, self.goes_on, self.weights
        states, actions, next_states, goes_on, weights = (torch.from_numpy(column[drawn]) for column in columns)
        thresholds = torch.from_numpy(self.draw_thresholds(options.batch))[:, None]
        with torch.no_grad():
            (inputs, lead), (following, next_lead) = (
                self.inputs(states, thresholds),
                self.inputs(next_states, thresholds),
            )
            priors, next_priors = self.priors(inputs), self.priors(following)
            best = self.gains(self.online(following) + next_priors).argmax(1, keepdim=True)
            next_gain = self.gains(self.target(following) + next_priors).gather(1, best)[:, 0]
            targets = torch.where(goes_on[:, None] > 0, shortfall(next_lead + next_gain), next_lead.clamp(max=0))
        gains = self.gains(self.online(inputs) + priors)
        taken = gains[rows, actions]
        with torch.no_grad():
            own = shortfall(lead + taken)
            errors = own - (targets - options.gap * (shortfall(lead + gains.amax(1)) - own))
        self.optimiser.param_groups[0]["lr"] = options.lr * (1 - 0.9 * progress)
        self.optimiser.zero_grad()
        (weights * errors * taken).mean().backward()  # the gradient leaves out the slope of `shortfall`, as ours does
        self.optimiser.step()
        self.updates += 1
        follow(self.target, self.online, 1 / min(self.updates, options.target_every))
        if self.updates % AVERAGE_EVERY == 0:
            follow(self.average, self.online, AVERAGE_EVERY / min(AVERAGE_EVERY + self.updates / 20, 1000))


def play_episode(learner: Learner, env: Any, steps: int) -> None:
    """A third of the episodes do not explore. The others draw a head and a threshold."""
    rng, options = learner.rng, learner.options
    explores = rng.random() > 1 / 3
    head, threshold = int(rng.integers(options.heads)) if explores else None, float(learner.draw_thresholds(1)[0])
    epsilon = max(1 - learner.size / steps / options.exploration, (options.epsilon or 0.1)) * explores
    state, repeats, done = np.array([*env.reset()[0], 0, 0], np.float32), 0, False
    while not done and learner.size < steps:
        if learner.size > options.warmup and learner.size % options.train_every == 0:
            learner.update(learner.size / steps)
        if repeats:
            repeats -= 1
        elif not learner.updates or rng.random() < epsilon:
            action, repeats = int(rng.integers(learner.n_actions)), min(int(1 / (1 - rng.random())), options.repeat) - 1
        else:
            action = learner.act(state, threshold, head)
        observation, reward, done, _, _ = env.step(action)
        following = np.array([*observation, state[-2] + 1, state[-1] + reward], np.float32)
        learner.store(state, action, following, done)
        state = following
    learner.utilities.append(float(state[-1]))


def run(seed: int, problem: str, alpha: float, steps: int, options: dict[str, Any]) -> Sample:
    started, env = time.process_time(), PROBLEMS[problem]()
    env.reset(seed=seed)
    learner = Learner(env, alpha, steps, SimpleNamespace(**options), seed)
    while learner.size < steps:
        play_episode(learner, env, steps)
    return time.process_time() - started, learner.size, np.mean(learner.utilities)
