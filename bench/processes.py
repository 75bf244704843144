"""Running a command in a fresh process, under a memory cap, for its time and peak memory."""

import json
import os
import resource
import subprocess
import sys
import time
from dataclasses import dataclass
from typing import Any

MOST_BYTES = 12 * 2**30


@dataclass(frozen=True)
class Run:
    record: Any  # the last line of its output, as JSON; None if it printed nothing
    seconds: float
    megabytes: float


def measured(command: list[str], most_seconds: int = 600) -> Run:
    def limit() -> None:
        resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
        resource.setrlimit(resource.RLIMIT_CPU, (most_seconds, most_seconds))

    began = time.perf_counter()
    quiet = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, preexec_fn=limit, text=True, **quiet) as process:
        lines = [line for line in process.stdout if line.startswith("{")]
        peak = os.wait4(process.pid, 0)[2].ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    return Run(json.loads(lines[-1]) if lines else None, time.perf_counter() - began, megabytes)
