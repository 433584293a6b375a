"""One job from a config to a folder. What can be refused is refused before the work starts."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from firmsim.cli.output import CHECK_FAILED, say_where, show, shown_warnings
from firmsim.config.document import Config
from firmsim.config.jobs import Job, Resources
from firmsim.config.side_files import load_inputs
from firmsim.errors import FirmsimError
from firmsim.messages import warn
from firmsim.report.saving import save
from firmsim.results import Result
from firmsim.runtime.cluster import connected
from firmsim.runtime.display import say
from firmsim.runtime.files import expanded, patiently
from firmsim.runtime.tasks import thread_count
from firmsim.storage.folder import require_writable
from firmsim.storage.locking import occupying
from firmsim.storage.saving import REPORT

CHECKPOINT = "checkpoint.npz"
_IDLE_SCHEDULER = (
    "--scheduler is not used: workers take only simulated firms, the points of a sensitivity run "
    "and bootstrap draws, and this job has none. Leave it out."
)


def carry_out(
    job: Job,
    config: Config,
    out: Path,
    *,
    threads: int | None = None,
    scheduler: str | None = None,
    report: bool = True,
) -> int:
    """Do the job, save and summarise its result, and return the exit status."""
    out = expanded(out)
    job.require_section(config)
    thread_count(threads)
    # The whole job, and not only its save, holds the folder, as its checkpoint is there too.
    with occupying(out):
        expected = [*job.files, REPORT] if report else job.files
        require_writable(out, expected, config.input_files())
        result, caveats = _do_and_save(
            job, config, out, threads=threads, scheduler=scheduler, report=report
        )
    summary = result.summary()
    record = result.record()
    for note in dict.fromkeys(record.get("notes", ())):
        if note not in summary and note not in caveats:  # such as a column that was not used
            say(f"Note: {note}")
    credit = record.get("credit", "")
    show(summary if credit in summary else f"{summary}\nData: {credit}")
    say_where(out, report=report)
    passed = (record.get("verdict") or {}).get("passed")
    return 0 if passed is None or passed else CHECK_FAILED


def _do_and_save(
    job: Job, config: Config, out: Path, *, threads: int | None, scheduler: str | None, report: bool
) -> tuple[Result, list[str]]:
    """The saved result, and the warnings that were shown on the way."""
    start = time.perf_counter()
    checkpoint = out / CHECKPOINT if job.resumes else None
    with shown_warnings() as caveats, _resumable(checkpoint):
        inputs = load_inputs(config)
        if scheduler is not None and not job.uses_scheduler(config):
            warn(_IDLE_SCHEDULER)
            scheduler = None
        with connected(scheduler, threads) as client:
            result = job.do(config, inputs, Resources(threads, client, checkpoint))
            context = {
                "command": job.name,
                "config": config.resolved(),
                "checksums": inputs.checksums,
                "timings": {"total": time.perf_counter() - start},
                "notes": caveats,
            }
            save(result, out, report=report, context=context)
    return result, caveats


@contextmanager
def _resumable(checkpoint: Path | None) -> Iterator[None]:
    """Keep the checkpoint until the results are safely written."""
    before = _version(checkpoint)
    try:
        yield
    except (KeyboardInterrupt, SystemError, FirmsimError) as error:
        if _version(checkpoint) not in (None, before):
            error.add_note("The same command resumes from the last checkpoint.")
        raise
    # One that this job did not write is from other work, which may yet be resumed.
    if checkpoint is not None and _version(checkpoint) not in (None, before):
        try:
            patiently(checkpoint.unlink)
        except OSError as error:
            say(f"Warning: Cannot remove {checkpoint}: {error.strerror}. It can be deleted.")


def _version(checkpoint: Path | None) -> tuple[int, int] | None:
    if checkpoint is None or not checkpoint.exists():
        return None
    return checkpoint.stat().st_ino, checkpoint.stat().st_mtime_ns
