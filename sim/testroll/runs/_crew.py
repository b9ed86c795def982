"""Chooses the workers for each stage of a run, and keeps them from one stage to the next."""

import multiprocessing
import os
from collections.abc import Callable
from typing import Any

from testroll.runs._processes import Processes
from testroll.runs._workers import Inline, Workers

SECONDS_WORTH_WORKERS = 2.0


class Crew:
    def __init__(self, jobs: int | None, scheduler: Any, note: Callable[[str], None]) -> None:
        self._jobs, self._scheduler, self._note = jobs, scheduler, note
        self._workers: Workers = Inline()

    def workers(self, seconds: float) -> Workers:
        """With no number of jobs, as many of the cores as `seconds` of work can keep busy."""
        if self._scheduler is None:
            jobs = self._jobs or (
                min(allowed_cores(), int(seconds)) if seconds > SECONDS_WORTH_WORKERS else 1
            )
            if jobs > 1 and jobs > getattr(self._workers, "jobs", 1):
                self._workers.close()
                self._workers = Processes(jobs)
        elif isinstance(self._workers, Inline):
            from testroll.runs._cluster import Cluster

            self._workers = Cluster(self._scheduler, self._note)
        return self._workers

    def close(self) -> None:
        self._workers.close()


def allowed_cores() -> int:
    """The cores that the caller's own parallel code and the batch system leave to this run."""
    from joblib.parallel import cpu_count, get_active_backend

    backend, configured = get_active_backend()
    # A pool's worker is a daemon, and joblib gives its own workers a backend of threads. Either
    # way the cores are shared out already.
    if multiprocessing.current_process().daemon or getattr(backend, "uses_threads", False):
        return 1
    if configured and configured > 0:
        return configured
    cores = cpu_count()  # within the affinity mask, a container's quota and LOKY_MAX_CPU_COUNT
    if (granted := os.environ.get("SLURM_CPUS_PER_TASK", "")).isdecimal():
        cores = min(cores, int(granted))
    return max(1, cores + 1 + (configured or -1))  # -1 is all cores, and -2 all but one
