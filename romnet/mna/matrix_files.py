"""Descriptor systems in `.mat` and `.npz` files, and in sets of MatrixMarket files."""

import io
import json
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from romnet.base import limits
from romnet.base.errors import InputError, Location
from romnet.base.formats import uncompressed
from romnet.base.output import StrPath, write_outputs
from romnet.base.text import read_text
from romnet.linalg.arrays import Array, Matrix, dense
from romnet.mna.matlab import load_mat, save_mat
from romnet.mna.system import DescriptorSystem, Ports

VERSION = 1
UNKNOWNS = limits.Limit(50_000_000, "rows or columns in a matrix")
RESPONSES = limits.Limit(25_000_000, "inputs times outputs")
STATES = limits.Limit(500_000_000, "unknowns times inputs (or outputs, if they are fewer)")

_KEYS = {*"eabcd", "romnet_version", "z0", "port_names"}
_CSR = "data", "indices", "indptr", "shape"

Variables = dict[str, Any]


def read_system(path: StrPath) -> DescriptorSystem:
    """The system in a `.mat` or `.npz` file, or in a MatrixMarket set.

    The keys are E, A, B, C and D in either case. A missing E is I, a missing C is Bᵀ, and a
    missing D is 0. Name any file of a set (`rail_A.mtx`, `rail.A.mtx`, `A.mtx`), or `rail.mtx`.
    """
    suffix = uncompressed(path).suffix.lower()
    try:
        with warnings.catch_warnings(action="ignore"):
            if suffix == ".mtx":
                return _system(_load_market(Path(path)))
            if Path(path).suffix.lower() not in (".mat", ".npz"):
                raise InputError("a matrix file must end in .mat, .npz or .mtx; unpack it first")
            if Path(path).is_char_device():
                raise InputError("cannot read: this is a device, not a file")
            data = Path(path).read_bytes()
            return _system(load_mat(data, _KEYS) if suffix == ".mat" else _load_npz(data))
    except InputError as error:
        raise type(error)(error.cause, error.where or Location(str(path))) from None
    except Exception as error:  # SciPy's and NumPy's readers raise nearly every kind
        unreadable = isinstance(error, OSError) and error.strerror
        cause = f"cannot read: {unreadable}" if unreadable else f"this {suffix} file is damaged"
        detail = f": {str(error)[:200]}" if str(error) and not unreadable else ""
        raise InputError(cause + detail, Location(str(path))) from None


def write_system(system: DescriptorSystem, path: StrPath) -> None:
    """Write a system so that `read_system` gives it back, with its ports."""
    write_outputs(render_system(system, path))


def files_of(path: StrPath) -> tuple[Path, ...]:
    """The files that `read_system` reads."""
    is_set = uncompressed(path).suffix.lower() == ".mtx"
    return tuple(_members(Path(path)).values()) if is_set else (Path(path),)


def render_system(
    system: DescriptorSystem, path: StrPath, *, hsv: Array | None = None, **bounds: float | None
) -> dict[StrPath, bytes]:
    """The content of `path`; for `model.mtx`, that of `model_A.mtx` and the rest of its set."""
    path, variables = Path(path), {key: getattr(system, key) for key in "EABCD"}
    facts: Variables = {"romnet_version": VERSION}
    if system.ports is not None:
        facts |= {"z0": list(system.ports.z0), "port_names": json.dumps(system.ports.names)}
    facts |= {key: float(value) for key, value in bounds.items() if value is not None}
    if hsv is not None:
        variables["hsv"] = hsv
    if path.suffix.lower() == ".mat":
        return {path: save_mat(variables | facts)}
    if path.suffix.lower() == ".npz":
        return {path: _save_npz(variables | facts)}
    if path.suffix.lower() != ".mtx":
        raise InputError("a matrix file must end in .mat, .npz or .mtx", Location(str(path)))
    before, after = _around_key(path)
    return {
        path.with_name(before + key + after): _save_market(M, json.dumps(facts) * (key == "A"))
        for key, M in variables.items()
    }


def _system(variables: Variables) -> DescriptorSystem:
    E, A, B, C, D = (
        _matrix(key, variables.get(key, variables.get(key.lower()))) for key in "EABCD"
    )
    if A is None or B is None:
        names = ", ".join([name for name in variables if name and name[0] != "_"][:20])
        missing = "A" if A is None else "B"
        raise InputError(f"there is no matrix {missing}; the file holds {names or 'nothing'}")
    n = A.shape[0]
    if A.shape != (n, n):
        raise InputError(f"A must be square, but it is {n} by {A.shape[1]}")
    if n > sum(M.size for M in (E, A) if M is not None) + 1000 * (E is None):
        raise InputError("E and A have fewer entries than rows, so some equations are empty")
    B = B.T if B.shape == (1, n) else B
    C = B.T if C is None else C.T if C.shape == (n, 1) else C
    RESPONSES.check(B.shape[1] * C.shape[0])
    STATES.check(n * min(B.shape[1], C.shape[0]))
    D = None if D is None or (D.shape == (1, 1) and not dense(D).any()) else D
    if not sp.issparse(A) and (n > 200 and np.count_nonzero(A) < n * n / 4):
        A = sp.csr_array(A)
    if E is None:
        E = sp.eye_array(n) if sp.issparse(A) else np.eye(n)
    ports = _ports(variables, B.shape[1], C.shape[0])
    return DescriptorSystem(E, A, B, C, D, ports=ports)


def _matrix(key: str, M: Any) -> Matrix | None:
    """A checked matrix, or None for one that is absent or empty."""
    if M is None or 0 in M.shape:
        return None
    if M.dtype.kind not in "biufc" or M.ndim > 2:
        raise InputError(f"{key} is not a matrix of numbers")
    UNKNOWNS.check(max(M.shape, default=1))
    if sp.issparse(M) and M.format != "coo":
        M.check_format(full_check=True)
        if (np.diff(M.indptr) < 0).any():
            raise ValueError(f"{key} has broken indices")
    if not np.isfinite(M.data if sp.issparse(M) else M).all():
        raise InputError(f"{key} has an entry that is infinite or not a number")
    M = M.astype(complex if M.dtype.kind == "c" else float)
    M = M if sp.issparse(M) else np.atleast_2d(M)
    return M.real if M.dtype.kind == "c" and not abs(M.imag).sum() else M


def _ports(variables: Variables, inputs: int, outputs: int) -> Ports | None:
    if variables.get("romnet_version") is None:
        return None
    if (version := np.ravel(variables["romnet_version"])[0]) != VERSION:
        raise InputError(f"the file has the format version {version}; it needs a later romnet")
    if variables.get("z0") is None:
        return None
    z0 = np.ravel(variables["z0"]).astype(float)
    names = json.loads(np.ravel(variables["port_names"])[0])
    valid = all(isinstance(name, str) for name in names) and (np.isfinite(z0) & (z0 > 0)).all()
    if not valid or not len(z0) == len(names) == inputs == outputs:
        raise InputError("z0 and port_names do not fit the inputs and outputs")
    return Ports(tuple(names), tuple(z0.tolist()))


def _load_npz(data: bytes) -> Variables:
    """A sparse matrix A is the four arrays of its CSR form, A_data to A_shape."""
    if not data.startswith(b"PK"):
        raise InputError("this is not an .npz archive")
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    limits.TEXT_BYTES.check(size)
    if size > 1 << 28:
        limits.EXPANSION.check(size / len(data))
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:

        def array(name: str) -> Array:
            try:
                return np.asarray(arrays[name])
            except ValueError as error:
                if "pickle" not in str(error):
                    raise
                raise InputError(f"{name} is a pickled object, which romnet never loads") from None

        variables = {name: array(name) if name.lower() in _KEYS else None for name in arrays}
        for key in "EABCDeabcd":
            if f"{key}_data" in arrays:
                *parts, shape = (array(f"{key}_{part}") for part in _CSR)
                variables[key] = sp.csr_array(tuple(parts), shape=tuple(shape))
    return variables


def _save_npz(variables: Variables) -> bytes:
    arrays: dict[str, Any] = {}
    for key, M in variables.items():
        parts = {f"{key}_{part}": getattr(M, part) for part in _CSR} if sp.issparse(M) else {key: M}
        arrays |= parts
    stream = io.BytesIO()
    np.savez(stream, **arrays)
    return stream.getvalue()


def _around_key(path: Path) -> tuple[str, str]:
    """What stands before and after the matrix's letter in the names of a set."""
    stem = uncompressed(path).stem
    named = re.fullmatch(r"(|.*[._-])[EABCDeabcd]", stem)
    return named[1] if named else f"{stem}_", path.name[len(stem) :]


def _members(path: Path) -> dict[str, Path]:
    before, after = _around_key(path)
    for start in dict.fromkeys([before, *(before[:-1] + mark for mark in ".-" if before)]):
        names = ((key.upper(), path.with_name(start + key + after)) for key in "eabcdEABCD")
        if members := {key: file for key, file in names if file.exists()}:
            return members
    return {}


def _load_market(path: Path) -> Variables:
    members, variables = _members(path), {}
    if not {"A", "B"} <= members.keys():
        before, after = _around_key(path)
        raise InputError(f"a MatrixMarket set needs {before}A{after} and {before}B{after}")
    for key, file in members.items():
        text = read_text(file).data
        variables[key] = _parse_market(text, Location(str(file)))
        if facts := re.search(rb'^%\s*(\{"romnet_version".*)$', text[: 1 << 20], re.MULTILINE):
            variables |= {name: v for name, v in json.loads(facts[1]).items() if len(name) > 1}
    return variables


def _parse_market(text: bytes, where: Location) -> Matrix:
    from scipy.io import mminfo, mmread

    header = re.match(rb"(?:[ \t\r]*(?:%.*)?\n)*", text)
    if stray := re.compile(rb"[^-+.0-9eE\s]").search(text, header.end() if header else 0):
        line = Location(where.file, text.count(b"\n", 0, stray.start()) + 1)
        raise InputError("this is not a line of finite numbers in MatrixMarket form", line)
    try:
        rows, columns, entries, layout, field, symmetry = mminfo(io.BytesIO(text))
        UNKNOWNS.check(max(rows, columns), where)
        if entries > len(text) or (symmetry != "general" and rows != columns):
            raise ValueError("its sizes do not fit its content")
        if field == "pattern":
            raise ValueError("it holds a pattern, but no values")
        if not rows * columns:
            return np.empty((rows, columns))
        M = mmread(io.BytesIO(text + b"\n"))
        return sp.coo_array(M) if layout == "coordinate" else M
    except InputError:
        raise
    except (ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"this MatrixMarket file is damaged: {error}", where) from None


def _save_market(M: Matrix, comment: str) -> bytes:
    from scipy.io import mmwrite

    stream = io.BytesIO()
    M = M[:, None] if M.ndim == 1 else M
    mmwrite(stream, M if all(M.shape) else sp.coo_array(M), comment, symmetry="general")
    return stream.getvalue()
