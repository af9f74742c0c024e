"""The utility of a return, from a name, an expression, `file.py:function` or a Python callable."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import usercode
from ...core.errors import InputError
from ...core.identity.contents import code_digest
from ...core.identity.fingerprints import code_fingerprint
from ...core.seeding import borrowed_globals
from .expression import is_linear, translate, written
from .program import Program

UtilityLike = str | Callable[[np.ndarray], Any]


class Utility:
    """Call it with a return, one number per objective. It never gives NaN or infinity: it raises instead."""

    threshold: float | None = None  # of a risk criterion, if this is the utility of that threshold

    def __init__(
        self,
        source: UtilityLike,
        objectives: Sequence[str],
        named: Mapping[str, UtilityLike],
        parameters: Mapping[str, float] = {},
    ) -> None:
        self.objectives = tuple(objectives)
        self.text = source.strip() if isinstance(source, str) else getattr(source, "__name__", type(source).__name__)
        if isinstance(source, str):
            source = named.get(self.text, self.text)
        if isinstance(source, str) and usercode.is_reference(source):
            source = usercode.load(source)
        if not isinstance(source, str) and not callable(source):
            raise InputError(f"A utility is a name, an expression or a function; got {source!r}.")
        self.function = None if isinstance(source, str) else source
        self.code = translate(source, objectives, named, parameters) if isinstance(source, str) else []
        self.is_linear = is_linear(self.code)
        self.fingerprint = self._fingerprint()  # now, before calls fill any cache of the function's
        # How to name it again from any folder; None for a lambda or a notebook's function.
        self.reference = self.text if self.function is None or self.text in named else usercode.reference_to(source)

    def _fingerprint(self) -> str:
        if self.function is None:
            return usercode.digest(repr(self.code))
        return code_fingerprint(self.function, usercode.digest(code_digest(self.function), self._probe()))

    def __call__(self, returns: ArrayLike) -> float:
        vector = np.array(returns, np.float64, ndmin=1)
        if vector.shape != (len(self.objectives),):
            raise InputError(f"The utility takes one number for each of {self.objectives}; got shape {vector.shape}.")
        return self.program.evaluate(vector)

    def of_each(self, returns: ArrayLike, forgive: bool = False) -> np.ndarray:
        """Of each row. With `forgive`, an undefined utility is NaN or infinite, and no error."""
        rows, width = np.array(returns, np.float64, order="C"), len(self.objectives)
        if rows.ndim > 1 and rows.size and rows.shape[-1] != width:
            raise InputError(
                f"The utility takes rows of one number for each of {self.objectives}; got shape {rows.shape}."
            )
        rows = rows.reshape(-1, width)
        utilities = np.empty(len(rows))
        self.program.fill(rows, utilities, forgive)
        return utilities

    def _probe(self) -> str:
        """What a function gives for some fixed returns, small and large, whole and not."""
        sizes = np.repeat([1, 3, 10, 100, 1e4], 8)[:, None]
        returns = sizes * np.sin(np.arange(1, len(sizes) * len(self.objectives) + 1) ** 2).reshape(len(sizes), -1)
        returns = np.vstack([returns.round(2), np.abs(returns).round()])
        with borrowed_globals(0), warnings.catch_warnings(action="ignore"):
            return " ".join(f"{value:.6g}" for value in self.of_each(returns, forgive=True))

    def __repr__(self) -> str:
        return f"Utility({self.text!r})"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "program"}

    @cached_property
    def program(self) -> Program:
        return Program(self.code, len(self.objectives), self._call_function, self._reject)

    def _call_function(self, forgive: int) -> float:
        assert self.function is not None
        try:
            value = self.function(self.program.argument.copy())
        except Exception as error:
            if forgive:
                return math.nan
            cause = usercode.explain(error)
            raise InputError(f"The utility '{self.text}' failed on {self._argument()}.\n{cause}") from error
        try:
            return value if type(value) is float else float(value.item() if hasattr(value, "item") else value + 0)
        except (TypeError, ValueError, RuntimeError, OverflowError):
            if forgive:
                return math.nan
            raise InputError(
                f"The utility '{self.text}' must give one number; it gave {value!r} for {self._argument()}."
            ) from None

    def _reject(self, is_nan: int) -> None:
        raise InputError(
            f"The utility '{self.text}' gives {'NaN' if is_nan else 'infinity'} for {self._argument()}. "
            "Make it finite for every return that can occur."
        )

    def _argument(self) -> str:
        names = map(written, self.objectives)
        return f"the return ({', '.join(f'{n}={value:.10g}' for n, value in zip(names, self.program.argument))})"
