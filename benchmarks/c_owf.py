"""`c-owf` beside `rules` for a day: `python -m benchmarks.c_owf [NETWORK.inp]...`"""

import sys
import time
from typing import Any

import cosim
from cosim.studies.reproduce.dataset import PAPER_LIMITS

TARIFF = {"market.prices": {"00:00": 0.08, "07:00": 0.24}}
CASES: list[tuple[str, str, dict[str, Any]]] = [
    ("cowf10", "cowf10", {}),
    ("Net1, flat price", "wntr:Net1", {"market.prices": 1}),
    ("Net1, night tariff", "wntr:Net1", TARIFF),
    ("Net3, night tariff", "wntr:Net3", TARIFF | {"duration": "24h"}),
]


def measure(label: str, source: str, overrides: dict[str, Any]) -> str:
    started = time.process_time()
    try:
        summary = cosim.run(source, overrides | PAPER_LIMITS | {"water.scheduler.name": "c-owf"}).summary
    except cosim.InputError as error:
        return f"| {label} | {error} |"
    details, saving = summary["details"], summary["savings"]["percent"]
    cells = (
        label,
        f"{summary['net_cost']:.1f}",
        f"{summary['rules']['net_cost']:.1f}",
        "" if saving is None else f"{saving:.1f}",
        f"{summary['violations']}, {summary['fallback_slots']}",
        f"{details.get('head_error_m', float('nan')):.5f}",
        f"{details.get('flow_error_percent', float('nan')):.3f}",
        str(details["iterations"]),
        f"{time.process_time() - started:.0f}",
    )
    return f"| {' | '.join(cells)} |"


def main() -> None:
    print("| Network | Bill | `rules` | Saving, % | Violations, fallbacks | Head, m | Flow, % | Iterations | CPU, s |")
    print("|---" * 9 + "|")
    for case in (*CASES, *((path.rsplit("/")[-1], path, {"duration": "24h"}) for path in sys.argv[1:])):
        print(measure(*case), flush=True)


if __name__ == "__main__":
    main()
