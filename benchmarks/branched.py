"""`branched` beside the threshold strategy on 10 days of `frd16` and two tariffs: `python -m benchmarks.branched`."""

import time

from cosim.studies.reproduce.branched import DAYS, day_m3, gap_rows, run_day, table_2


def main() -> None:
    for hourly in (False, True):
        print("day            m3  gap %  solve s  CPU s     cost    rules  saving %  violations (rules)  time limits")
        summaries = []
        for day in DAYS:
            started = time.process_time()
            summaries.append(summary := run_day(day, hourly=hourly).summary)
            details, rules = summary["details"], summary["rules"]
            print(
                f"{day} {day_m3(day):6.0f} {details['mean_gap_percent'] or float('nan'):6.2f} "
                f"{summary['decide_seconds']:8.1f} {time.process_time() - started:6.1f} {summary['energy_cost']:8.2f} "
                f"{rules['energy_cost']:8.2f} {summary['savings']['percent']:9.1f} {summary['violations']:11} "
                f"({rules['violations']}) {details['time_limits']:16}",
                flush=True,
            )
        for row in (*gap_rows(summaries, hourly=hourly), *table_2(summaries)):
            print(f"{row.label}: {float('nan') if row.ours is None else row.ours:.2f} {row.unit}", flush=True)


if __name__ == "__main__":
    main()
