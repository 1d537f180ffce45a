"""Find included files, and tell a netlist from what is often mistaken for one."""

import os
import re
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

from romnet.base.errors import InputError, Location
from romnet.base.text import Text

_SCHEMATIC = "a schematic, not a netlist; export a SPICE netlist from"
_FOREIGN = {
    r"\Aversion 4[\d.]*\s+(?:sheet|symboltype)": f"{_SCHEMATIC} LTspice",
    r"\Av \{xschem": f"{_SCHEMATIC} xschem",
    r"\A\(kicad_sch|\Aeeschema schematic": f"{_SCHEMATIC} KiCad",
    r"\A<qucs schematic": f"{_SCHEMATIC} Qucs",
    r"\Av \d{8} \d\s": f"{_SCHEMATIC} gEDA",
    r"\A\(export \(?\s*\(?version": "a KiCad board netlist; export a SPICE netlist instead",
    r"\A<(?:\?xml|!doctype|html)": "an XML or HTML document, not a netlist",
    r"\A\{\\rtf": "a rich-text document; save it as plain text",
    r"\Aversion https://git-lfs": "a Git LFS pointer; fetch the file with `git lfs pull`",
    r"^\*spef\s+\"": "a SPEF file, not SPICE; give it the extension .spef",
    r"^# *[kmg]?hz +[syzgh]\b": "a Touchstone file, not a netlist",
    r"^module\s+\w+\s*[(;#]": "Verilog, not a SPICE netlist",
    r"^(?:inline +)?subckt +\S+|^\w+ +\([^()\n]*\) +(?:resistor|capacitor|inductor) ": (
        "in the Spectre language, which romnet does not read; export SPICE or DSPF"
    ),
}
_LANGUAGE = re.compile(r"simulator\s+lang\s*=\s*(\w+)", re.IGNORECASE)
_PATH = re.compile(r"""\S+\s+(?:"([^"]+)"|'([^']+)'|(\S+))\s*(.*)""")


def refuse_foreign(text: Text) -> None:
    """Name a file for what it is, if that is not SPICE."""
    head = text.data[:8192].decode(errors="ignore").lower()
    for pattern, what in _FOREIGN.items():
        match = re.search(pattern, head, re.MULTILINE)
        # Only the fixed openings of a format can be told from a title.
        if match and (match.start() or r"\A" in pattern or not re.search(r"^\s*\.\w", head, re.M)):
            line = head.count("\n", 0, match.start()) + 1
            raise InputError(f"this file is {what}", Location(text.name, line))


def language(text: str) -> str | None:
    """The language that a `simulator lang=` line switches to."""
    match = _LANGUAGE.match(text)
    return match[1].lower() if match else None


def split_path(card_text: str) -> tuple[str, str]:
    """The path on an `.include` or `.lib` card, and what follows it."""
    match = _PATH.fullmatch(card_text)
    return (match[1] or match[2] or match[3], match[4].strip("'\" ")) if match else ("", "")


def find_file(written: str, folders: Iterable[Path]) -> Path | None:
    """The first file that `written` names in `folders`; failing that, as Windows would find it."""
    folders, name = list(folders), os.path.expandvars(written)
    portable = PurePosixPath(name.replace("\\", "/"))
    try:
        for folder in folders:
            if (path := folder / Path(name).expanduser()).is_file():
                return path
        for folder in folders:
            if (found := _ignoring_case(folder, portable.parts)) and found.is_file():
                return found
    except (OSError, RuntimeError, ValueError):
        pass  # too long, or not ours to look into: either way there is no such file
    return None


def _ignoring_case(folder: Path, parts: tuple[str, ...]) -> Path | None:
    for part in parts:
        if (folder / part).exists():
            folder /= part
        elif folder.is_dir() and (
            alike := sorted(p for p in folder.iterdir() if p.name.lower() == part.lower())
        ):
            folder = alike[0]
        else:
            return None
    return folder
