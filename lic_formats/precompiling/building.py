"""Fills a folder with the code that a wheel ships: ``python -m`` this module, and the folder."""

import functools
import json
import sys

from lic_formats import registry
from lic_formats.precompiling import workload
from lic_formats.settings import thread_count
from lic_formats.toolkit._kernels import lookup, processors, store
from lic_formats.toolkit._kernels.kernel import Kernel

#: Each process holds half a gigabyte of compiler, and one task takes a quarter of all the time.
_MOST_PROCESSES = 4


def build(folder: str, formats: list[str]) -> None:
    """Write each kernel's code for each target, and for each target an index of it by format."""
    targets = processors.shipped()
    indexes: list[dict[str, set[str]]] = [{name: set() for name in formats} for _ in targets]
    work = functools.partial(_built_for, folder)
    processes = min(thread_count(None), _MOST_PROCESSES)
    for name, rows in workload.in_processes(work, workload.tasks(formats), processes):
        for row in rows:
            for index, file_name in zip(indexes, row, strict=True):
                index[name].add(file_name)
    for target, index in zip(targets, indexes, strict=True):
        content = json.dumps({name: sorted(files) for name, files in index.items()})
        store.write(folder, lookup.index_name(target), content.encode())


def _built_for(folder: str, task: workload.Task) -> tuple[str, list[list[str]]]:
    """Run a task on the very code that is shipped. Name the files of each kernel that it met."""
    targets, requests = processors.shipped(), []

    def code_for(request: lookup.Request) -> bytes:
        assert request.kernel_store, f"{request.function} is not at the top level of a module"
        requests.append(request)
        names = list(map(request.file_name, targets))
        found = [store.read(folder, name) or request.kernel_store.cached(name) for name in names]
        contents = [it for it in found if it] if all(found) else lookup.compiled(request, targets)
        for name, content in zip(names, contents, strict=True):
            store.write(folder, name, content)
        return contents[0]

    lookup.code_for = code_for
    Kernel.falls_back = False
    workload.exercise(task)
    for request in requests:  # The next task is to name its kernels too, if it shares these.
        request.function.__globals__[request.function.__name__].forget()
    return task.format, [list(map(request.file_name, targets)) for request in requests]


if __name__ == "__main__":
    build(sys.argv[1], [name for name, it in registry.installed().items() if it.is_ours])
