"""`handsar reconstruct` on many scans: what is left to do, one progress bar, and the summary."""

from collections import Counter
from contextlib import AbstractContextManager
from pathlib import Path

import typer

from handsar.archive import receipts
from handsar.archive.batch import Outcome, clear_up, run_jobs
from handsar.archive.cluster import cluster_pool
from handsar.archive.job import Job, Settings
from handsar.archive.planning import Destination, Planned, plan
from handsar.archive.pools import Pool, local_pool
from handsar.archive.sources import SCAN_SUFFIXES, Search, check_outside_services, find_sources
from handsar.cli.descriptions import warn
from handsar.cli.outputs import can_be_made_again, set_aside
from handsar.cli.progress import progress_bar
from handsar.formats import VOLUME_SUFFIXES
from handsar.imaging.vectors.workers import thread_count
from handsar_devices.errors import InputError
from handsar_devices.files.ordering import describe_order
from handsar_devices.host.text import printable
from handsar_devices.model.calibration import Calibration


def reconstruct_many(
    paths: list[Path],
    destination: Destination,
    settings: Settings,
    *,
    threads: int | None,
    jobs: int | None,
    scheduler: str | None,
    force: bool,
) -> None:
    """Exits with status 1 if any scan failed. The summary is shown even if the run is cut short."""
    _check_choices(destination, settings, jobs, scheduler)
    all_threads = thread_count(threads)
    search = find_sources(paths, leaving_out=destination.folders)
    planned = plan(search.sources, destination, settings)
    if not planned and not search.unreadable:
        raise _no_scans(paths)
    for folder in (*destination.folders, destination.folder / receipts.FOLDER):
        folder.mkdir(parents=True, exist_ok=True)

    outcomes = {
        each.job.output: Outcome("up to date", tuple(each.receipt.warnings))
        for each in planned
        if not force and each.receipt and each.receipt.covers(each.job)
    }
    if due := [each for each in planned if each.job.output not in outcomes]:
        pool = cluster_pool(scheduler, threads, destination.folder) if scheduler else local_pool(all_threads, jobs)
        try:
            _run(due, pool, outcomes)
        except BaseException:
            if outcomes:
                _summarise(planned, outcomes, search, destination)
            raise
    _summarise(planned, outcomes, search, destination)
    states = {outcome.state for outcome in outcomes.values()}
    if "failed" in states or search.unreadable:
        raise typer.Exit(1)
    if states == {"not a scan"}:
        raise _no_scans(paths)


def _check_choices(destination: Destination, settings: Settings, jobs: int | None, scheduler: str | None) -> None:
    """What would fail every scan alike."""
    for flag, folder in zip(("--output", "--png"), destination.folders, strict=False):
        if not folder.is_dir() and (folder.exists() or folder.suffix.lower() in (*VOLUME_SUFFIXES, ".png")):
            raise InputError(
                f"{flag} must be a folder, not the file {folder}, with several scans, a folder of them, "
                "--format, --jobs, --force or --scheduler"
            )
        check_outside_services(folder)
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be 1 or more, not {jobs}")
    if jobs and scheduler:
        raise InputError("--jobs is for this computer; a cluster images one scan on each thread of its workers")
    if settings.calibration:
        Calibration.load(settings.calibration)


def _no_scans(paths: list[Path]) -> InputError:
    return InputError(
        f"there is no scan in {', '.join(map(str, paths[:3]))}; the name of one ends with {', '.join(SCAN_SUFFIXES)}, "
        "and `handsar import` makes one from a capture"
    )


def _run(due: list[Planned], opening: AbstractContextManager[Pool], outcomes: dict[Path, Outcome]) -> None:
    jobs, skipped = [each.job for each in due], len(outcomes)
    try:
        with opening as pool:
            for each in due:
                for output in filter(Path.is_file, each.job.outputs):
                    if not can_be_made_again(output) and not each.is_damaged(output):
                        set_aside(output)
            with progress_bar(len(jobs)) as show_done:

                def report(job: Job, outcome: Outcome) -> None:
                    outcomes[job.output] = outcome
                    show_done(len(outcomes) - skipped)

                run_jobs(jobs, pool, report)
    finally:
        clear_up(jobs)


def _summarise(planned: list[Planned], outcomes: dict[Path, Outcome], search: Search, destination: Destination) -> None:
    """Failures come last, where they are seen."""
    failures, others = dict(search.unreadable), list(search.others)
    counts = Counter({"written": 0, "up to date": 0})
    for each in planned:
        outcome, output = outcomes.get(each.job.output), destination.folder / each.job.output.name
        if outcome is None:
            counts["not done"] += 1
        elif outcome.state == "not a scan":
            others.append(each.shown)
        elif outcome.state == "failed":
            stale = f" ({output} is still that of an earlier run)" if each.receipt and output.is_file() else ""
            failures[each.shown] = outcome.reason.removeprefix(f"{each.shown.name}: ") + stale
        else:
            counts[outcome.state] += 1
            if outcome.state == "written":
                typer.echo(printable(f"Wrote {output} from {each.shown}"))
            warn(f"{output}: {sentence}" for sentence in outcome.warnings)
    if others:
        typer.echo(printable(f"Passed over as not scans ({len(others)}): {describe_order(others)}"))
    for path, reason in failures.items():
        typer.echo(printable(f"failed: {path}: {reason}"), err=True)
    typer.echo(", ".join(f"{count} {state}" for state, count in (*counts.items(), ("failed", len(failures)))))
