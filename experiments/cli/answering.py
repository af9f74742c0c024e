"""Does a command's work, and turns its result, its errors and Ctrl-C into output and an exit status."""

import contextlib
import json
import os
import sys
import warnings
from collections.abc import Callable
from typing import Any

import typer

from ...core.errors import InputError


def answer(
    work: Callable[[], Any],
    show: Callable[[Any], None],
    as_json: bool,
    failures_count: bool = True,
    resumes: bool = False,
) -> None:
    from ...core.usercode import explain
    from ..reports.terminal import errors, output, show_failures, show_warning

    try:
        with contextlib.redirect_stdout(sys.stderr), warnings.catch_warnings():  # users' code may print
            warnings.showwarning = show_warning
            result = work()
    except (InputError, OSError) as error:
        errors.print(f"Error: {explain(error)}")
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
    except KeyboardInterrupt:
        kept = " What was finished is kept: the same command with the same --out goes on from there."
        errors.print("Stopped." + kept * resumes)
        os._exit(130)  # the workers are gone, and libraries' threads must not hold the exit up
    if as_json:
        print(json.dumps(result, indent=2))
    else:
        show(result)
    for caution in result.get("cautions", []):
        (errors if as_json else output).print(f"\nCaution: {caution}")
    show_failures(result.get("failures", []))
    if failures_count and (result.get("failures") or result.get("passed") is False):
        raise typer.Exit(1)
