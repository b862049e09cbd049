"""The one table of jobs, and how a command line or a folder finds its own."""

import importlib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxprony._jobs.contract import Job, Results
from jaxprony._store.names import MANIFEST

if TYPE_CHECKING:
    from jaxprony._store.folder import Folder

_FOLDERS = (
    "filters",
    "equalizers",
    "networks",
    "modes",
)
JOBS: list[Job] = [importlib.import_module(f"{__package__}.{name}.job").JOB for name in _FOLDERS]
CONFIGURABLE = [job for job in JOBS if job.command.has_configs]


def choose(jobs: Iterable[Job], values: Mapping[str, Any]) -> Job:
    """The first, unless the options' `values` ask for another."""
    usual, *others = jobs
    # A value of 0 is a choice too, if a mistaken one.
    asked = (job for job in others if str(values.get(job.chosen_by or "")) not in ("None", "False"))
    return next(asked, usual)


def job_of(manifest: Mapping[str, Any]) -> Job:
    if "job" not in manifest:  # Before release 0.3, only its settings told.
        return choose(CONFIGURABLE, manifest["settings"])
    for job in JOBS:
        if job.name == manifest["job"]:
            return job
    raise ValueError(f"its 'job' is {manifest['job']!r}, which is unknown: upgrade jaxprony")


def folder_at(path: str | os.PathLike[str]) -> "Folder":
    from jaxprony._store.folder import Folder  # This loads NumPy.

    return Folder(Path(path), lambda manifest: job_of(manifest).results_class().schema)


def results_at(path: str | os.PathLike[str]) -> Results:
    folder = folder_at(path)
    if not (folder.path / MANIFEST).is_file():
        for results in (job.results_class() for job in JOBS):
            if results.schema.older_manifest(folder.path):
                return results(folder)
    return job_of(folder.manifest).results_class()(folder)
