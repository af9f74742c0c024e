"""What `Encoder` does, in PyTorch: from the rows of `Features` to a network's inputs."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ..parts.recipe import BIT, EQUALS, Recipe


def constant(value: Any, dtype: torch.dtype = torch.float64) -> nn.Buffer:
    """For every number that a float32 would round, as that is what the ONNX exporter makes of a Python float."""
    return nn.Buffer(torch.tensor(np.asarray(value), dtype=dtype))


class Inputs(nn.Module):
    """Those of one kind, which `Recipe` defines."""

    def __init__(self, recipe: Recipe, kind: int) -> None:
        super().__init__()
        self.kind, own = kind, recipe.kind == kind
        self.source, self.offset = constant(recipe.source[own], torch.int64), constant(recipe.offset[own])
        self.divisor, self.limit = constant(recipe.divisor[own]), constant(recipe.limit[own])

    def forward(self, rows: Tensor) -> Tensor:
        numbers = rows.index_select(1, self.source)
        if self.kind == EQUALS:
            return (numbers == self.offset).double() * self.limit
        scaled = (numbers - self.offset) / self.divisor
        if self.kind == BIT:
            return scaled.floor() - 2 * (scaled / 2).floor()
        return scaled.maximum(-self.limit).minimum(self.limit)


class Encoding(nn.Module):
    """Rows are scaled in float64, and only then rounded to the network's float32."""

    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        self.kinds = nn.ModuleList(Inputs(recipe, kind) for kind in np.unique(recipe.kind).tolist())
        self.order = constant(recipe.kind.argsort(kind="stable").argsort(), torch.int64)

    def forward(self, rows: Tensor) -> Tensor:
        return torch.cat([kind(rows).float() for kind in self.kinds], 1).index_select(1, self.order)
