"""Which file format a name stands for."""

import re
from enum import Enum
from pathlib import Path

from romnet.base.output import StrPath

COMPRESSED = (".gz", ".bz2")


class Format(Enum):
    SPICE = "SPICE"
    TOUCHSTONE = "Touchstone"
    SPEF = "SPEF"
    DSPF = "DSPF"
    MATRICES = "matrix"


_EXTENSIONS = {
    ".ts": Format.TOUCHSTONE,
    ".spef": Format.SPEF,
    ".dspf": Format.DSPF,
    ".spf": Format.DSPF,
    ".mat": Format.MATRICES,
    ".npz": Format.MATRICES,
    ".mtx": Format.MATRICES,
}


def uncompressed(path: StrPath) -> Path:
    """The name without a trailing `.gz` or `.bz2`."""
    path = Path(path)
    return path.with_suffix("") if path.suffix.lower() in COMPRESSED else path


def format_of(path: StrPath) -> Format:
    """SPICE files go by too many extensions to list, so any unknown one means SPICE."""
    suffix = uncompressed(path).suffix.lower()
    if re.fullmatch(r"\.[syz]\d+p", suffix):
        return Format.TOUCHSTONE
    return _EXTENSIONS.get(suffix, Format.SPICE)
