"""The clocks that the parts of the benchmark share, and the rows of its table."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

LYPYMC = [sys.executable, "-m", "lypymc"]

# A small parent process does the measuring, since a child starts with its parent's peak memory.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
# macOS reports the peak in bytes, and Linux in kilobytes.
_PEAK_PER_GIGABYTE = 2**30 if sys.platform == "darwin" else 2**20


class Run(NamedTuple):
    """The time, peak memory and standard output of a finished process."""

    seconds: float
    gigabytes: float
    output: str


def print_row(what: str, measured: str, peer: str = "", ratio: float | None = None) -> None:
    """Print one row of the table, as Markdown. `ratio` says how many times as fast lypymc is."""
    speed_up = "" if ratio is None else f"{ratio:,.0f}"
    print(f"| {what} | {measured} | {peer} | {speed_up} |", flush=True)


def seconds_per_call(call: Callable[[], object], repeats: int = 1) -> float:
    """Give the mean time on the clock of `repeats` calls."""
    start = time.perf_counter()
    for _ in range(repeats):
        call()
    return (time.perf_counter() - start) / repeats


def run_process(command: list, **variables: object) -> Run:
    """Measure a command, with further environment variables. Its failure ends the benchmark."""
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    process = subprocess.run(
        [sys.executable, "-c", _MEASURE, *map(str, command)],
        env=environment,
        capture_output=True,
        text=True,
    )
    if process.returncode:
        sys.exit(process.stderr)
    output, _, last_line = process.stdout.rstrip().rpartition("\n")
    seconds, peak = last_line.split()
    return Run(float(seconds), int(peak) / _PEAK_PER_GIGABYTE, output)
