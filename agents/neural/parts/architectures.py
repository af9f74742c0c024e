"""The built-in networks, as ordinary PyTorch modules."""

import itertools
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from ....core.machine import require_memory
from .images import Image


class Mlp(nn.Module):
    """Tanh layers, then a linear one whose outputs start near 0."""

    def __init__(self, observation_shape: Sequence[int], n_context: int, n_outputs: int, hidden: Sequence[int]) -> None:
        super().__init__()
        sizes = observation_shape[0] + n_context, *hidden, n_outputs
        require_room(sizes)
        layers = [nn.Linear(n, m) for n, m in itertools.pairwise(sizes)]
        self.layers = nn.ModuleList(_initialise(layer, 0.01 if layer is layers[-1] else 2**0.5) for layer in layers)
        self._layers = layers  # going through the modules' calls would cost more than the sums

    def forward(self, observation: Tensor, context: Tensor) -> Tensor:
        x = torch.cat([observation, context], 1)
        for layer in self._layers[:-1]:
            x = layer.forward(x).tanh_()
        return self._layers[-1].forward(x)


class Cnn(nn.Module):
    """Convolutions, then a layer of 128 that also sees the context."""

    def __init__(self, observation_shape: Sequence[int], n_context: int, n_outputs: int) -> None:
        super().__init__()
        self.convolutions, size = _convolutions(observation_shape)
        self.head = _head(size + n_context, n_outputs)

    def forward(self, observation: Tensor, context: Tensor) -> Tensor:
        return self.head(torch.cat([self.convolutions(observation), context], 1))


class CnnOfParts(nn.Module):
    """Convolutions for each image, and a layer for the other numbers, lest those few be lost among the images' many.

    Unsigned pixels are not centred, so all their features move together, and training on bright pictures collapses.
    So each channel's mean is taken out of such an image, and joins the other numbers.
    """

    def __init__(self, n_others: int, n_outputs: int, images: Sequence[Image]) -> None:
        super().__init__()
        convolutions, sizes = zip(*(_convolutions(image.shape) for image in images))
        self.convolutions = nn.ModuleList(convolutions)
        self.are_unsigned = [image.holds_pixels and image.low >= 0 for image in images]
        n_means = sum(image.shape[0] for image, is_unsigned in zip(images, self.are_unsigned) if is_unsigned)
        self.others = nn.Sequential(_initialise(nn.Linear(n_others + n_means, 64), 2**0.5), nn.ReLU())
        self.head = _head(sum(sizes) + 64, n_outputs)

    def forward(self, observation: Tensor, context: Tensor, images: Sequence[Tensor]) -> Tensor:
        seen, others = [], [observation, context]
        for convolutions, image, is_unsigned in zip(self.convolutions, images, self.are_unsigned):
            if is_unsigned:
                means = image.mean((2, 3), keepdim=True)
                features = convolutions(image - means)
                seen.append(features * (64 / features.shape[1]) ** 0.5)  # lest they outweigh the means
                others.append(4 * means.flatten(1) - 2)  # about standardised
            else:
                seen.append(convolutions(image))
        return self.head(torch.cat([*seen, self.others(torch.cat(others, 1))], 1))


def _convolutions(shape: Sequence[int]) -> tuple[nn.Module, int]:
    """Those that shrink an image to at most 7 a side, and how many numbers they give."""
    (channels, *sides), layers = shape, list[nn.Module]()
    while not layers or max(sides) > 7:
        stride = 4 if min(sides) >= 32 else 2 if layers or max(sides) > 16 else 1
        size, padding, wider = (8, 2, 16) if stride == 4 else (3, 1, 32 if layers else 16)
        layers += [_initialise(nn.Conv2d(channels, wider, size, stride, padding), 2**0.5), nn.ReLU()]
        channels, sides = wider, [(side + 2 * padding - size) // stride + 1 for side in sides]
    return nn.Sequential(*layers, nn.Flatten()), channels * sides[0] * sides[1]


def _head(n_inputs: int, n_outputs: int) -> nn.Module:
    hidden = _initialise(nn.Linear(n_inputs, 128), 2**0.5)
    return nn.Sequential(hidden, nn.ReLU(), _initialise(nn.Linear(128, n_outputs), 0.01))


def _initialise(layer: Any, gain: float) -> nn.Module:
    nn.init.orthogonal_(layer.weight, gain)
    nn.init.zeros_(layer.bias)
    return layer


def require_room(sizes: Sequence[int]) -> None:
    weights = sum((n + 1) * m for n, m in itertools.pairwise(sizes))
    require_memory(f"Training a network of {weights:,} weights", 32 * weights, "Give it a smaller `hidden`.")
