"""One measure of progress for all the stages of a long job."""

from ...types import Progress

# This is each stage's time for a frame, as a share of a whole run from H.264 to .mp4. The stages come in this order.
SHARES = {"Analysing": 0.25, "Solving": 0.05, "Rendering": 0.69, "Joining": 0.01}


class WholeProgress:
    """Passes on those stages as one. Work that an earlier run has done is left out, so the time left is right."""

    def __init__(self, progress: Progress, frames: int, renders: bool) -> None:
        self._progress, self._frames = progress, frames
        self._stages = dict.fromkeys(list(SHARES)[: None if renders else 2], (0, frames))

    def __call__(self, stage: str, done: int, total: int) -> None:
        if stage not in self._stages:
            self._progress(stage, done, total)
            return
        for earlier in list(self._stages)[: list(self._stages).index(stage)]:
            self._stages[earlier] = (self._stages[earlier][0],) * 2
        self._stages[stage] = done, max(total, done)
        spent, whole = (sum(SHARES[name] * pair[side] for name, pair in self._stages.items()) for side in (0, 1))
        self._progress("Stabilizing", round(self._frames * spent / (whole or 1)), self._frames)
