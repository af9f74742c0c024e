"""Softmaxes and their means, on float32 arrays. At a learner's sizes these loops are several times NumPy's speed."""

from typing import Any

import numpy as np

from .....core.native.compiled import entry, vector_kernel
from .forward import exp, f32


def softmax(logits: np.ndarray) -> np.ndarray:
    """Of each row."""
    probabilities = np.empty(logits.shape, f32)
    _softmax_rows(logits, probabilities)
    return probabilities


def mean_atom(logits: np.ndarray) -> np.ndarray:
    """From [rows, actions, atoms] to [rows, actions]: the mean of each softmax over the atoms 0, 1, 2 and so on."""
    rows, actions, atoms = logits.shape
    means = np.empty((rows, actions), f32)
    _mean_atoms_of_rows(logits.reshape(rows, -1), np.empty(actions * atoms, f32), means)
    return means


@entry
def _softmax_rows(logits: np.ndarray, probabilities: np.ndarray) -> None:
    for row in range(len(logits)):
        softmax_row(logits[row], probabilities[row])


@entry
def _mean_atoms_of_rows(logits: np.ndarray, mass: np.ndarray, means: np.ndarray) -> None:
    for row in range(len(logits)):
        mean_atoms(logits[row], mass, means[row])


@vector_kernel
def softmax_row(logits: np.ndarray, out: np.ndarray) -> None:
    total = _exponentiate(logits, out)
    for i in range(len(logits)):
        out[i] /= total


@vector_kernel
def mean_atoms(logits: np.ndarray, mass: np.ndarray, means: np.ndarray) -> None:
    """Each action's mean, counted in atoms. One long exponentiation serves them all, unless an action's underflows."""
    atoms = len(logits) // len(means)
    _exponentiate(logits, mass)
    for action in range(len(means)):
        own = slice(action * atoms, (action + 1) * atoms)
        total, moment = _moments(mass[own])
        if total < 1e-12:
            _exponentiate(logits[own], mass[own])
            total, moment = _moments(mass[own])
        means[action] = moment / total


@vector_kernel
def _exponentiate(logits: np.ndarray, out: np.ndarray) -> Any:
    """A softmax but for the last division; it gives the sum."""
    top, total = logits[0], f32(0)
    for i in range(len(logits)):
        top = logits[i] if logits[i] > top else top
    for i in range(len(logits)):
        out[i] = exp(logits[i] - top)
        total += out[i]
    return total


@vector_kernel
def _moments(mass: np.ndarray) -> tuple[Any, Any]:
    total = moment = f32(0)
    for atom in range(len(mass)):
        total += mass[atom]
        moment += mass[atom] * f32(np.int32(atom))
    return total, moment
