"""Run one job in a process of its own, and take its time and its peak memory."""

import multiprocessing
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import scipy.sparse as sp
from scipy.sparse.linalg import splu

import workloads

HERE = Path(__file__).resolve().parent


@dataclass(frozen=True)
class Workload:
    kind: str
    size: int
    fmax: float
    z0: float

    def __str__(self) -> str:
        return f"{self.kind} {self.size}"

    def write(self, folder: Path, seed: int = 0) -> Path:
        path = folder / f"{self.kind}{self.size}.sp"
        path.write_text(workloads.netlist(self.kind, self.size, seed))
        return path


MESH = Workload("mesh", 300, 10e9, 50)
TREE = Workload("tree", 100_000, 20e9, 50)
BUS = Workload("bus", 500, 10e9, 50)
PLANE = Workload("plane", 60, 2e9, 0.1)


@dataclass(frozen=True)
class Timed:
    """`value` is None if the job failed, or was stopped at the cap."""

    value: Any
    seconds: float
    megabytes: float


def command(*arguments: object, environment: dict[str, str] | None = None) -> Timed:
    """Run `romnet`, start-up included. The value is what it printed."""
    start = time.perf_counter()
    words = [sys.executable, "-m", "romnet", *map(str, arguments)]
    # A child's peak memory counts that of its parent at the fork, so a small parent stands between.
    launcher = (
        "import resource as r, subprocess as s, sys; code = s.call(sys.argv[1:]);"
        "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss); sys.exit(code)"
    )
    variables = os.environ | (environment or {})
    printed = subprocess.check_output([sys.executable, "-S", "-c", launcher, *words], env=variables)
    text, _, kilobytes = printed.decode().rstrip().rpartition("\n")
    return Timed(text, time.perf_counter() - start, int(kilobytes) / 1024)


def _timed_call(job, arguments, pipe) -> None:
    def begin() -> None:
        nonlocal start
        pipe.send("begun")
        start = time.perf_counter()

    start = 0.0
    try:
        value = job(begin, *arguments)
    except Exception as error:  # a peer's failure is a result too
        value = None
        print(f"  {job.__name__} failed: {type(error).__name__}: {error}", flush=True)
    pipe.send((value, time.perf_counter() - start))
    pipe.recv()


def isolated(job, *arguments, cap: float) -> Timed:
    """Time `job(begin, *arguments)` from its call of `begin`, and stop it after `cap` seconds."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_timed_call, args=(job, arguments, theirs))
    process.start()
    theirs.close()
    try:
        ours.recv()
        value, seconds = ours.recv() if ours.poll(cap) else (None, cap)
        status = Path(f"/proc/{process.pid}/status").read_text()
        return Timed(value, seconds, int(status.split("VmHWM:")[1].split()[0]) / 1024)
    finally:
        process.kill()
        process.join()


def default_splu(system, s: complex, repeats: int = 1) -> float:
    """The seconds of one `splu` of sE - A with SciPy's defaults, the best of `repeats`."""
    M, best = sp.csc_array(s * system.E - system.A), float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        splu(M)
        best = min(best, time.perf_counter() - start)
    return best
