"""Runs a study's orders, and shows how far they have come."""

from collections.abc import Callable, Mapping
from contextlib import closing

from cosim.errors import RunError
from cosim.studies.cluster import run_tasks
from cosim.studies.runs import Delivery, Order
from cosim.studies.task import TaskFailed
from cosim.terminal import console, progress_bar


def run_orders(
    make: Callable[[Order], Delivery],
    orders: Mapping[str, Order],
    keep: Callable[[str, Delivery | TaskFailed], str],
    *,
    cluster: str | None,
    workers: int | None,
) -> str | None:
    """`keep` stores an outcome and returns a line on it. Returns why the study stopped early, if it did."""
    log = console(stderr=True)
    try:
        with progress_bar() as progress, closing(run_tasks(make, orders, cluster=cluster, workers=workers)) as outcomes:
            progress("running", 0, len(orders))
            for done, (key, outcome) in enumerate(outcomes, 1):
                line = keep(key, outcome)
                progress("running", done, len(orders))
                if not log.is_terminal:  # a batch job's log has no bar
                    log.print(f"[{done}/{len(orders)}] {line}")
    except (KeyboardInterrupt, RunError) as stop:
        return str(stop) or "stopped by Ctrl-C"
    return None
