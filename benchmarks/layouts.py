#!/usr/bin/env python3
"""Write a synthetic extracted layout: layouts.py spice|spef ELEMENTS [SEED] > FILE.

Each net is a tree from one inverter to the gates of up to three others. One node in four is
coupled to a net close by.
"""

import random
import sys
from collections.abc import Iterator

NODES = 24  # on each net: node 0 is the driver, and the last ones are the loads
ELEMENTS_PER_NET = 2 * NODES - 1 + NODES // 4

SPEF_HEADER = """*SPEF "IEEE 1481-1998"
*DESIGN "top"
*DATE "none"
*VENDOR "romnet"
*PROGRAM "layouts.py"
*VERSION "1"
*DESIGN_FLOW "PIN_CAP NONE"
*DIVIDER /
*DELIMITER :
*BUS_DELIMITER [ ]
*T_UNIT 1 PS
*C_UNIT 1 FF
*R_UNIT 1 OHM
*L_UNIT 1 UH
"""


def nets(count: int, rng: random.Random) -> Iterator[tuple[list, list, list]]:
    """Of each net: (node, node, ohms), (node, fF), and (node, later net, its node, fF)."""
    for net in range(count):
        parents = [k - 1 if k < NODES - 3 else rng.randrange(8, NODES - 3) for k in range(1, NODES)]
        resistors = [(parent, k, rng.uniform(1, 12)) for k, parent in enumerate(parents, 1)]
        grounded = [(k, rng.uniform(0.02, 0.2)) for k in range(NODES)]
        near = [net + rng.randint(1, 40) for _ in range(2)]
        coupling = [
            (k, near[2 * k // NODES], k, rng.uniform(0.01, 0.1))
            for k in range(2, NODES, 4)
            if near[2 * k // NODES] < count
        ]
        yield resistors, grounded, coupling


def spice(count: int, rng: random.Random) -> Iterator[str]:
    yield "* synthetic layout\n.subckt top vdd vss"
    for net, (resistors, grounded, coupling) in enumerate(nets(count, rng)):
        gates = [f"n{max(net - k, 0)}_{NODES - k}" for k in (1, 2, 3)]
        yield f"Mp{net} n{net}_0 {gates[0]} vdd vdd pch w=1u l=0.1u"
        yield f"Mn{net} n{net}_0 {gates[1]} vss vss nch w=1u l=0.1u"
        yield f"Md{net} vss {gates[2]} vss vss nch w=1u l=0.1u"
        yield from (f"R{net}_{b} n{net}_{a} n{net}_{b} {r:.5g}" for a, b, r in resistors)
        yield from (f"C{net}_{k} n{net}_{k} vss {c:.5g}f" for k, c in grounded)
        yield from (f"Cc{net}_{k} n{net}_{k} n{far}_{j} {c:.5g}f" for k, far, j, c in coupling)
    yield ".ends"


def spef(count: int, rng: random.Random) -> Iterator[str]:
    """Coupling capacitors are listed under both their nets."""

    def node(net: int, k: int) -> str:
        if 0 < k < NODES - 3:
            return f"*{net + 1}:{k}"
        return f"u{net + NODES - k}:{'ABC'[k - NODES]}" if k else f"u{net}:Y"

    yield SPEF_HEADER + "\n*NAME_MAP"
    yield from (f"*{net + 1} n{net}" for net in range(count))
    theirs: dict[int, list] = {}
    for net, (resistors, grounded, coupling) in enumerate(nets(count, rng)):
        for k, far, j, c in coupling:
            theirs.setdefault(far, []).append((j, net, k, c))
        coupling = coupling + theirs.pop(net, [])
        yield f"\n*D_NET *{net + 1} {sum(entry[-1] for entry in grounded + coupling):.5g}\n*CONN"
        yield f"*I {node(net, 0)} O"
        yield from (f"*I {node(net, k)} I" for k in range(NODES - 3, NODES))
        yield "*CAP"
        yield from (f"{k + 1} {node(net, k)} {c:.5g}" for k, c in grounded)
        for n, (k, far, j, c) in enumerate(coupling, NODES + 1):
            yield f"{n} {node(net, k)} {node(far, j)} {c:.5g}"
        yield "*RES"
        yield from (f"{b} {node(net, a)} {node(net, b)} {r:.5g}" for a, b, r in resistors)
        yield "*END"


def lines(kind: str, elements: int, seed: int = 0) -> Iterator[str]:
    write = {"spice": spice, "spef": spef}[kind]
    return (f"{line}\n" for line in write(elements // ELEMENTS_PER_NET, random.Random(seed)))


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4) or sys.argv[1] not in ("spice", "spef"):
        sys.exit(__doc__)
    sys.stdout.writelines(lines(sys.argv[1], *map(int, sys.argv[2:])))
