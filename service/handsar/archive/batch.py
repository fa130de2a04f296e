"""Running many jobs on a pool, so that none of them can stop the rest."""

from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import Literal

from handsar.archive.job import Job, image_file
from handsar.archive.pools import Pool
from handsar.archive.receipts import Receipt, Stamp, inputs_of, settings_of
from handsar.archive.sources import variables_of
from handsar_devices.errors import HandsarError, InputError
from handsar_devices.host.atomic import remove_partials

_POLL_S = 1.0  # how soon a cluster's new workers, or the loss of all, are noticed


@dataclass(frozen=True)
class Outcome:
    """A failure has a `reason`, and `may_pass_alone` if the jobs beside it can be to blame."""

    state: Literal["written", "up to date", "not a scan", "failed"]
    warnings: tuple[str, ...] = ()
    reason: str = ""
    may_pass_alone: bool = False


_DIED = Outcome("failed", reason="its worker process died, as when the system runs out of memory", may_pass_alone=True)
_NO_MEMORY = Outcome("failed", reason="out of memory; try a smaller region or a shorter scan", may_pass_alone=True)


def run_jobs(jobs: list[Job], pool: Pool, report: Callable[[Job, Outcome], None]) -> None:
    """Report each job once, as it ends. One that lacked memory or lost its worker is tried again at the end, alone."""
    again: list[Job] = []

    def report_or_defer(job: Job, outcome: Outcome) -> None:
        if outcome.may_pass_alone:
            again.append(job)
        else:
            report(job, outcome)

    _run_together(jobs, pool, report_or_defer)
    for job in again:
        _run_together([job], pool, report)


def clear_up(jobs: Iterable[Job]) -> None:
    """Remove what killed workers have left half-written. Call it when none of the jobs runs."""
    remove_partials(output for job in jobs for output in job.outputs)


def _run_together(jobs: list[Job], pool: Pool, report: Callable[[Job, Outcome], None]) -> None:
    """No job waits in the executor: Dask blames a death on all that were queued on the worker."""
    waiting, running = deque(jobs), dict[Future[Outcome], Job]()
    while waiting or running:
        together = min(pool.slots(), len(waiting) + len(running))
        while waiting and len(running) < together:
            job = waiting.popleft()
            running[pool.executor.submit(_work, job, pool.threads(together))] = job
        for future in wait(running, _POLL_S, FIRST_COMPLETED).done:
            if future.cancelled():
                pool.slots()  # raises if the whole cluster is lost
            report(running.pop(future), _outcome(future, pool))


def _outcome(future: Future[Outcome], pool: Pool) -> Outcome:
    if future.cancelled():
        return Outcome("failed", reason="the cluster cancelled it", may_pass_alone=True)
    if (error := future.exception()) is None:
        return future.result()
    return _DIED if isinstance(error, pool.deaths) else _failure(error)


def _work(job: Job, threads: int) -> Outcome:
    """In a worker. Errors go back as text, since not all of them can be pickled."""
    try:
        inputs = [Stamp.of(path) for path in inputs_of(job)]  # first, so that the next run sees any later change
        warnings: list[str] = []
        volume = image_file(job, threads, warnings.extend).volume
        warnings.extend(volume.warnings)
        if (focus := volume.provenance.autofocus) and not focus.applied and not job.settings.autofocus:
            warnings.append("The service accepted an autofocus that is not applied here; --autofocus repeats it.")
        outputs = {path.name: Stamp.of(path) for path in job.outputs}
        source, settings = str(job.source.path), settings_of(job)
        Receipt(source=source, settings=settings, inputs=inputs, outputs=outputs, warnings=warnings).save(job.output)
    except Exception as error:
        if isinstance(error, InputError) and job.source.was_found:
            held = variables_of(job.source.path)
            if "volume" in held and "samples" not in held:
                return Outcome("not a scan")
        return _failure(error)
    return Outcome("written", tuple(warnings))


def _failure(error: BaseException) -> Outcome:
    if isinstance(error, MemoryError):
        return _NO_MEMORY
    if isinstance(error, HandsarError | OSError):
        return Outcome("failed", reason=str(error))
    return Outcome("failed", reason=f"internal error ({type(error).__name__}: {error})")
