"""Refuses a user's network that carries a state of its own, from call to call or from row to row.

A learner calls one module for real steps, executions and shuffled batches alike, so such a state would leak among them.
What a module stores says nothing, as counters, caches and batch statistics are harmless. So the test is of what it
does: two new ones are shown different pasts and then the same inputs, with the same random numbers.
"""

from collections.abc import Callable
from contextlib import suppress
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor, nn

from ....core.errors import InputError
from ....core.seeding import borrowed_globals, seed_globals
from .features import Features
from .modules import dtype_of

EARLIER_CALLS, LATER_CALLS = 12, 16
TOLERANCE = 1e-4  # as a share of the outputs' size
ADVICE = (
    "A learner calls its network for real steps, executions and shuffled batches alike, so that would leak between "
    "them. Make each row of the outputs depend on that row's arguments alone, and update running statistics only "
    "while self.training is true. For memory, give esr-ppo memory='gru', which puts a GRU after your network."
)

_passed: WeakKeyDictionary[type, set[tuple[int, int]]] = WeakKeyDictionary()  # the sizes at which a class has


def require_stateless(module: nn.Module, features: Features, n_outputs: int) -> None:
    """The module itself is never called, and the global generators are left as they were."""
    kind, sizes = type(module), (features.n_inputs, n_outputs)
    if kind.__module__.startswith("esrlab.") or sizes in _passed.get(kind, ()):
        return
    trial = _Trial(module, features, n_outputs)
    if _matters(lambda past: trial.after_calls(past, rows=1)) or _matters(lambda past: trial.after_calls(past, rows=3)):
        raise InputError(
            f"The network {kind.__name__} keeps a state of its own: its outputs depend on its earlier calls. {ADVICE}"
        )
    if _matters(trial.among_rows):
        raise InputError(
            f"The network {kind.__name__} reads a batch as a sequence: a row's outputs depend on the order of the "
            f"other rows, as when an RNN is given no axis of time. {ADVICE}"
        )
    _passed.setdefault(kind, set()).add(sizes)


def _matters(outputs_with: Callable[[bool], Tensor]) -> bool:
    """Whether the other past changes the outputs, by much more than does repeating the same one."""
    with suppress(Exception):  # a module may reject made-up inputs. If it fails on real ones, the run says so
        first, again, other = (outputs_with(past).double().nan_to_num(0, 0, 0) for past in (False, False, True))
        noise = (again - first).abs().max()
        return bool((other - again).abs().max() > 4 * noise + TOLERANCE * first.abs().max())
    return False


class _Trial:
    def __init__(self, module: nn.Module, features: Features, n_outputs: int) -> None:
        self.module, self.features, self.n_outputs = module, features, n_outputs

    def after_calls(self, other_past: bool, rows: int) -> Tensor:
        """Single rows come without gradients, as in acting, and batches with them, as in learning."""
        twin = self._twin()
        with borrowed_globals(0), torch.set_grad_enabled(rows > 1):
            for inputs in self._inputs(1 + other_past, EARLIER_CALLS, rows):
                self._call(twin, inputs)
            seed_globals(0)  # the two pasts may have drawn unlike amounts
            return torch.cat([self._call(twin, inputs) for inputs in self._inputs(0, LATER_CALLS, rows)])

    def among_rows(self, other_order: bool) -> Tensor:
        """Of a batch's middle row. Statistics of the whole batch are the same in any order."""
        twin, order = self._twin(), [6, 5, 4, 3, 2, 1, 0] if other_order else slice(None)
        with borrowed_globals(0), torch.no_grad():
            return torch.stack([self._call(twin, inputs[order])[3] for inputs in self._inputs(0, LATER_CALLS, 7)])

    def _twin(self) -> nn.Module:
        """Its weights are shaken, as a layer that starts at zero would hide all that lies behind it."""
        with borrowed_globals(0):
            twin = self.features.network(self.n_outputs)
            with torch.no_grad():
                for own, theirs in zip(twin.parameters(), self.module.parameters()):
                    if own.is_floating_point() and not nn.parameter.is_lazy(own):
                        own.copy_(theirs + 0.05 * torch.randn(own.shape).to(own))
        return twin

    def _inputs(self, seed: int, calls: int, rows: int) -> Tensor:
        """Zeros and ones, which suit categories, pixels and quantities alike. Contexts have either sign."""
        rng, n_context = np.random.default_rng(seed), self.features._n_context
        inputs = rng.integers(2, size=(calls, rows, self.features.n_inputs)).astype(np.float32)
        inputs[..., -n_context:] = rng.uniform(-1, 1, (calls, rows, n_context))
        return torch.from_numpy(inputs)

    def _call(self, twin: nn.Module, inputs: Tensor) -> Tensor:
        arguments = (each.to(dtype_of(twin)) for each in self.features.split(inputs))
        return twin(*arguments).detach().cpu().clone()
