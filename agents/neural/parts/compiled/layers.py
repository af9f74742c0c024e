"""One layer of a `Perceptron`, forwards and backwards, on a batch.

A library call costs more than a small layer's arithmetic, so small ones are compiled loops, and large ones go to BLAS.
`firsts` says where each row's wanted outputs begin, if only some are wanted: the others then cost nothing.
"""

import numpy as np

from .....core.native.compiled import entry, vector_kernel
from .forward import LINEAR, RELU, TANH, activate, affine, f32

LARGE = 30_000  # multiplications, from which BLAS is the faster
ALL = np.zeros(0, np.int64)


def forwards(x: np.ndarray, block: np.ndarray, firsts: np.ndarray, width: int, activation: int) -> np.ndarray:
    """`x` is [rows, inputs], and `block` is [inputs + 1, outputs], with the bias last. Gives [rows, width]."""
    if firsts is ALL and len(x) * block.size > LARGE:
        y = x @ block[:-1]
        _add_bias_and_activate(y, block[-1], activation)
    else:
        y = np.empty((len(x), width), f32)
        _forwards(x, block, firsts, y, activation)
    return y


def backwards(
    x: np.ndarray, block: np.ndarray, firsts: np.ndarray, of_y: np.ndarray, of_block: np.ndarray, activation: int
) -> np.ndarray:
    """From the gradient `of_y`, fill `of_block`. If `x` came from an `activation`, give the gradient before that."""
    if firsts is ALL and len(x) * block.size > LARGE:
        np.matmul(x.T, of_y, out=of_block[:-1])
        of_x = x if activation == LINEAR else of_y @ block[:-1].T
        _finish_backwards(x, of_y, of_block[-1], of_x, activation)
    else:
        of_x = np.empty_like(x)
        of_block.fill(0)
        _backwards(x, block, firsts, of_y, of_block, of_x, activation)
    return of_x


@entry
def _forwards(x: np.ndarray, block: np.ndarray, firsts: np.ndarray, y: np.ndarray, activation: int) -> None:
    for row in range(len(x)):
        affine(x[row], block.ravel()[firsts[row] if len(firsts) else 0 :], block.shape[1], y[row])
        activate(y[row], activation)


@entry
def _add_bias_and_activate(y: np.ndarray, bias: np.ndarray, activation: int) -> None:
    for row in range(len(y)):
        _add(f32(1), bias, y[row])
    activate(y.ravel(), activation)


@entry
def _backwards(
    x: np.ndarray,
    block: np.ndarray,
    firsts: np.ndarray,
    of_y: np.ndarray,
    of_block: np.ndarray,
    of_x: np.ndarray,
    activation: int,
) -> None:
    for row in range(len(x)):
        first, gradient = firsts[row] if len(firsts) else 0, of_y[row]
        _add(f32(1), gradient, of_block[-1, first:])
        for i in range(x.shape[1]):
            if x[row, i] != 0:
                _add(x[row, i], gradient, of_block[i, first:])
            if activation != LINEAR:
                of_x[row, i] = _dot(gradient, block[i, first:])
    _through_activation(x.ravel(), of_x.ravel(), activation)


@entry
def _finish_backwards(x: np.ndarray, of_y: np.ndarray, of_bias: np.ndarray, of_x: np.ndarray, activation: int) -> None:
    of_bias[:] = 0
    for row in range(len(of_y)):
        _add(f32(1), of_y[row], of_bias)
    _through_activation(x.ravel(), of_x.ravel(), activation)


@vector_kernel
def _through_activation(x: np.ndarray, of_x: np.ndarray, activation: int) -> None:
    if activation == TANH:
        for i in range(len(x)):
            of_x[i] *= f32(1) - x[i] * x[i]
    elif activation == RELU:
        for i in range(len(x)):
            of_x[i] *= f32(x[i] > 0)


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
