"""When in the year each process and time step falls, by the share of natural mortality that has acted."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from jaxtag.io.packages.casal2.syntax import Block
from jaxtag.io.packages.tokens import Field

SHARES = ("time_step_proportions", "time_step_ratio")
SHARE = Field("a share of the year", 0, 1)


class Cycle(NamedTuple):
    """`runs` counts each process's time steps. The other two are empty if the files do not give the times."""

    runs: Counter[str]
    process_time: dict[str, float]
    step_span: dict[str, tuple[float, float]]


def annual_cycle(blocks: Sequence[Block]) -> Cycle:
    steps = {block.label: block.words("processes") for block in blocks if block.kind == "time_step"}
    order = next((block.words("time_steps") for block in blocks if block.kind == "model"), [])
    cycle = Cycle(Counter(process for step in order for process in steps.get(step, [])), {}, {})
    deaths = [block for block in blocks if "m" in block.keys and cycle.runs[block.label]]
    if not deaths:
        return cycle
    label, line = deaths[0].label, deaths[0].get(*SHARES)
    shares = line.numbers(SHARE).tolist() if line else [1.0] * cycle.runs[label]
    if len(shares) != cycle.runs[label] or not sum(shares):
        return cycle
    time, total = 0.0, sum(shares)
    for step in order:
        start = time
        for process in steps.get(step, []):
            cycle.process_time.setdefault(process, time)
            if process == label:
                time = min(round(time + shares.pop(0) / total, 12), 1.0)
        cycle.step_span[step] = (start, time)
    return cycle
