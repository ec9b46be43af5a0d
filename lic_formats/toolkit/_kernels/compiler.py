"""Compiles a kernel to object files that need neither numba nor the interpreter.

numba types the source and lowers it to LLVM's language. Left alone it would then optimise every
helper, and make machine code for it, once by itself and again in each of its callers. Here that is
done once, for the whole kernel and each target.
"""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
from llvmlite import binding
from numba.core.cgutils import normalize_ir_text
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

from lic_formats.toolkit._kernels import deferred, float_control
from lic_formats.toolkit._kernels.arguments import UnpassableError
from lic_formats.toolkit._kernels.entry import entry_module, result_layout
from lic_formats.toolkit._kernels.linking import ENTRY, LINKED_HERE
from lic_formats.toolkit._kernels.processors import HOST, Target

OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

#: Functions that LLVM turns into instructions, or into calls that every C library answers.
_BUILT_IN = re.compile(r"sqrtf?$|llvm\.(?!pow|exp[.12]|log|a?sin|a?cos|a?tan|ldexp|frexp)")
#: How numba names a global that holds an address in this process.
_ADDRESS = "numba.dynamic.globals"
_NO_OVERFLOW = re.compile(r"( = (?:add|sub|mul)) nsw\b")


class _WrappingLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Makes signed sums wrap around, as a hash needs.

    numba tells LLVM that they never overflow. Where one does, the result then depends on how the
    code was optimised, and a file written by one build may not open in another.
    """

    wraps = False

    def add_ir_module(self, module: Any) -> None:
        self.wraps = True
        text = _NO_OVERFLOW.sub(r"\1", normalize_ir_text(str(module)))
        self.add_llvm_module(binding.parse_assembly(text))


class _TextLibrary(_WrappingLibrary):
    """Stays as text for its callers to take in, unless it needs the interpreter, as to `print`."""

    _is_text = False

    @property
    def codegen(self) -> Any:
        return self if self._is_text else self._codegen

    def set_env(self, *_: Any) -> None:
        """In place of the code generator's, which would look for machine code."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        names = (it.name for it in self._final_module.functions if it.is_declaration)
        self._is_text = not any(name.startswith(("Py", "numba_gil")) for name in names)
        if not self._is_text:
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if self._is_text:
            self._finalized = True
        else:
            super()._finalize_final_module()


class Pipeline(Compiler):  # type: ignore[misc]
    """For a function that numba's dispatcher is to run."""

    library = _WrappingLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        compiled = super().compile_extra(function)
        if not compiled.library.wraps:
            raise RuntimeError("numba has compiled without our library, so sums may not wrap")
        return compiled


class _TextPipeline(Pipeline):
    library = _TextLibrary


class Lowered(NamedTuple):
    """A kernel for one signature, before any processor is chosen."""

    bitcode: bytes
    result: str


def register_helper(function: Callable[..., Any], inline: bool) -> None:
    register_jitable(forceinline=inline, pipeline_class=_TextPipeline, **OPTIONS)(function)


def lower(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Lowered:
    deferred.release()
    with global_compiler_lock, deferred.jit_enabled():
        kinds = tuple(map(numba.typeof, arguments))
        options = {"no_cpython_wrapper": True, "pipeline_class": _TextPipeline, **OPTIONS}
        dispatcher = numba.njit(**options)(function)
        dispatcher.compile(kinds)
        compiled = dispatcher.overloads[kinds]
        result = result_layout(compiled.signature.return_type)
        module = binding.parse_assembly(str(entry_module(compiled)))
        module.link_in(compiled.library._final_module, preserve=True)
        for symbol in (*module.functions, *module.global_variables):
            if not symbol.is_declaration and not symbol.name.startswith((ENTRY, _ADDRESS)):
                symbol.linkage = "internal"
        return Lowered(module.as_bitcode(), result)


def emit(lowered: Lowered, target: Target) -> bytes:
    """The result's layout, a line break and an object file."""
    with global_compiler_lock:
        machine = _machine(target)
        module = binding.parse_bitcode(lowered.bitcode)
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        _add_float_control(module, machine.triple)
        _optimise(module, machine, target.optimisation)
        for symbol in (*module.functions, *module.global_variables):
            is_foreign = symbol.is_declaration and not _BUILT_IN.match(symbol.name)
            if is_foreign or symbol.name.startswith(_ADDRESS):
                raise UnpassableError(symbol.name)
        return f"{lowered.result}\n".encode() + bytes(machine.emit_object(module))


def _add_float_control(module: Any, triple: str) -> None:
    control = binding.parse_assembly(float_control.definitions(triple))
    control.triple, control.data_layout = module.triple, module.data_layout
    module.link_in(control)
    for name in float_control.ENTER, float_control.LEAVE:
        module.get_function(name).linkage = "internal"


def _machine(target: Target) -> Any:
    """Every platform with a triple lays out numbers, pointers and structures alike."""
    triple = target.platform.triple
    linking: dict[str, str | bool]
    if target.platform in LINKED_HERE:
        linking = {"reloc": "pic", "codemodel": "small"}
    else:  # As numba has it. "jitdefault" means "large", and on a Windows host ELF as well.
        linking = {
            "reloc": "default",
            "codemodel": "large" if triple else "jitdefault",
            "jit": True,
        }
    if target.platform != HOST:
        binding.initialize_all_targets()
        binding.initialize_all_asmprinters()
    return binding.Target.from_triple(triple or binding.get_process_triple()).create_target_machine(
        target.processor, target.features, opt=target.optimisation, **linking
    )


def _optimise(module: Any, machine: Any, level: int) -> None:
    tuning = binding.create_pipeline_tuning_options(speed_level=level)
    tuning.loop_vectorization = True
    builder = binding.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
