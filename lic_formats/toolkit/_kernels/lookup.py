"""Where a kernel's code comes from: the install, else the cache, else the compiler."""

import os
from collections.abc import Callable
from typing import Any, NamedTuple

from lic_formats.toolkit._kernels import processors, sources, store
from lic_formats.toolkit._kernels.arguments import UnpassableError
from lic_formats.toolkit._kernels.processors import Target

#: Kept in place of code, for a kernel that only numba's dispatcher can run.
DISPATCHED = b"dispatched"

DAMAGED = "its precompiled code is damaged; reinstall its package"
STALE = "its source has changed since it was precompiled"

_compilations = 0
#: Whether this process has yet to say why it waits.
owes_notice = True


class Request(NamedTuple):
    """A kernel, and the arguments that it is wanted for."""

    function: Callable[..., Any]
    kernel_store: store.KernelStore | None
    signature: str
    arguments: tuple[Any, ...]

    def file_name(self, target: Target) -> str:
        assert self.kernel_store
        return self.kernel_store.file_name(self.signature, target)


def compilations() -> int:
    """How many kernels this process has had to compile."""
    return _compilations


def code_for(request: Request) -> bytes:
    """Code that this processor can run. A wheel's build puts its own function in this place."""
    if request.kernel_store:
        targets = processors.runnable()
        for target in targets:
            if content := store.read(request.kernel_store.precompiled, request.file_name(target)):
                return content
        if content := request.kernel_store.cached(request.file_name(targets[0])):
            return content
    return _compile_and_keep(request)


def compiled(request: Request, targets: list[Target]) -> list[bytes]:
    global _compilations
    from lic_formats.toolkit._kernels import compiler

    _compilations += 1
    try:
        lowered = compiler.lower(request.function, request.arguments)
        return [compiler.emit(lowered, target) for target in targets]
    except UnpassableError:
        return [DISPATCHED] * len(targets)


def _compile_and_keep(request: Request) -> bytes:
    from numba.core.compiler_lock import global_compiler_lock

    with global_compiler_lock:
        # Asked anew: numba may have settings of its own, and another thread may have been first.
        target = processors.runnable()[0]
        if request.kernel_store is None:
            return compiled(request, [target])[0]
        if content := request.kernel_store.cached(request.file_name(target)):
            return content
        _give_notice(request, request.kernel_store)
        (content,) = compiled(request, [target])
        request.kernel_store.cache(request.file_name(target), content)
        return content


def _give_notice(request: Request, kernel_store: store.KernelStore) -> None:
    global owes_notice
    import logging

    if owes_notice:
        owes_notice = False
        logging.getLogger("lic_formats").warning(
            "lic-formats: compiling %s, which takes some seconds and is then cached: %s",
            kernel_store.name.partition(".")[0],
            _reason(request, kernel_store),
        )


def _reason(request: Request, kernel_store: store.KernelStore) -> str:
    folder, targets = kernel_store.precompiled, processors.runnable()
    if hindrance := hindered(folder, targets):
        return hindrance
    if any(sources.exists(os.path.join(folder, request.file_name(it))) for it in targets):
        return DAMAGED
    if kernel_store.outdated(folder):
        return STALE
    return "the install brought no code for this kernel and these arguments"


def hindered(folder: str, targets: list[Target]) -> str | None:
    """Why none of the code in a package's precompiled folder can serve, if that is so."""
    if not sources.exists(folder):
        return "its package has no precompiled code, as an editable install has not"
    if not any(sources.exists(os.path.join(folder, index_name(it))) for it in targets):
        if targets[0] != Target(targets[0].processor) or os.environ.get("NUMBA_CPU_NAME"):
            return "the NUMBA_ settings ask for other code than was precompiled"
        return f"the precompiled code is for other processors than this {targets[0].processor}"
    return None


def index_name(target: Target) -> str:
    """The file that lists, for each format, what a wheel has for a target."""
    return "-".join(map(str, (*target.platform, *target[:-1]))) + ".index"
