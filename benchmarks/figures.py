"""One line of the table that the benchmarks print."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    name: str
    measured: str
    target: str = ""
    met: bool | None = None  # None for a figure that is only reported

    def __str__(self):
        verdict = "" if self.met is None else "met" if self.met else "MISSED"
        return f"| {self.name} | {self.measured} | {self.target} | {verdict} |"


def at_most(name, value, limit, unit, beside=""):
    measured = f"{value:.3g} {unit}".strip() + (f" ({beside})" if beside else "")
    return Figure(name, measured, f"at most {limit:g} {unit}".strip(), bool(value <= limit))


def all_of(name, count, total):
    return Figure(name, f"{count} of {total}", "all", 0 < total == count)
