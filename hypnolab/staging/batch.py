"""A study's recordings: which there are, where the results of each go, and staging them on all cores.

preprocessing.datasets is imported only where it is needed, to keep the start quick for a single night.
"""

import multiprocessing
import os
import signal
import threading
from collections import defaultdict
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, as_completed
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from hypnolab.staging.bundled import BundledModel
from hypnolab.staging.models import find_original
from hypnolab.staging.pipeline import stage_recording
from hypnolab.staging.request import Request
from hypnolab.staging.saved import is_finished, list_saved_nights, read_summary
from hypnolab.staging.source import list_places
from hypnolab.staging.yasa_model import YasaModel
from preprocessing.errors import InputError
from preprocessing.recordings import is_edf, is_recording, open_recording, recording_stem, select_recordings
from preprocessing.recordings.edf.header import read_header
from preprocessing.recordings.file_names import find_header_file
from preprocessing.recordings.montage import MIN_EEG_RATE_HZ

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_NEEDED_COLUMNS = ("recording",)
_NIGHTS_FOR_A_WORKER = 2  # starting one takes about as long as staging these
_WORKER_BYTES = 500_000_000
_YASA_WORKER_BYTES = 1_500_000_000


@dataclass(frozen=True, kw_only=True)
class Job:
    recording: Path
    folder: Path = Path()  # of its results
    lights_off: str | float | None = None  # from a manifest
    lights_on: str | float | None = None

    def apply_lights(self, request: Request) -> Request:
        """The options hold where the manifest gives no time."""
        if self.lights_off is not None:
            request = replace(request, lights_off=self.lights_off)
        if self.lights_on is not None:
            request = replace(request, lights_on=self.lights_on)
        return request


@dataclass(kw_only=True)
class Batch:
    jobs: list[Job] = field(default_factory=list)
    is_study: bool = False  # it deserves a table, even if it has one night
    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)  # of a manifest's rows, which have no job


@dataclass(frozen=True, kw_only=True)
class Outcome:
    job: Job
    summary: dict[str, Any] = field(default_factory=dict)  # the content of statistics.json
    was_finished: bool = False  # before this batch
    failure: str | None = None


def plan_batch(paths: Sequence[Path], out: Path) -> Batch:
    """Files as they are given, the recordings anywhere inside folders, and those of manifests; each once."""
    batch = _find_jobs(paths)
    names = name_results([job.recording for job in batch.jobs], _find_earlier_names(out))
    batch.jobs = [replace(job, folder=out / name) for job, name in zip(batch.jobs, names, strict=True)]
    return batch


def find_recordings(paths: Sequence[Path]) -> list[Path]:
    return [job.recording for job in _find_jobs(paths).jobs]


def name_results(recordings: Sequence[Path], earlier: dict[str, str] | None = None) -> list[str]:
    """Each recording's stem or, where stems are equal, as much of its path as tells it apart.

    A recording whose real path is in `earlier` keeps the name that it has there.
    """
    wanted = {path: recording_stem(path) for path in recordings}
    twins = defaultdict(list)
    for path, stem in wanted.items():
        twins[stem].append(path)
    for paths in twins.values():
        if len(paths) > 1:
            wanted.update(zip(paths, _tell_apart(paths), strict=True))

    earlier = earlier or {}
    names = {
        path: earlier[os.path.realpath(path)] for path in recordings if os.path.realpath(path) in earlier
    }
    taken = {"", ".", "..", *(name.casefold() for name in names.values())}  # some disks ignore case
    for path in recordings:
        if path in names:
            continue
        name = wanted[path]
        number = 1
        while name.casefold() in taken:
            number += 1
            name = f"{wanted[path]}_{number}"
        taken.add(name.casefold())
        names[path] = name
    return [names[path] for path in recordings]


def stage_job(job: Job, request: Request) -> Outcome:
    """Stage and save one night, unless its folder holds this very result."""
    if job.recording.is_dir() and not is_recording(job.recording):
        raise InputError(
            f"{job.recording} holds no recording, such as an .edf or .vhdr file. Check the path."
        )
    was_finished = _is_done(job, request)
    if not was_finished:
        stage_recording(open_recording(job.recording), job.apply_lights(request)).save(job.folder)
    return Outcome(job=job, summary=read_summary(job.folder), was_finished=was_finished)


def stage_jobs(jobs: Sequence[Job], request: Request, *, cores: int, memory_bytes: int) -> Iterator[Outcome]:
    """Each job's outcome, as soon as it is there. One that fails does not stop the others."""
    waiting = []
    for job in jobs:
        if _is_done(job, request):
            yield _try_job(job, request)
        else:
            waiting.append(job)
    workers = _count_workers(len(waiting), request, cores, memory_bytes)
    if workers > 1:
        yield from _stage_in_workers(waiting, request, workers)
    else:
        yield from (_try_job(job, request) for job in waiting)


def _is_done(job: Job, request: Request) -> bool:
    return is_finished(job.folder, job.recording, job.apply_lights(request).describe())


def _try_job(job: Job, request: Request) -> Outcome:
    try:
        return stage_job(job, request)
    except (InputError, OSError) as error:
        return _fail(job, str(error))
    except Exception as error:  # even a lack of memory must not cost the other nights
        return _fail(job, f"{type(error).__name__}: {error}")


def _fail(job: Job, cause: str) -> Outcome:
    if not cause.startswith(str(job.recording)):
        cause = f"{job.recording}: {cause}"
    return Outcome(job=job, failure=cause)


def _count_workers(nights: int, request: Request, cores: int, memory_bytes: int) -> int:
    originals = [find_original(chosen.model) for chosen in request.models]
    if not all(isinstance(model, BundledModel | YasaModel) for model in originals):
        return 1  # TensorFlow spreads one night over the cores
    has_yasa = any(isinstance(model, YasaModel) for model in originals)
    worker_bytes = _YASA_WORKER_BYTES if has_yasa else _WORKER_BYTES
    return min(cores, nights // _NIGHTS_FOR_A_WORKER, memory_bytes // worker_bytes)


def _stage_in_workers(jobs: Sequence[Job], request: Request, workers: int) -> Iterator[Outcome]:
    """If the system kills a worker, the nights that are left are staged one at a time."""
    unfinished = yield from _use_pool(jobs, request, workers)
    while unfinished:
        unfinished = yield from _use_pool(unfinished, request, 1)
        if unfinished:
            yield _fail(unfinished.pop(0), "The system ended its staging, probably for lack of memory.")


def _use_pool(jobs: Sequence[Job], request: Request, workers: int) -> Generator[Outcome, None, list[Job]]:
    """Yields the outcomes, and returns the jobs that got none, in their order."""
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _prepare_worker)
    futures: dict[Future[Outcome], Job] = {}
    finished = set()
    try:
        with suppress(BrokenExecutor):
            for job in jobs:
                futures[pool.submit(_try_job, job, request)] = job
        for future in as_completed(futures):
            if not isinstance(future.exception(), BrokenExecutor):
                finished.add(futures[future])
                yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)
    return [job for job in jobs if job not in finished]


def _prepare_worker() -> None:
    """It takes one core, leaves Ctrl-C to the command, and does not outlive it."""
    threadpool_limits(1)
    os.environ["OMP_NUM_THREADS"] = "1"  # for what YASA loads later
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_leave_with_parent, daemon=True).start()


def _leave_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)


def _find_jobs(paths: Sequence[Path]) -> Batch:
    batch = Batch()
    jobs: dict[str, Job] = {}
    for path in paths:
        for job in _list_jobs(path, batch):
            earlier = jobs.setdefault(os.path.realpath(job.recording), job)
            if _lights(job) in ((None, None), _lights(earlier)):
                continue
            if _lights(earlier) != (None, None):
                raise InputError(
                    f"Two manifests give {job.recording} different lights. Keep one of its rows."
                )
            jobs[os.path.realpath(job.recording)] = job
    batch.jobs = list(jobs.values())
    batch.is_study |= len(jobs) > 1
    return batch


def _lights(job: Job) -> tuple[object, object]:
    return job.lights_off, job.lights_on


def _list_jobs(path: Path, batch: Batch) -> list[Job]:
    if path.is_dir() and not is_recording(path):
        batch.is_study = True
        # A folder without recordings stays in the list, to fail in its turn like any bad file.
        return _list_folder(path, batch) or [Job(recording=path)]
    if path.suffix.lower() in _TABLE_SUFFIXES:
        from preprocessing.datasets.manifest import is_manifest

        if is_manifest(path, _NEEDED_COLUMNS):
            batch.is_study = True
            return _list_manifest(path, batch)
    return [Job(recording=find_header_file(path))]


def _list_folder(folder: Path, batch: Batch) -> list[Job]:
    """All its recordings. A manifest in it gives their lights."""
    from preprocessing.datasets.folder import list_files
    from preprocessing.datasets.manifest import find_manifest

    files = list_files(folder)
    recordings = [file for file in select_recordings(files) if not (is_edf(file) and _is_scoring(file))]
    jobs = [Job(recording=file) for file in recordings]
    found = Batch()
    try:
        manifest = find_manifest(folder, [file for file in files if not _is_ours(file)], _NEEDED_COLUMNS)
        listed = _list_manifest(manifest, found) if manifest else []
    except InputError as error:
        batch.notes.append(f"No lights were taken from a manifest: {error}")
        return jobs
    batch.notes += [f"No lights were taken from this row: {fault}" for fault in found.faults]
    real_paths = {os.path.realpath(file) for file in recordings}
    lit = [
        job
        for job in listed
        if _lights(job) != (None, None) and os.path.realpath(job.recording) in real_paths
    ]
    if lit:
        batch.notes.append(f"{manifest} gives the lights of {len(lit)} of the {len(jobs)} recordings.")
    return jobs + lit


def _list_manifest(path: Path, batch: Batch) -> list[Job]:
    from preprocessing.datasets.manifest import read_manifest

    manifest = read_manifest(path, _NEEDED_COLUMNS)
    if not manifest.nights:
        manifest.check()
        raise InputError(f"{path} lists no nights. Add a row for each.")
    batch.faults += manifest.faults
    batch.notes += [note for note in manifest.notes if "subject" not in note]  # nothing is split by subject
    if any(night.scorers for night in manifest.nights):
        batch.notes.append(
            f"The hypnograms of {path.name} are not read. hypnolab evaluate scores a whole study."
        )
    return [
        Job(
            recording=find_header_file(night.recording),
            lights_off=night.lights_off,
            lights_on=night.lights_on,
        )
        for night in manifest.nights
        if night.recording
    ]


def _is_ours(file: Path) -> bool:
    """A study's table has a column `recording` too."""
    return file.match("study*.csv") and bool(list_saved_nights(file.parent))


def _is_scoring(file: Path) -> bool:
    """Annotations alone, or beside a slow signal that some writers add to fill the data records."""
    try:
        header = read_header(file)
    except InputError:
        return False  # so that it is reported in its turn
    is_slow = all(channel.rate_hz < MIN_EEG_RATE_HZ for channel in header.channels)
    return bool(header.annotation_channels) and is_slow


def _tell_apart(paths: Sequence[Path]) -> list[str]:
    from preprocessing.datasets.folder import name_nights

    whole_paths = [path.parent.resolve() / path.name for path in paths]
    return ["_".join(Path(name).parts) for name in name_nights(whole_paths)]


def _find_earlier_names(out: Path) -> dict[str, str]:
    """For the real path of each recording that has results in `out`, the name of their folder."""
    names: dict[str, str] = {}
    for folder in list_saved_nights(out) if out.is_dir() else ():
        with suppress(InputError, LookupError, TypeError):
            for place in list_places(read_summary(folder).get("source"), folder):
                if recording_stem(place) in folder.name:  # a folder that the user has renamed is put aside
                    names.setdefault(os.path.realpath(place), folder.name)
    return names
