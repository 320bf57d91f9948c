"""Response times and verdicts of `bumpless timing`, against the package response-time-analysis."""

import json
import random
import subprocess
from pathlib import Path

from conftest import BINARY
from response_time_analysis import edf, fp, model

HORIZON = 1_000_000


def test_response_times_and_verdicts_agree(tmp_path: Path) -> None:
    rng = random.Random(61499)
    beyond_period = infeasible = 0
    for _ in range(150):
        count = rng.randint(1, 6)
        periods = rng.sample([8, 10, 12, 15, 20, 24, 30, 40, 60, 120], count)
        rows = [
            (rng.randint(1, 3 * t // (2 * count)), t, rng.randint(t // 2, 2 * t), rng.randint(1, 5))
            for t in periods
        ]
        lines = [f"T{index},{c},{t},{d},{p}" for index, (c, t, d, p) in enumerate(rows)]
        table = tmp_path / "tasks.csv"
        table.write_text("\n".join(["name,wcet,period,deadline,priority", *lines]))
        run = subprocess.run([BINARY, "timing", table, "--json"], capture_output=True, timeout=30)
        ours = json.loads(run.stdout)

        tasks = [
            model.Task(
                model.Periodic(period=t),
                model.FullyPreemptive(model.WCET(c)),
                model.Deadline(d),
                model.Priority(p),
            )
            for c, t, d, p in rows
        ]
        everything, processor = model.taskset(*tasks), model.IdealProcessor()
        meets = []
        for task, row, found in zip(tasks, rows, ours["tasks"], strict=True):
            bound = fp.rta(everything, task, processor, horizon=HORIZON).response_time_bound
            assert found["response"] == (bound or "unbounded"), rows
            beyond_period += bound is not None and bound > row[1]
            bound = edf.rta(everything, task, processor, horizon=HORIZON).response_time_bound
            meets.append(bound is not None and bound <= row[2])
        assert run.returncode == (0 if all(meets) else 1), rows
        infeasible += run.returncode
    assert beyond_period > 20 and 10 < infeasible < 140
