#!/usr/bin/env python3
"""Time and peak memory of `romnet reduce` on synthetic layouts, one ten times the other's size."""

import argparse
import tempfile
from pathlib import Path

import layouts
from harness import command


def measure(kind, elements, folder):
    """Seconds and megabytes."""
    source = folder / f"layout.{'sp' if kind == 'spice' else kind}"
    with source.open("w") as stream:
        stream.writelines(layouts.lines(kind, elements))
    run = command("reduce", source)
    return run.seconds, run.megabytes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--elements", type=int, default=5_000_000)
    elements = parser.parse_args().elements
    print(f"{'':18}{'seconds':>9}{'MB':>9}")
    for kind in ("spice", "spef"):
        with tempfile.TemporaryDirectory() as folder:
            rows = {f"{n:,}": measure(kind, n, Path(folder)) for n in (elements // 10, elements)}
        rows["ratio"] = [large / small for small, large in zip(*rows.values(), strict=True)]
        for label, row in rows.items():
            print(f"{kind:6}{label:>12}" + "".join(f"{value:9.1f}" for value in row), flush=True)


if __name__ == "__main__":
    main()
