"""Two-terminal elements as a weighted graph, and the nets that they form."""

import numpy as np
import scipy.sparse as sp

from romnet.linalg.arrays import Array, Matrix
from romnet.mna.topology import components
from romnet.netlist.circuit import GROUND, Circuit, Elements


def unnamed(links: Array, values: Array) -> Elements:
    """A table of elements that get their names when they are written."""
    return Elements((), links.astype(np.intp, copy=False), values)


def select(table: Elements, rows: Array) -> Elements:
    """Some rows of a table, without their names."""
    return unnamed(table.links[rows], table.values[rows])


def join(*tables: Elements) -> Elements:
    return unnamed(
        np.concatenate([table.links for table in tables]),
        np.concatenate([table.values for table in tables]),
    )


def adjacency(links: Array, weights: Array, size: int) -> Matrix:
    """The symmetric matrix of the summed weights between each two nodes, with no diagonal."""
    apart = links[:, 0] != links[:, 1]
    a, b = links[apart].astype(np.int32).T
    half = sp.csr_array((weights[apart], (a, b)), shape=(size, size))
    return half + half.T


def branches(M: Matrix) -> tuple[Array, Array]:
    """The links and weights of an adjacency matrix, each once."""
    rows = entry_rows(M)
    upper = (rows < M.indices) & (M.data != 0)
    return np.column_stack([rows[upper], M.indices[upper]]), M.data[upper]


def entry_rows(M: Matrix) -> Array:
    """The row of each stored entry of a CSR matrix."""
    return np.repeat(np.arange(M.shape[0], dtype=M.indices.dtype), np.diff(M.indptr))


def touched(size: int, *links: Array) -> Array:
    """A mask of the nodes that occur in any of `links`."""
    mask = np.zeros(size, bool)
    for table in links:
        mask[table] = True
    return mask


def ungrounded(links: Array) -> Array:
    return links[(links[:, 0] != GROUND) & (links[:, 1] != GROUND)]


def find_nets(circuit: Circuit) -> Array:
    """A label for each node, equal along resistors and inductors. Ground is net 0, alone."""
    return components(len(circuit.nodes), ungrounded(circuit.R.links), ungrounded(circuit.L.links))


def net_capacitance(circuit: Circuit, nets: Array) -> Array:
    """The sum of |C| on each net; a capacitor within a net counts once."""
    a, b = nets[circuit.C.links].T
    farads, count = abs(circuit.C.values), nets.max() + 1
    return np.bincount(a, farads, count) + np.bincount(b, farads * (a != b), count)


def first_of_each(labels: Array, *preferences: Array) -> Array:
    """For each label that occurs, in order, its item that is lowest by the first key, then the next."""
    order = np.lexsort((*preferences[::-1], labels))
    return order[np.flatnonzero(np.diff(labels[order], prepend=-1))]
