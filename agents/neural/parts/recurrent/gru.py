"""A gated recurrent unit (Cho et al., 2014) over sequences, with the weights and the results of `torch.nn.GRUCell`.

On a CPU, autograd's bookkeeping at each timestep costs several times the arithmetic. So the loop over time is in NumPy,
and is one node of the graph, whose gradient is written out.
"""

import math
from typing import Any

import numpy as np
import torch
from scipy.special import expit
from torch import Tensor, nn


def new_cell(size: int, horizon: int) -> nn.GRUCell:
    """Its units start by forgetting over spans from one step up to the horizon (Tallec and Ollivier, 2018)."""
    cell = nn.GRUCell(size, size, dtype=torch.float32)
    with torch.no_grad():
        for weights in (*cell.weight_ih.chunk(3), *cell.weight_hh.chunk(3)):
            nn.init.orthogonal_(weights)
        cell.bias_ih.zero_()
        cell.bias_hh.zero_()
        cell.bias_hh[size : 2 * size] = torch.linspace(0, math.log(horizon), size)  # of the update gate
    return cell


def unroll(cell: nn.GRUCell, inputs: Tensor, first_state: Tensor) -> Tensor:
    """The state after each of `inputs`, which are [time, sequences, size]."""
    from_inputs = nn.functional.linear(inputs, cell.weight_ih, cell.bias_ih)
    return _Unroll.apply(from_inputs, first_state, cell.weight_hh, cell.bias_hh)


def advance(cell: nn.GRUCell, inputs: np.ndarray, state: np.ndarray) -> np.ndarray:
    """One step, with no gradient."""
    from_inputs = inputs @ cell.weight_ih.detach().numpy().T + cell.bias_ih.detach().numpy()
    from_state = state @ cell.weight_hh.detach().numpy().T + cell.bias_hh.detach().numpy()
    return _step(from_inputs, from_state, state)[0]


def _step(from_inputs: np.ndarray, from_state: np.ndarray, state: np.ndarray) -> tuple[np.ndarray, ...]:
    """The next state; then the reset gate, the update gate and the candidate state that made it."""
    size = state.shape[1]
    gates = expit(from_inputs[:, : 2 * size] + from_state[:, : 2 * size])
    reset, update = gates[:, :size], gates[:, size:]
    candidate = np.tanh(from_inputs[:, 2 * size :] + reset * from_state[:, 2 * size :])
    return candidate + update * (state - candidate), reset, update, candidate


class _Unroll(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, from_inputs: Tensor, first_state: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
        given, transposed, offset = from_inputs.numpy(), weight.numpy().T.copy(), bias.numpy()
        states = np.empty((len(given) + 1, *first_state.shape), given.dtype)
        states[0] = first_state.numpy()
        from_state = np.empty_like(given)
        reset, update, candidate = np.empty((3, *states[1:].shape), given.dtype)
        for t in range(len(given)):
            from_state[t] = states[t] @ transposed + offset
            states[t + 1], reset[t], update[t], candidate[t] = _step(given[t], from_state[t], states[t])
        ctx.save_for_backward(weight)
        ctx.steps = states[:-1], from_state, reset, update, candidate
        return torch.from_numpy(states[1:])

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, ...]:
        weight, (before, from_state, reset, update, candidate) = ctx.saved_tensors[0].detach().numpy(), ctx.steps
        time, sequences, size = before.shape

        # The slopes of the next state along the sums that enter the candidate and the two gates.
        by_candidate = (1 - update) * (1 - candidate**2)
        by_reset = by_candidate * from_state[..., 2 * size :] * reset * (1 - reset)
        by_update = (before - candidate) * update * (1 - update)
        at_sums = np.stack([by_reset, by_update, by_candidate * reset], axis=2)

        at_states, carried = gradients[0].numpy().copy(), np.zeros_like(before[0])
        for t in reversed(range(time)):
            at_states[t] += carried
            at_sums[t] *= at_states[t][:, None]
            carried = at_states[t] * update[t] + at_sums[t].reshape(sequences, -1) @ weight

        at_from_state = at_sums.reshape(time * sequences, -1)
        at_weight, at_bias = at_from_state.T @ before.reshape(-1, size), at_from_state.sum(0)
        at_sums[:, :, 2] = at_states * by_candidate  # the inputs' share of the candidate passes no reset gate
        return tuple(map(torch.from_numpy, (at_sums.reshape(time, sequences, -1), carried, at_weight, at_bias)))
