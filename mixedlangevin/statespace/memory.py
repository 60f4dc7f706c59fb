"""How many fixes a filter must repeat, where a track is cut, to forget that it started afresh."""

import numpy as np

from mixedlangevin.statespace.packing import StepPacking, pack
from mixedlangevin.statespace.smoother import FilterRun

TRUNCATION = 1e-5
"""How much cutting tracks into pieces may change the fixes' log-likelihood terms, in sum."""

# Up to 512, pieces have the usual size and so need no other compilation.
_MEMORIES = (32, 64, 128, 256, 384, *(512 * 4**power for power in range(12)))


def truncation(whole: FilterRun, packing: StepPacking) -> float:
    """What `packing`, which restarts the filter, changes in the log-likelihood's terms."""
    segment, weight = packing.segment_of_place(), packing.weight.ravel()
    is_cut = (weight[np.diff(segment, prepend=-1) > 0] == 0)[segment]
    if not is_cut.any():
        return 0.0
    step = packing.step.ravel()[is_cut]
    data = whole.data.take(step, axis=1)
    data[0] = ~packing.opens.ravel()[is_cut]
    cut = FilterRun(whole.process, whole.predictors.take(step, axis=1), data)
    return float(weight[is_cut] @ np.abs(cut.misfit - whole.misfit[step]))


def enough_memory(whole: FilterRun, above: int = 0) -> int:
    """The shortest memory that is enough, with room for the parameters to change."""
    opens = whole.data[0] == 0
    for memory in (memory for memory in _MEMORIES if memory > above):
        if memory >= len(opens) or not truncation(whole, pack(opens, memory)) > TRUNCATION / 30:
            break
    return memory
