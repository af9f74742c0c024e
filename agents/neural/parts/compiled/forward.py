"""The forward pass for one situation, over a `Perceptron`'s own weights or by a callback to any other network."""

from typing import Any

import numpy as np

from .....core.native.compiled import entry, kernel, vector_kernel
from .....core.native.structs import Callback, Ints, SingleRows, Singles, Struct, call, single_from_bits, struct

f32 = np.float32
LINEAR, TANH, RELU = range(3)  # activations


@vector_kernel
def exp(x: Any) -> Any:
    """Single precision, within 1e-6, in a form that vectorises: 2**n times a polynomial in the remainder."""
    x = min(max(x, f32(-60)), f32(60)) * f32(1.4426950408889634)
    n = np.floor(x + f32(0.5))
    r = (x - n) * f32(0.6931471805599453)
    tail = f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720))
    polynomial = f32(1) + r * (f32(1) + r * (f32(1 / 2) + r * (f32(1 / 6) + r * tail)))
    return polynomial * single_from_bits(np.int32((np.int32(n) + 127) << 23))


@vector_kernel
def affine(x: np.ndarray, weights: np.ndarray, m: int, y: np.ndarray) -> None:
    """y = x @ W + b, where `weights` is W by rows, then b. Rows begin `m` apart."""
    n, i = len(x), 0
    bias = weights[n * m :]
    for j in range(len(y)):
        y[j] = bias[j]
    while i + 4 <= n:  # four rows at a time, so that y is loaded and stored less often
        a, b, c, d = x[i], x[i + 1], x[i + 2], x[i + 3]
        if a != 0 or b != 0 or c != 0 or d != 0:
            wa, wb, wc, wd = weights[i * m :], weights[(i + 1) * m :], weights[(i + 2) * m :], weights[(i + 3) * m :]
            for j in range(len(y)):
                y[j] += a * wa[j] + b * wb[j] + c * wc[j] + d * wd[j]
        i += 4
    for rest in range(i, n):
        a, wa = x[rest], weights[rest * m :]
        for j in range(len(y)):
            y[j] += a * wa[j]


@vector_kernel
def activate(y: np.ndarray, activation: int) -> None:
    if activation == TANH:
        for j in range(len(y)):
            y[j] = f32(1) - f32(2) / (exp(f32(2) * y[j]) + f32(1))
    elif activation == RELU:
        for j in range(len(y)):
            y[j] = max(y[j], f32(0))


@struct
class Forward(Struct):
    weights: Singles
    sizes: Ints
    activation: int  # of the hidden layers
    python: Callback  # does the work instead, where there are no weights
    activations: SingleRows  # one row per layer; the caller writes the first

    def __init__(self, weights: np.ndarray, sizes: tuple[int, ...], activation: int = TANH) -> None:
        super().__init__(weights=weights, sizes=sizes, activation=activation)
        self.activations = np.zeros((len(sizes), max(sizes)))

    @classmethod
    def by_callback(cls, n_inputs: int, n_outputs: int, python: Callback) -> "Forward":
        forward = cls(np.zeros(0), (n_inputs, n_outputs))
        forward.python = python
        return forward

    @kernel
    def inputs(self) -> np.ndarray:
        return self.activations[0, : self.sizes[0]]

    @entry
    def run(self) -> None:
        if len(self.weights) == 0:
            call(self.python, 0)
            return
        at, layers = 0, len(self.sizes) - 1
        for layer in range(layers):
            n, m = self.sizes[layer], self.sizes[layer + 1]
            affine(self.activations[layer, :n], self.weights[at:], m, self.activations[layer + 1, :m])
            if layer + 1 < layers:
                activate(self.activations[layer + 1, :m], self.activation)
            at += (n + 1) * m

    @kernel
    def outputs(self) -> np.ndarray:
        return self.activations[len(self.sizes) - 1, : self.sizes[-1]]
