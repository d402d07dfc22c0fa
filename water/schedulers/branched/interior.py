"""`Solver`, with HiGHS told to end a linear program at an interior point."""

from typing import Any

from water.solver import Solver, Status


class InteriorSolver(Solver):
    """On the programs of `sharing`, which are very degenerate, the simplex method takes several times as long."""

    def _run(self, engine: Any, model: Any, deadline: float) -> tuple[Status, bool, float | None]:
        engine.options.update({"solver": "ipm", "run_crossover": "off"})
        return super()._run(engine, model, deadline)
