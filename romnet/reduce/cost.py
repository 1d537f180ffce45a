"""An estimate of what a circuit costs a SPICE simulator in each time step."""

from romnet.netlist.circuit import Circuit

_LOAD = {"R": 1.0, "C": 2.0, "L": 3.0, "K": 2.0, "V": 2.0, "I": 1.0, "T": 10.0}
_CONTROLLED = 1.0
_UNKNOWN = 3.0


def simulation_cost(circuit: Circuit) -> float:
    """The time of one transient step, in arbitrary units. Only ratios have a meaning."""
    counts = circuit.counts()
    unknowns = counts["nodes"] + sum(counts.get(letter, 0) for letter in "LVEH")
    loading = sum(
        _LOAD.get(letter, _CONTROLLED) * counts.get(letter, 0) for letter in "RCLKVIEGFHT"
    )
    return loading + _UNKNOWN * unknowns
