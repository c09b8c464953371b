"""What the parts of the benchmark share."""

import os
import subprocess
import sys
import time
from collections.abc import Callable

LYPYMC = [sys.executable, "-m", "lypymc"]
IMPORT = [sys.executable, "-c", "import pymc"]


def row(what: str, measured: str, target: str | None, met: bool) -> None:
    verdict = f"{target} | {'yes' if met else 'no'}" if target else "none | -"
    print(f"| {what} | {measured} | {verdict} |", flush=True)


def seconds(call: Callable[[], object], repeats: int = 1) -> float:
    start = time.perf_counter()
    for _ in range(repeats):
        call()
    return (time.perf_counter() - start) / repeats


def run_process(command: list, **environment: object) -> tuple[float, float, str]:
    """Seconds, peak gigabytes and output."""
    # A small parent measures, since a child starts with its parent's peak.
    measure = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True);"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    env = os.environ | {name: str(value) for name, value in environment.items()}
    done = subprocess.run(
        [sys.executable, "-c", measure, *map(str, command)], env=env, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stderr)
    output, _, last = done.stdout.rstrip().rpartition("\n")
    return (
        float(last.split()[0]),
        int(last.split()[1]) / (2**30 if sys.platform == "darwin" else 2**20),
        output,
    )
