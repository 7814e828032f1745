"""Running a batch: first finding which files are the chapters of one recording, and then doing the jobs."""

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from ..project.merging import project_beside
from ..workers.tasks import Lost, Scheduler, Watch
from .camera_names import Link, links
from .continuity import JoinCheck
from .items import FAILED, BatchItem, Outcome
from .recordings import RecordingItem


def outcomes_of(items: Sequence[BatchItem], scheduler: Scheduler, watch: Watch) -> Generator[Outcome]:
    """Run the items, and give their outcomes in the order in which they end.

    Give the finished items too, since the rest of their recording is solved with them.
    """
    waiting = []
    for group in _recordings(items, scheduler, watch):
        if all(item.is_finished for item in group):
            yield from (item.skipped() for item in group)
        else:
            waiting.append(group)
    tasks = [group[0] if len(group) == 1 else RecordingItem(tuple(group)) for group in waiting]
    with closing(scheduler(tasks, watch)) as ended:
        for index, result in ended:
            if isinstance(result, Lost):
                failure = f"{result.reason}. If memory ran out, lower --jobs."
                result = [_ended_with_worker(item, failure, len(waiting[index]) > 1) for item in waiting[index]]
            yield from result


def _ended_with_worker(item: BatchItem, failure: str, is_chapter: bool) -> Outcome:
    """A recording's worker may have died after some chapters were written."""
    return item.skipped() if is_chapter and item.is_finished else item.ended(FAILED, failure)


def _recordings(items: Sequence[BatchItem], scheduler: Scheduler, watch: Watch) -> list[list[BatchItem]]:
    """The items, grouped by recording. A chapter that has to stay apart gets a remark that says why."""
    by_path = {item.source: item for item in items}
    candidates = list(links(by_path))
    unfinished = [chain for chain in _chains(by_path, candidates) if not all(by_path[p].is_finished for p in chain)]
    wanted = {path for chain in unfinished for path in chain}
    candidates = [link for link in candidates if link.later in wanted]
    confirmed = []
    for link, doubt in zip(candidates, _doubts(candidates, by_path, scheduler, watch), strict=True):
        earlier, later = by_path[link.earlier], by_path[link.later]
        obstacle = doubt or _obstacle(earlier, later)
        if not obstacle:
            confirmed.append(link)
        elif link.is_certain or not doubt:  # Otherwise they are just two recordings in a row.
            told = earlier if later.is_finished else later
            by_path[told.source] = told.remarking(
                f"{link.earlier.name} and {link.later.name} look like chapters, but are steadied apart, so the picture "
                f"may jump between them. {obstacle}"
            )
    return [[by_path[path] for path in chain] for chain in _chains(by_path, confirmed)]


def _chains(items: dict[Path, BatchItem], joins: Sequence[Link]) -> list[list[Path]]:
    """Every input once, in the runs that these links make."""
    following = {link.earlier: link.later for link in joins}
    continuations = set(following.values())
    chains = [[path] for path in items if path not in continuations]
    for chain in chains:
        while chain[-1] in following:
            chain.append(following[chain[-1]])
    return chains


def _doubts(joins: Sequence[Link], items: dict[Path, BatchItem], scheduler: Scheduler, watch: Watch) -> list[str]:
    """For each link, why its files are not one recording. That is empty if they are."""
    if not joins:
        return []
    clips = (replace(items[a].job.clip, path=(a, b), start=None, end=None) for a, b, _ in joins)
    with closing(scheduler([JoinCheck(clip) for clip in clips], watch)) as ended:
        results = dict(ended)
    return [f"{result.reason}." if isinstance(result, Lost) else result for _, result in sorted(results.items())]


def _obstacle(earlier: BatchItem, later: BatchItem) -> str:
    """Why the jobs of two chapters cannot be done as one. It is empty if they can."""
    if earlier.job.clip.start or earlier.job.clip.end:
        return "In a batch, --start and --end trim each file. To trim the recording, give its chapters to stabilize."
    for item in earlier, later:
        if item.job.project and item.job.project == project_beside(item.source):
            return f"{item.source.name} has a project of its own. To join them, move {item.job.project.name} away."
        if item.job.gyro and item.job.gyro.path:
            return f"{item.source.name} has a gyro log of its own. To join them, give stabilize one log for them all."
    own = earlier.job
    if replace(later.job, clip=own.clip, output=own.output, report=own.report) != own:
        return "They have different settings or marks. To join them, give them the same, or use preview --join."
    return ""
