"""Put results into words."""

from typing import TYPE_CHECKING

from romnet.base.units import engineering

if TYPE_CHECKING:
    from romnet.flow.result import Result

Row = tuple[str, str]


def size_in_words(counts: dict[str, int]) -> str:
    """`120 nodes, 300 elements (180 R, 120 C)`."""
    totals = ", ".join(f"{n:,} {what}" for what, n in counts.items() if len(what) > 1)
    kinds = ", ".join(f"{n:,} {letter}" for letter, n in counts.items() if len(letter) == 1)
    return f"{totals} ({kinds})" if kinds else totals


def names_in_words(names: list[str], most: int = 12) -> str:
    more = f", and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def impedances_in_words(z0: list[float]) -> str:
    return names_in_words([engineering(z, "Ω") for z in (z0[:1] if len(set(z0)) == 1 else z0)])


def result_rows(result: "Result") -> list[Row]:
    details = result.details
    verdict = "within" if result.error <= result.tol else "ABOVE"
    error = f"{result.error:.2e}, {verdict} the tolerance of {result.tol:g} ({result.measure})"
    passive = {True: "yes", False: "NO", None: "not decided"}[result.passive]
    if result.passive and details.get("passivity_test"):
        passive += f", at all frequencies ({details['passivity_test']})"
    rows = [
        ("before", size_in_words(result.before)),
        ("after", size_in_words(result.after)),
        ("method", f"{result.method}, order {result.order:,}"),
        ("band", "0 to " + result.chosen.get("fmax", engineering(result.fmax, "Hz"))),
        ("error", error),
    ]
    if details.get("worst_net"):
        rows.append(("worst net", str(details["worst_net"])))
    if details.get("bound") is not None:
        reach = "in the band" if details.get("bound_fmax") else "at all frequencies"
        rows.append(("bound", f"{details['bound']:.2e}, {reach}"))
    if result.passive is None and details.get("stable") is not None:
        passive += "; it is stable" if details["stable"] else "; it is UNSTABLE"
    rows.append(("passive", passive))
    if result.dialect:
        rows.append(("dialect", result.chosen.get("dialect", result.dialect)))
    rows += [(key, why) for key, why in result.chosen.items() if key not in ("fmax", "dialect")]
    rows.append(("time", f"{result.seconds:.2f} s"))
    return rows + [("note", note) for note in result.notes]
