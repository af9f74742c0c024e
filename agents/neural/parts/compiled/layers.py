"""One layer of a `Perceptron`, forwards and backwards, on a batch.

A torch call costs more than a small layer's arithmetic, so small ones are compiled loops, and large ones go to torch.
`firsts` says where each row's wanted outputs begin, if only some are wanted: the others then cost nothing.
"""

import numpy as np
import torch

from .....core.native.compiled import entry, vector_kernel
from .forward import affine, f32, tanh

LARGE = 500_000  # multiplications, from which torch is the faster
ALL = np.zeros(0, np.int64)


def forwards(x: np.ndarray, block: np.ndarray, firsts: np.ndarray, width: int, is_hidden: bool) -> np.ndarray:
    """`x` is [rows, inputs], and `block` is [inputs + 1, outputs], with the bias last. Gives [rows, width]."""
    if firsts is ALL and len(x) * block.size > LARGE:
        weights = torch.from_numpy(block)
        outputs = torch.addmm(weights[-1], torch.from_numpy(x), weights[:-1])
        return (outputs.tanh_() if is_hidden else outputs).numpy()
    y = np.empty((len(x), width), f32)
    _forwards(x, block, firsts, y, is_hidden)
    return y


def backwards(
    x: np.ndarray, block: np.ndarray, firsts: np.ndarray, of_y: np.ndarray, of_block: np.ndarray, after_tanh: bool
) -> np.ndarray:
    """From the gradient `of_y`, fill `of_block`. If `x` came from a tanh, give the gradient before that."""
    if firsts is ALL and 2 * len(x) * block.size > LARGE:
        inputs, weights, gradient, result = map(torch.from_numpy, (x, block, of_y, of_block))
        torch.mm(inputs.T, gradient, out=result[:-1])
        torch.sum(gradient, 0, out=result[-1])
        return gradient.mm(weights[:-1].T).numpy() * (1 - x * x) if after_tanh else x
    of_x = np.empty_like(x)
    of_block.fill(0)
    _backwards(x, block, firsts, of_y, of_block, of_x, after_tanh)
    return of_x


@entry
def _forwards(x: np.ndarray, block: np.ndarray, firsts: np.ndarray, y: np.ndarray, is_hidden: bool) -> None:
    for row in range(len(x)):
        affine(x[row], block.ravel()[firsts[row] if len(firsts) else 0 :], block.shape[1], y[row])
        if is_hidden:
            tanh(y[row])


@entry
def _backwards(
    x: np.ndarray,
    block: np.ndarray,
    firsts: np.ndarray,
    of_y: np.ndarray,
    of_block: np.ndarray,
    of_x: np.ndarray,
    after_tanh: bool,
) -> None:
    for row in range(len(x)):
        first, gradient = firsts[row] if len(firsts) else 0, of_y[row]
        _add(f32(1), gradient, of_block[-1, first:])
        for i in range(x.shape[1]):
            if x[row, i] != 0:
                _add(x[row, i], gradient, of_block[i, first:])
            if after_tanh:
                of_x[row, i] = _dot(gradient, block[i, first:]) * (f32(1) - x[row, i] * x[row, i])


@vector_kernel
def _add(factor: np.float32, source: np.ndarray, target: np.ndarray) -> None:
    for j in range(len(source)):
        target[j] += factor * source[j]


@vector_kernel
def _dot(a: np.ndarray, b: np.ndarray) -> np.float32:
    total = f32(0)
    for j in range(len(a)):
        total += a[j] * b[j]
    return total
