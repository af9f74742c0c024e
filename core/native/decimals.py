"""Arithmetic on floats that stand for the decimals that people typed: here 0.1 + 0.2 is 0.3.

A float stands for a decimal of up to 15 digits if it is the nearest float to it. Two such numbers are added by counting
in a decimal unit, which is exact. Any other result is taken to be a decimal of up to 13 digits if rounding alone can
explain the distance to it. Numbers that stand for no short decimal, such as a third, get the float's own answer.
"""

import math

import numpy as np

from .compiled import entry, inline_kernel, kernel
from .structs import bits_of

ROUNDING = 7e-16  # relative; less than the gap between any two decimals of 15 digits
# By a float's exponent: the most decimal units in 1 for which counting that float's units is still exact.
_UNITS = np.array([float(10 ** min(max(math.floor((1073 - e) * math.log10(2)), 0), 22)) for e in range(2048)])


@inline_kernel
def _units(x: float) -> float:
    return _UNITS[(bits_of(x) >> 52) & 2047]


@inline_kernel
def _is_whole(x: float) -> bool:
    return x == np.floor(x)


@kernel
def settle(x: float) -> float:
    """The short decimal that `x` misses by rounding alone, or else `x`."""
    units = _units(x) / 100
    near = np.rint(x * units) / units
    return near if units >= 1 and abs(near - x) <= ROUNDING * abs(x) else x


@inline_kernel
def add(a: float, b: float) -> float:
    return a + b if b == 0 or (_is_whole(b) and _is_whole(a)) else _add_in_units(a, b)


@kernel
def _add_in_units(a: float, b: float) -> float:
    units, smaller = _units(max(abs(a), abs(b))), min(abs(a), abs(b))
    in_a, in_b = np.rint(a * units), np.rint(b * units)
    if in_b / units == b and in_a / units == a:
        return (in_a + in_b) / units
    return settle(a + b) if smaller * units > 1000 else a + b  # settling must not swallow a tiny term


@inline_kernel
def multiply(a: float, b: float) -> float:
    return a * b if a == 1 or _is_whole(a * b) else settle(a * b)


@inline_kernel
def floor_divide(a: float, b: float) -> float:
    return a // b if _is_whole(a) and _is_whole(b) else np.floor(settle(a / b))


@kernel
def modulo(a: float, b: float) -> float:
    if (_is_whole(a) and _is_whole(b)) or not 0 < abs(a / b) < 1e13:
        return a % b
    return add(a, -multiply(floor_divide(a, b), b))


@inline_kernel
def accrue(total: np.ndarray, weight: float, reward: np.ndarray, out: np.ndarray) -> None:
    """out = total + weight * reward. Play, the solver and planners' models all add up returns with this."""
    for i in range(len(out)):
        out[i] = add(total[i], multiply(weight, reward[i]))


@entry
def accrue_in_place(total: np.ndarray, weight: float, reward: np.ndarray) -> None:
    accrue(total, weight, reward, total)


@entry
def accrue_rows(totals: np.ndarray, weight: float, rewards: np.ndarray) -> None:
    for row in range(len(totals)):
        accrue(totals[row], weight, rewards[row], totals[row])


@entry
def fill_with_powers(base: float, powers: np.ndarray) -> None:
    for i in range(len(powers)):
        powers[i] = multiply(powers[i - 1], base) if i else 1.0


@inline_kernel
def read_as_typed(numbers: np.ndarray, single: bool) -> None:
    """Give each number that was once a float32 its shortest decimal back. `single` says that they all were."""
    for i in range(len(numbers)):
        if not _is_whole(numbers[i]) or abs(numbers[i]) > 2**24:
            numbers[i] = _shortest(numbers[i], single)


@kernel
def _shortest(x: float, single: bool) -> float:
    """Unless told, take it for a float32 only if it is no decimal as it is, and has a short one as a float32."""
    if np.float32(x) != x or not 1e-14 < abs(x) < 1e28 or (not single and np.rint(x * _units(x)) / _units(x) == x):
        return x
    first = int(np.floor(np.log10(abs(x))))
    for digits in range(6, 10 if single else 7):
        places = digits - 1 - first
        near = np.rint(x * 10.0**places) / 10.0**places if places >= 0 else np.rint(x / 10.0**-places) * 10.0**-places
        if np.float32(near) == x:
            return near
    return x


@entry
def restore_decimals(numbers: np.ndarray, single: bool) -> None:
    read_as_typed(numbers, single)
