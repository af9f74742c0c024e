"""A process that executes runs, one at a time, for as long as its parent lives.

It is a fresh interpreter that never imports the parent's main module, so scripts and notebooks need no guard.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import cloudpickle

from ...core import machine, modules, usercode
from ...core.errors import EsrlabWarning, InputError, plain_warning
from ...core.native.compiled import COMMAND, COMMAND_VARIABLE

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
_PICKLING = threading.Lock()
Job = Callable[[], Any]


@dataclass
class Outcome:
    value: Any = None
    error: str | None = None
    warnings: list[str] = field(default_factory=list)


def attempt(job: Job) -> Outcome:
    """Do a job in this process. Only Ctrl-C gets past this."""
    outcome, show = Outcome(), warnings.showwarning

    def collect(message: Any, category: type[Warning], *where: Any) -> None:
        text = plain_warning(message)
        if text == str(message) and not issubclass(category, EsrlabWarning):
            show(message, category, *where)
        elif text not in outcome.warnings:
            outcome.warnings.append(text)

    with warnings.catch_warnings(action="always", category=EsrlabWarning):
        warnings.showwarning = collect  # type: ignore[assignment]
        try:
            outcome.value = job()
        except (Exception, SystemExit) as error:
            outcome.error = usercode.explain(error)
    return outcome


def pack(job: Job) -> bytes:
    """The job, with what a worker needs to make sense of it: the import path and the text of the user's files."""
    try:
        return pickle.dumps((sys.path, os.getcwd(), usercode.SOURCES, modules.kept(), _pickled(job)))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"The study cannot be sent to other processes ({error}). Run it with jobs=1.") from None


def _pickled(job: Job) -> bytes:
    """Code whose file was edited after the user imported it travels as it is in memory, if it can."""
    with _PICKLING, contextlib.ExitStack() as undo, contextlib.suppress(Exception):
        for module in modules.edited():
            cloudpickle.register_pickle_by_value(module)
            undo.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(job)
    with _PICKLING:
        return cloudpickle.dumps(job)


def _unpack_and_do(parcel: bytes) -> Any:
    paths, folder, sources, texts, job = pickle.loads(parcel)
    sys.path += [path for path in paths if path not in sys.path]
    with contextlib.suppress(OSError):  # another machine may not have it
        os.chdir(folder)
    with modules.importing(texts):
        for path, source in sources.items():
            with contextlib.suppress(Exception):  # if the job needs this file, unpickling says so
                usercode.run_source(path, source)
        return pickle.loads(job)()


class Worker:
    """The parent's handle. A process that dies fails its own job, and the next job gets a new one."""

    def __init__(self) -> None:
        self.stopped = False
        self.process = self._start()

    def do(self, parcel: bytes) -> Outcome:
        if self.process.poll() is not None and not self.stopped:
            self._reap()
            self.process = self._start()
        assert self.process.stdin and self.process.stdout
        try:
            pickle.dump(parcel, self.process.stdin)
            self.process.stdin.flush()
            return pickle.load(self.process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            code = self.process.wait()
        how = f"was killed ({signal.strsignal(-code)})" if code < 0 else f"ended with status {code}"
        return Outcome(error=f"Its worker process {how}. If memory ran out, lower --jobs or a planner's memory_mb.")

    def stop(self) -> None:
        self.stopped = True
        self.process.kill()
        self._reap()

    def _reap(self) -> None:
        self.process.wait()
        for pipe in (self.process.stdin, self.process.stdout):
            with contextlib.suppress(OSError):
                pipe.close()  # type: ignore[union-attr]

    @staticmethod
    def _start() -> "subprocess.Popen[bytes]":
        # Ctrl-C is the parent's to answer. -P keeps the user's files from shadowing libraries.
        code = (
            "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); "
            f"from {machine.__name__} import collect_less_often; collect_less_often(); "
            f"from {__name__} import serve; serve()"
        )
        environment = os.environ | _ONE_THREAD | {COMMAND_VARIABLE: COMMAND}
        pipe = subprocess.PIPE
        return subprocess.Popen([sys.executable, "-P", "-c", code], stdin=pipe, stdout=pipe, env=environment)


def serve() -> None:
    inbox, outbox = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what users' code prints must not reach the pipe
    sys.stdout = sys.stderr
    parcels: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                parcels.put(pickle.load(inbox))
        finally:
            os._exit(0)  # the pipe closes when the parent dies, however it dies

    threading.Thread(target=listen, daemon=True).start()
    from ...trainers import run  # noqa: F401  # what most jobs need, while the parent is still checking its input

    while True:
        parcel = parcels.get()
        cloudpickle.dump(attempt(lambda parcel=parcel: _unpack_and_do(parcel)), outbox)  # type: ignore[misc]
        outbox.flush()
