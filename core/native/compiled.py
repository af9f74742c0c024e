"""The decorators that mark compiled code, and its cache on disk.

`@kernel` marks a function or struct method for use by other compiled code. `@entry` marks one that Python calls too.
"""

import contextlib
import functools
import hashlib
import os
import sys
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.core import event
from numba.core.runtime import rtsys
from numba.extending import register_jitable

from ..clock import clock_stopped
from ..errors import InputError
from ..usercode import OUR_FOLDERS
from .linking import KernelCompiler

if numba.config.DISABLE_JIT:
    raise InputError("esrlab cannot run with NUMBA_DISABLE_JIT set, as its compiled code has no Python form. Unset it.")

F = TypeVar("F", bound=Callable[..., Any])
R = TypeVar("R")

COMMAND_VARIABLE = "ESRLAB_COMMAND"
COMMAND = os.environ.get(COMMAND_VARIABLE) or uuid.uuid4().hex  # a process and its workers share it
OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
# A kernel would inherit from its caller what is not set here.
KERNEL_OPTIONS = OPTIONS | {"forceinline": False, "fastmath": False, "pipeline_class": KernelCompiler}


def kernel(function: F) -> F:
    return _jitable(function, KERNEL_OPTIONS)


def inline_kernel(function: F) -> F:
    """A kernel of the innermost loops, copied into its callers."""
    return _jitable(function, KERNEL_OPTIONS | {"forceinline": True})


def vector_kernel(function: F) -> F:
    """A kernel for finite numbers, whose sums may be reordered so that its loops use SIMD."""
    return _jitable(function, KERNEL_OPTIONS | {"fastmath": True})


def _jitable(function: Any, options: dict[str, Any]) -> Any:
    function.jit_options = options
    return register_jitable(**options)(function)


def entry(function: F) -> F:
    # Numba reads CACHE_DIR when it decorates, so the user's own Numba code keeps its own setting.
    users_directory, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_directory())
    try:
        dispatcher: Any = numba.njit(cache=True, **OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = users_directory
    compile_or_load = dispatcher.compile
    name = f"{function.__module__}.{function.__qualname__}"

    def compile_alone(signature: Any) -> Any:
        # Two processes that cache different signatures at once could claim the same file.
        with (
            clock_stopped(),
            FileLock(cache_directory() / f"{name}.lock"),
            event.install_listener("numba:compile", _Announcer()),
        ):
            return compile_or_load(signature)

    def load_if_sound(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # all that loading needs: Numba's own loader first imports its whole compiler
        try:
            return dispatcher._cache._load_overload(signature, context)
        except Exception:  # a damaged file: forget it, and Numba compiles anew
            return dispatcher._cache.flush()

    dispatcher.compile, dispatcher._cache.load_overload = compile_alone, load_if_sound
    return cast(F, dispatcher)


def bound(function: Callable[..., R], *structs: Any, numbers: int = 0) -> Callable[..., R]:
    """An entry with its leading struct arguments fixed, to be called with `numbers` ints. It skips Numba's dispatch."""
    signature = (*map(numba.typeof, structs), *[numba.int64] * numbers)
    return functools.partial(cast(Any, function).compile(signature), *structs)


class _Announcer(event.Listener):
    """Numba calls it when the cache has missed. Whichever of a command's processes is first says so."""

    def on_start(self, _: Any) -> None:
        with contextlib.suppress(FileExistsError):
            (cache_directory() / f"{COMMAND}.announced").touch(exist_ok=False)
            print("Compiling, which can take a minute. Later runs reuse the result.", file=sys.stderr, flush=True)

    def on_end(self, _: Any) -> None:
        pass


@functools.cache
def cache_directory() -> Path:
    """A writable folder named after all the compiled source: Numba alone misses a change to a callee's file."""
    digest = hashlib.sha256(f"{numba.__version__} {sys.version} {OUR_FOLDERS[0].parent}".encode())
    for path in sorted(path for folder in OUR_FOLDERS for path in folder.rglob("*.py")):
        source = path.read_bytes()
        if b".compiled import" in source or b".structs import" in source:
            digest.update(source)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    directory = Path(os.environ.get("ESRLAB_CACHE") or Path(home, "esrlab"), digest.hexdigest()[:16])
    try:
        directory.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
    except OSError:
        print(f"Cannot keep compiled code in {directory}. Set ESRLAB_CACHE to a writable folder.", file=sys.stderr)
        return Path(tempfile.mkdtemp(prefix="esrlab-"))
    return directory
