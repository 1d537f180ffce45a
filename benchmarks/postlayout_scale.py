#!/usr/bin/env python3
"""Time and peak memory of `romnet reduce` on synthetic layouts, one ten times the other's size."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import layouts
from postlayout import ROMNET


def measure(kind, elements, folder):
    """Seconds on the clock, CPU seconds, and megabytes."""
    source = folder / f"layout.{'sp' if kind == 'spice' else kind}"
    with source.open("w") as stream:
        stream.writelines(layouts.lines(kind, elements))
    start = time.perf_counter()
    child = subprocess.Popen([*ROMNET, "reduce", source], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"romnet failed on {source.name}")
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--elements", type=int, default=5_000_000)
    elements = parser.parse_args().elements
    print(f"{'':18}{'seconds':>9}{'CPU':>9}{'MB':>9}")
    for kind in ("spice", "spef"):
        with tempfile.TemporaryDirectory() as folder:
            rows = {f"{n:,}": measure(kind, n, Path(folder)) for n in (elements // 10, elements)}
        rows["ratio"] = [large / small for small, large in zip(*rows.values(), strict=True)]
        for label, row in rows.items():
            print(f"{kind:6}{label:>12}" + "".join(f"{value:9.1f}" for value in row), flush=True)


if __name__ == "__main__":
    main()
