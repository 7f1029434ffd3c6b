"""`gts compare`: every scheme on every scenario, into one file.

Until that file is complete, each finished cell also lies in a folder beside it, where a kill cannot lose it.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

from gridtwostage.errors import InputError
from gridtwostage.evaluation.comparison import Cell, Comparison
from gridtwostage.io.atomic import write_atomically
from gridtwostage.io.store.comparison import ComparisonWriter, run_image
from gridtwostage.io.store.container import StoreWriter, open_store
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import PLANNING_SCHEMES, SCHEMES, ModelName, SchemeName
from gridtwostage.studies.init import shipped_folder
from gridtwostage.studies.run import Job
from gridtwostage.studies.workers.batch import JobRunner, finished_result
from gridtwostage.studies.workers.jobs import fingerprint, stored_result
from gridtwostage.studies.workers.worker import JobOutcome


def paper_scenarios() -> list[Path]:
    return [shipped_folder() / "configs" / f"scenario{number}.yaml" for number in range(1, 6)]


def comparison_jobs(
    scenarios: Sequence[Scenario], schemes: Sequence[SchemeName] = (), fast_model: ModelName | None = None
) -> list[Job]:
    """The schemes of a scenario share its seed, and with it their evaluation samples."""
    if len({scenario.name for scenario in scenarios}) < len(scenarios):
        raise InputError("two scenarios have the same name", "Give each its own")
    chosen = dict.fromkeys(schemes or PLANNING_SCHEMES)
    return [Job(scenario, scheme, fast_model) for scenario in scenarios for scheme in chosen]


def compare(jobs: Sequence[Job], out: Path, runner: JobRunner) -> Comparison:
    """Run the jobs and write `out`. If every one of them fails, nothing is written."""
    folder = out.parent / f"{out.name}.cells"
    spares = [folder / f"{fingerprint(job)}.h5" for job in jobs]
    try:
        runner.check(jobs, [out, *spares[:1]])
        outcomes = _earlier_cells(jobs, out, spares) if runner.resume else {}
        if runner.resume:
            runner.on_notice(f"Skipped {len(outcomes)} of {len(jobs)} cells, which were already finished.")
        try:
            missing = {index: job for index, job in enumerate(jobs) if index not in outcomes}
            with closing(runner.run(missing)) as arriving:
                for index, outcome in arriving:
                    outcomes[index] = outcome
                    # A spare is a plan's file, which `gts dispatch` would take.
                    if outcome.result and not SCHEMES[jobs[index].scheme].is_local:
                        write_atomically(spares[index], outcome.image)
        except KeyboardInterrupt as interrupt:
            _save(jobs, outcomes, out, interrupt)
            raise
        if _save(jobs, outcomes, out):
            for spare in folder.glob(f"{'[0-9a-f]' * 32}.h5"):
                with suppress(OSError):  # `out` is complete, whoever holds this copy
                    spare.unlink()
    finally:
        with suppress(OSError):
            folder.rmdir()
    cells = ((job, outcomes[index]) for index, job in enumerate(jobs))
    return Comparison(tuple(Cell(job.scenario.name, job.scheme, end.result, end.error) for job, end in cells))


def _earlier_cells(jobs: Sequence[Job], out: Path, spares: list[Path]) -> dict[int, JobOutcome]:
    found = {}
    for index, (job, spare) in enumerate(zip(jobs, spares, strict=True)):
        if result := finished_result(job, spare):
            found[index] = JobOutcome(result, spare.read_bytes())
    wanted = {spare.stem: index for index, spare in enumerate(spares) if index not in found}
    for path in (out, out.with_name(f"{out.stem}.interrupted{out.suffix}")):
        with suppress(InputError), open_store(path) as root:
            for group in root["cells"].values():
                if wanted and (stored := stored_result(group)) and stored[0] in wanted:
                    outcome = JobOutcome(stored[1], run_image(group))
                    found[wanted.pop(stored[0])] = outcome
    return found


def _save(
    jobs: Sequence[Job],
    outcomes: dict[int, JobOutcome],
    out: Path,
    interrupt: KeyboardInterrupt | None = None,
) -> bool:
    """False if there is no result to save. `interrupt` is raised again, with a note of where they are."""
    finished = sum(outcome.result is not None for outcome in outcomes.values())

    def write() -> None:
        with StoreWriter(out, "comparison") as store:
            writer = ComparisonWriter(store.root)
            for index, job in enumerate(jobs):
                outcome = outcomes.get(index, JobOutcome())
                if outcome.result:
                    writer.add_finished(outcome.image)
                else:
                    writer.add_unfinished(job.scenario, job.scheme, outcome.error)
            if interrupt:
                interrupt.add_note(f"{finished} of {len(jobs)} cells are finished; --resume does the rest.")
                raise interrupt

    if finished:
        # Ctrl-C reaches only the main thread, so it cannot leave half a cell in the file.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(write).result()
    return finished > 0
