"""Fills folders with the code that wheels ship. `hook` runs this module, and sends it a `Job`."""

import functools
import json
import os
import sys
from pathlib import Path
from typing import NamedTuple

from lic_formats import registry
from lic_formats.precompiling import platforms, status, workload
from lic_formats.settings import thread_count
from lic_formats.toolkit._kernels import lookup, processors, sources, store
from lic_formats.toolkit._kernels.kernel import Kernel
from lic_formats.toolkit._kernels.processors import Target

#: Each process holds half a gigabyte of compiler, and one task takes a quarter of all the time.
_MOST_PROCESSES = 4
_ordinary_code_for = lookup.code_for


class Job(NamedTuple):
    project: str
    #: Each of the project's source files, and the folder from which it is imported.
    files: dict[str, str]
    output: str
    platforms: list[str]

    def folders(self, source: str) -> dict[Target, str]:
        """Where each target's code of a source file goes. Nowhere, if it is another project's."""
        if source not in self.files:
            return {}
        installed = sources.precompiled_folder(sources.root_of(source))
        place = os.path.relpath(installed, self.files[source])
        return {
            target: os.path.join(self.output, tag, place)
            for tag, targets in self.targets().items()
            for target in targets
        }

    def targets(self) -> dict[str, list[Target]]:
        return _targets_by_tag(tuple(self.platforms))


class _Met(NamedTuple):
    """A kernel that a task has called, with one signature."""

    source: str
    package: str
    sources_digest: str
    file_names: dict[Target, str]


_targets_by_tag = functools.cache(platforms.targets_by_tag)


def build(job: Job) -> None:
    """Write each kernel's code for each target, and what `status` and `sources` read."""
    met: dict[str, list[_Met]] = {
        name: [] for name, it in registry.installed().items() if it.package == job.project
    }
    if not met:
        sys.exit(f"{job.project} has no format in the entry-point group lic_formats")
    for tag in job.targets():
        os.makedirs(os.path.join(job.output, tag))
    work = functools.partial(_built_for, job)
    processes = min(thread_count(None), _MOST_PROCESSES)
    for name, kernels in workload.in_processes(work, workload.tasks(list(met)), processes):
        met[name] += kernels
    _write_indexes(job, met)
    for source in {it.source for kernels in met.values() for it in kernels}:
        root = sources.root_of(source)
        for folder in set(job.folders(source).values()):
            Path(folder, sources.record_name(root)).write_text(sources.tree_digest(root))


def _write_indexes(job: Job, met: dict[str, list[_Met]]) -> None:
    indexes: dict[tuple[str, str], status.Index] = {}
    for name, kernels in met.items():
        for target, folder in job.folders(status.home(name)).items():
            index = indexes.setdefault((folder, lookup.index_name(target)), {})
            rows = {(it.package, it.sources_digest, it.file_names[target]) for it in kernels}
            index[name] = sorted(rows)
    for (folder, file_name), index in indexes.items():
        store.write(folder, file_name, json.dumps(index).encode())


def _built_for(job: Job, task: workload.Task) -> tuple[str, list[_Met]]:
    """Run a task, on the very code that is shipped if this machine can."""
    requests = []

    def code_for(request: lookup.Request) -> bytes:
        if request.kernel_store is None:
            print(f"{request.function} is not at the top level of a module", file=sys.stderr)
            return _ordinary_code_for(request)
        requests.append(request)
        folders = job.folders(request.kernel_store.source)
        return _shipped(request, folders) if folders else _ordinary_code_for(request)

    lookup.code_for = code_for
    Kernel.falls_back = False
    workload.exercise(task)
    for request in requests:  # The next task is to name its kernels too, if it shares these.
        request.function.__globals__[request.function.__name__].forget()
    return task.format, [_met(job, request) for request in requests]


def _shipped(request: lookup.Request, folders: dict[Target, str]) -> bytes:
    """Lower a kernel once for all targets, unless the cache has it from another task or build."""
    assert request.kernel_store
    runnable = processors.runnable()
    running = next((it for it in runnable if it in folders), runnable[0])
    names = {target: request.file_name(target) for target in (running, *folders)}
    found = {it: code for it in names if (code := request.kernel_store.cached(names[it]))}
    if missing := [it for it in names if it not in found]:
        for target, content in zip(missing, lookup.compiled(request, missing), strict=True):
            request.kernel_store.cache(names[target], content)
            found[target] = content
    for target, folder in folders.items():
        store.write(folder, names[target], found[target])
    if found[running] == lookup.DISPATCHED:
        print(f"{request.kernel_store.name} needs numba wherever it runs", file=sys.stderr)
    return found[running]


def _met(job: Job, request: lookup.Request) -> _Met:
    assert request.kernel_store
    parts = request.function.__module__.split(".")
    package = ".".join(parts[: parts.index(Path(request.kernel_store.root).stem) + 1])
    names = {it: request.file_name(it) for targets in job.targets().values() for it in targets}
    return _Met(request.kernel_store.source, package, request.kernel_store.sources, names)


if __name__ == "__main__":
    build(Job(**json.load(sys.stdin)))
