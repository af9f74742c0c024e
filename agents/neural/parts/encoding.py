"""How the numbers of an observation are to be shown to a network. compiled/encoder.py carries it out."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ....envs.dynamics.actions import bounds_of
from ....envs.dynamics.observations import Layout
from .images import Image, images_in

# What a network takes: a vector; the observation in its own shape, if it is one image; or images and a vector.
Form = Literal["flat", "whole", "parts"]

MAX_LEVELS = 64  # of one axis of a Box
MAX_INDICATORS = 512  # of all its axes together
FULL_HEIGHT = 16  # so many indicators may all be 1, as may those of a lone axis


@dataclass(frozen=True)
class Encoding:
    """The images come first, channels first. The other numbers follow in their own order."""

    images: list[Image]
    is_one_image: bool  # whether the network takes the observation in that image's shape
    # An axis of a Box may hold a count or a category, and its space does not say which. So one with few whole values is
    # shown in both ways: as a quantity, and by an indicator for each value.
    levels: np.ndarray  # for each number of the observation, how many indicators it has
    lowest: np.ndarray  # and the value of the first
    is_legacy: bool = False  # pixels are then divided by their bound, and not by the brightest so far

    @property
    def heights(self) -> np.ndarray:
        """Of each axis's indicators. Many tall ones would let a network learn counts by rote, and generalise worse.

        Categories tend to have fewer values than counts, and few indicators can fit little noise. So the narrowest axes
        are served first: each is dimmed by the number of indicators of all axes that are no wider than itself.
        """
        widths, which, n_axes = np.unique(self.levels, return_inverse=True, return_counts=True)
        no_wider, allowed = np.cumsum(widths * n_axes), np.maximum(widths, FULL_HEIGHT)
        return (allowed / np.maximum(no_wider, allowed))[which]

    @property
    def equals_legacy(self) -> bool:
        return self.is_legacy or not (self.images or self.levels.any())

    def has_shape_of(self, other: "Encoding") -> bool:
        """Whether the same networks fit both."""
        has_same_images = (len(self.images), self.is_one_image) == (len(other.images), other.is_one_image)
        return has_same_images and np.array_equal(self.levels, other.levels)

    def notes(self) -> list[str]:
        """For a study's report, to follow the agent's label."""
        notes = []
        for image in self.images:
            shape = "{} channel(s) of {} by {}".format(*image.shape)
            scaling = "pixels that share each channel's scale" if image.holds_pixels else "each cell standardised"
            notes.append(f"sees the {image.name} as an image: {shape}, with {scaling}.")
        return notes


def encoding_of(layout: Layout, form: Form) -> Encoding:
    images = {"flat": [], "whole": one_image_in(layout), "parts": images_in(layout)}[form]
    is_one_image = form == "whole" and bool(images)
    return Encoding(images, is_one_image, *_indicators(layout, images))


def legacy_encoding_of(layout: Layout, form: Form) -> Encoding:
    """That of a task with `legacy_inputs`: no indicators, and any image is pixels."""
    images = [] if form == "flat" else [image._replace(holds_pixels=True) for image in one_image_in(layout)]
    none = np.zeros(layout.size, np.int64)
    return Encoding(images, bool(images), none, none, is_legacy=True)


def one_image_in(layout: Layout) -> list[Image]:
    """The observation, if all of it is an image from 0 up to a bound."""
    is_lone = layout.leaves[0][0] == ()
    return [image for image in images_in(layout) if is_lone and image.low >= 0 and 0 < image.high < math.inf]


def _indicators(layout: Layout, images: list[Image]) -> tuple[np.ndarray, np.ndarray]:
    ends = [[np.broadcast_to(end, leaf.shape).ravel() for end in bounds_of(leaf)] for _, leaf in layout.leaves]
    low, high = np.concatenate(ends, axis=1, dtype=np.float64).clip(-(2.0**52), 2.0**52)
    levels = high - low + 1

    # Among real numbers, categories are numbered from 0 or 1. Bounds such as -8 to 8 are those of a quantity.
    could_be_numbered = np.isin(low, (0, 1)) & (high == high.round())
    is_wanted = (could_be_numbered | ~layout.real) & (layout.categories == 0) & (levels > 2) & (levels <= MAX_LEVELS)
    for image in images:
        is_wanted[image.order] = False

    levels = np.where(is_wanted, levels, 0).astype(np.int64)
    while levels.sum() > MAX_INDICATORS:  # the widest axes give way, all alike
        levels[levels == levels.max()] = 0
    return levels, np.where(levels, low, 0).astype(np.int64)
