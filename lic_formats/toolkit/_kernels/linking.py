"""Turns an object file into a function in this process, with no linker installed.

llvmlite can do that anywhere, but importing it takes longer than decoding a photograph. So on
x86-64 Linux, where a kernel's object file needs only two kinds of fix-up, they are made here.
"""

import ctypes
import mmap
import struct
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

from lic_formats.toolkit._kernels.processors import architecture

ENTRY = "lic_kernel"
LINKS_ITSELF = sys.platform == "linux" and architecture() == "x86-64"

# The ELF specification, and its supplement for x86-64.
_SECTION, _SYMBOL, _RELOCATION = map(struct.Struct, ("<4xIQ8xQQIIQ8x", "<I2xHQ8x", "<QIIq"))
_SYMBOL_TABLE, _RELOCATIONS, _UNWINDING = 2, 4, 0x70000001
_WRITTEN, _IN_MEMORY = 1, 2
_ABSOLUTE_64, _RELATIVE_32, _CALL_32 = 1, 2, 4
#: ``jmp [rip]``, which the address to jump to follows.
_FAR_JUMP = b"\xff\x25\0\0\0\0"
_JUMP_BYTES = 16

#: Code stays for good, as a thread may be running it while the interpreter shuts down.
_keep: Any = ctypes.PYFUNCTYPE(None, ctypes.py_object)(("Py_IncRef", ctypes.pythonapi))


class LinkError(Exception):
    """The code needs what this process lacks, or the system forbids running it."""


class _Section(NamedTuple):
    kind: int
    flags: int
    start: int
    size: int
    names: int
    patched: int
    alignment: int

    def of(self, code: bytes) -> bytes:
        return code[self.start : self.start + self.size]


def link(code: bytes) -> int:
    """The address of the object file's function ENTRY."""
    try:
        return _link_elf(code) if LINKS_ITSELF else _link_with_llvm(code)
    except (OSError, RuntimeError) as error:
        raise LinkError(error) from error


def _link_elf(code: bytes) -> int:
    table, count = struct.unpack_from("<Q12xH", code, 0x28)
    sections = [_Section(*it) for it in _SECTION.iter_unpack(code[table:][: count * _SECTION.size])]
    symbols = list(_symbols(code, sections))
    image, starts = bytearray(), {}
    for number, section in enumerate(sections):
        if section.flags & _IN_MEMORY and section.kind != _UNWINDING and section.size:
            if section.flags & _WRITTEN and not _is_patched(number, sections):
                raise LinkError("the code has variables")
            image += bytes(-len(image) % max(section.alignment, 1))
            starts[number] = len(image)
            image += section.of(code)

    process, places = ctypes.CDLL(None, use_errno=True), []
    for name, section_number, offset in symbols:
        if section_number or not name:
            places.append(starts.get(section_number, 0) + offset)
        elif hasattr(process, name):  # The C library's, such as memset, may lie far away.
            places.append(len(image))
            image += (_FAR_JUMP + bytes(getattr(process, name))).ljust(_JUMP_BYTES, b"\0")
        else:
            raise LinkError(f"the code calls {name}")

    memory = mmap.mmap(-1, len(image), flags=mmap.MAP_PRIVATE)
    base = ctypes.addressof(ctypes.c_char.from_buffer(memory))
    for section in sections:
        if section.kind == _RELOCATIONS and section.patched in starts:
            for offset, kind, symbol, addend in _RELOCATION.iter_unpack(section.of(code)):
                at, meant = starts[section.patched] + offset, places[symbol] + addend
                if kind in (_RELATIVE_32, _CALL_32):
                    struct.pack_into("<i", image, at, meant - at)
                elif kind == _ABSOLUTE_64:
                    struct.pack_into("<Q", image, at, base + meant)
                else:
                    raise LinkError(f"the code has a relocation of type {kind}")
    memory[:] = image
    span = ctypes.c_void_p(base), ctypes.c_size_t(len(image))
    if process.mprotect(*span, mmap.PROT_READ | mmap.PROT_EXEC):
        raise LinkError(f"mprotect failed with error {ctypes.get_errno()}")
    _keep(memory)
    return base + places[[name for name, _, _ in symbols].index(ENTRY)]


def _symbols(code: bytes, sections: list[_Section]) -> Iterator[tuple[str, int, int]]:
    """Each symbol's name, its section (0 if it lies outside) and its place there."""
    table = next(it for it in sections if it.kind == _SYMBOL_TABLE)
    names = sections[table.names].of(code)
    for name, section, offset in _SYMBOL.iter_unpack(table.of(code)):
        yield names[name : names.index(0, name)].decode(), section, offset


def _is_patched(number: int, sections: list[_Section]) -> bool:
    """A constant that holds addresses is marked as written, for the linker's sake alone."""
    return any(it.kind == _RELOCATIONS and it.patched == number for it in sections)


def _link_with_llvm(code: bytes) -> int:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        jit=True
    )
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    if not (address := engine.get_function_address(ENTRY)):
        raise LinkError("the code has no entry")
    _keep(engine)
    return int(address)
