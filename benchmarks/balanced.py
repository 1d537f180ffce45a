"""`bt` beside pyMOR's balanced truncation, and `bt-quad` beside `bt`.

    python benchmarks/balanced.py [DATA] [--cap SECONDS] [--only NAME]

Each run is a process of its own, timed from matrices to model, and may use every core. pyMOR runs
its low-rank ADI solver with its defaults, whose residual of 1e-10 is about what `bt` reaches here.
Errors are the largest ‖G - Ĝ‖₂ on one grid of exact solves, shared by both sides.
"""

import argparse
import multiprocessing
import resource
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import workloads
from romnet.base.parallel import workers
from romnet.linalg.arrays import spectral_norms
from romnet.mna import DescriptorSystem, assemble, from_pymor, read_system, to_pymor
from romnet.netlist.elaborate import elaborate
from romnet.netlist.reader import parse_deck
from romnet.reduce.methods import run_method
from romnet.sim.sweep import sweep

RAIL_GRID = np.append(0, np.geomspace(1e-7, 1e2, 28))
CASES = {
    "rail_20209": (45, ("bt", "pyMOR"), RAIL_GRID),
    "rail_79841": (60, ("bt", "pyMOR"), RAIL_GRID),
    "many-outputs": (20, ("bt-quad", "bt"), np.append(0, np.geomspace(1e6, 1e13, 22))),
}


def many_outputs(side=70, outputs=2000):
    """An RC mesh that is driven at two nodes and watched at many."""
    mesh = assemble(elaborate(parse_deck(workloads.netlist("mesh", side))))
    watched = np.random.default_rng(0).choice(mesh.order, outputs, replace=False)
    C = sp.eye_array(mesh.order, format="csr")[watched]
    return DescriptorSystem(mesh.E, mesh.A, mesh.B[:, :2], C)


def reduce(method, system, order):
    """The model, its wall and CPU seconds, and the peak memory in MB."""
    if method == "pyMOR":
        from pymor.core.logger import set_log_levels
        from pymor.reductors.bt import BTReductor

        set_log_levels({"pymor": "ERROR"})
        reductor = BTReductor(to_pymor(system))
    wall, cpu = time.perf_counter(), time.process_time()
    if method == "pyMOR":
        model = from_pymor(reductor.reduce(order))
    else:
        with workers():
            model = run_method(method, system, order=order).model
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    return model, wall, cpu, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    shared = Path(__file__).resolve().parents[2] / "shared" / "data"
    parser.add_argument("data", nargs="?", type=Path, default=shared)
    parser.add_argument("--cap", type=float, default=600, help="seconds for one run")
    parser.add_argument("--only", choices=CASES)
    arguments = parser.parse_args()
    # A fork server that starts now, while this process is small, keeps the peaks apart.
    context = multiprocessing.get_context("forkserver")
    context.Pool(1).terminate()
    print("case          method    order      error      time       CPU    memory   ratio")
    for name in [arguments.only] if arguments.only else CASES:
        order, methods, grid = CASES[name]
        path = arguments.data / "matrices" / f"{name}.mat"
        if name.startswith("rail") and not path.exists():
            print(f"{name:14}skipped: there is no {path}")
            continue
        system = read_system(path) if name.startswith("rail") else many_outputs()
        exact, ours = sweep(system, grid), None
        for method in methods:
            with context.Pool(1) as pool:
                try:
                    run = pool.apply_async(reduce, (method, system, order))
                    model, seconds, cpu, memory = run.get(arguments.cap)
                except multiprocessing.TimeoutError:
                    ratio = f", over {arguments.cap / ours:.1f} times as long" if ours else ""
                    print(f"{name:14}{method:9}stopped after {arguments.cap:g} s{ratio}")
                    continue
            ours = ours or seconds
            error = spectral_norms(exact - sweep(model, grid)).max()
            figures = (
                f"{error:11.3e}{seconds:8.1f} s{cpu:8.1f} s{memory:7.0f} MB{seconds / ours:8.1f}"
            )
            print(f"{name:14}{method:9}{model.order:6}{figures}", flush=True)


if __name__ == "__main__":
    main()
