"""The ``solver-table`` directive: what each registered solver takes, read from the code."""

from docutils.parsers.rst import Directive

from pdsolvers import solvers
from pdsolvers.problem.losses.catalogue import every_loss
from pdsolvers.solvers.base import ALL_PENALTIES
from pdsolvers.solvers.registry import SOLVERS


def listing(taken, everything):
    """Name what is taken, or what is not if that is shorter."""
    missing = [name for name in everything if name not in taken]
    if not missing:
        return "all"
    if len(missing) < len(taken):
        return "all but " + ", ".join(missing)
    return ", ".join(taken) or "none"


def rows():
    yield "name", "object", "losses", "structured penalties", "data", "also takes"
    for name, make in SOLVERS.items():
        solver = make()
        kind, takes = type(solver).__name__, solver.capabilities
        yield (
            f"``{name}``",
            f":class:`~pdsolvers.solvers.{kind}`" if kind in solvers.__all__ else "",
            listing(takes.losses, every_loss()),
            listing(takes.penalties, ALL_PENALTIES),
            ", ".join(takes.layouts),
            ", ".join(takes.extras),
        )


class SolverTable(Directive):
    def run(self):
        lines = [".. list-table::", "   :header-rows: 1", ""]
        for first, *others in rows():
            lines += [f"   * - {first}", *(f"     - {cell}" for cell in others)]
        self.state_machine.insert_input(lines, "solver-table")
        return []


def setup(app):
    app.add_directive("solver-table", SolverTable)
    return {"parallel_read_safe": True}
