"""A contender is a function from a seed to (seconds, units of work, utility), served by a process of its own.

The peers' environment has no esrlab, so this file needs only the standard library.
"""

import contextlib
import importlib
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

Sample = tuple[float, float, float]
ONE_THREAD = {
    **dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"),
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false",
}


class Contender:
    def __init__(self, function: str, python: str = sys.executable, **settings: Any) -> None:
        self.words = [python, __file__, function, json.dumps(settings)]
        self.variables = ONE_THREAD

    @contextlib.contextmanager
    def started(self) -> Iterator["Contender"]:
        pipe = subprocess.PIPE
        with subprocess.Popen(
            self.words, stdin=pipe, stdout=pipe, text=True, env=os.environ | self.variables
        ) as self.process:
            yield self

    def run(self, seed: int) -> Sample:
        print(seed, file=self.process.stdin, flush=True)
        answer = self.process.stdout.readline()
        if not answer:
            raise SystemExit(f"The contender {' '.join(self.words[2:])} failed. Its traceback is above.")
        return tuple(json.loads(answer))


def race(contenders: list[Contender], repeats: int) -> list[list[Sample]]:
    """One run each to warm up. Then they take turns, so that a slow minute of the machine slows them all."""
    with contextlib.ExitStack() as stack:
        for contender in contenders:
            stack.enter_context(contender.started()).run(repeats)
        rounds = [[contender.run(seed) for contender in contenders] for seed in range(repeats)]
    return [list(samples) for samples in zip(*rounds)]


if __name__ == "__main__":
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    sys.path.append(str(Path(__file__).parent.parent / "tests"))
    answers, sys.stdout = sys.stdout, sys.stderr
    module, _, name = sys.argv[1].partition(":")
    serve = getattr(importlib.import_module(module), name)
    for line in sys.stdin:
        print(json.dumps(list(map(float, serve(int(line), **json.loads(sys.argv[2]))))), file=answers, flush=True)
