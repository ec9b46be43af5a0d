"""Turns an object file into a function in this process, with no linker installed.

llvmlite can do that anywhere, but importing it takes longer than decoding a photograph. So on
x86-64 Linux and Windows, where a kernel's object file needs only two kinds of fix-up, they are made
here. Either way, no memory is ever writable and executable at once.
"""

import contextlib
import ctypes
import functools
import mmap
import struct
import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from lic_formats.toolkit._kernels.processors import HOST, Platform

ENTRY = "lic_kernel"
LINKED_HERE = {Platform("linux", "x86-64"), Platform("win32", "x86-64")}

# The ELF specification, and its supplement for x86-64.
_SECTION, _SYMBOL, _RELOCATION = map(struct.Struct, ("<4xIQ8xQQIIQ8x", "<I2xHQ8x", "<QIIq"))
_SYMBOL_TABLE, _RELOCATIONS, _UNWINDING = 2, 4, 0x70000001
_WRITTEN, _IN_MEMORY = 1, 2
_ABSOLUTE_64, _RELATIVE_32, _CALL_32 = 1, 2, 4
#: ``jmp [rip]``, which the address to jump to follows.
_FAR_JUMP = b"\xff\x25\0\0\0\0"
_JUMP_BYTES = 16
_ELF_64, _MACH_O_64 = b"\x7fELF\2\1", b"\xcf\xfa\xed\xfe"
# Apple's <mach-o/loader.h> and <mach-o/nlist.h>.
_MACH_O_HEADER_BYTES, _MACH_O_SYMBOL_TABLE, _MACH_O_UNDEFINED = 32, 2, 1
_MACH_O_SYMBOL = struct.Struct("<IB11x")
# Windows's <winnt.h>.
_COMMIT_AND_RESERVE, _READ_WRITE, _EXECUTE_READ = 0x3000, 0x04, 0x20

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
        return _link_elf(code) if HOST in LINKED_HERE else _link_with_llvm(code)
    except LinkError:
        raise
    except Exception as error:  # Such as a later llvmlite's, that has another interface.
        raise LinkError(f"{type(error).__name__}: {error}") from error


def imports(code: bytes) -> list[str]:
    """The functions that an object file takes from the process, by their names in C."""
    if code.startswith(_ELF_64):
        return [
            name for name, section, _ in _symbols(code, _sections(code)) if name and not section
        ]
    if code.startswith(_MACH_O_64):
        return [name.removeprefix("_") for name in _mach_o_imports(code)]
    return []


def _link_elf(code: bytes) -> int:
    sections = _sections(code)
    symbols = list(_symbols(code, sections))
    image, starts = bytearray(), {}
    for number, section in enumerate(sections):
        if section.flags & _IN_MEMORY and section.kind != _UNWINDING and section.size:
            if section.flags & _WRITTEN and not _is_patched(number, sections):
                raise LinkError("the code has variables")
            image += bytes(-len(image) % max(section.alignment, 1))
            starts[number] = len(image)
            image += section.of(code)

    places = []
    for name, section_number, offset in symbols:
        if section_number or not name:
            places.append(starts.get(section_number, 0) + offset)
        else:  # The C library's, such as memset, may lie far away.
            places.append(len(image))
            image += (_FAR_JUMP + bytes(_c_function(name))).ljust(_JUMP_BYTES, b"\0")

    base, make_executable = _allocate(len(image))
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
    ctypes.memmove(base, bytes(image), len(image))
    make_executable()
    return base + places[[name for name, _, _ in symbols].index(ENTRY)]


if sys.platform == "win32":

    @functools.cache
    def _libraries() -> list[ctypes.CDLL]:
        """The C library, and the one with ``__chkstk``, which a large stack frame calls."""
        return [
            ctypes.CDLL(name, use_last_error=True) for name in ("ucrtbase", "ntdll", "kernel32")
        ]

    def _allocate(size: int) -> tuple[int, Callable[[], None]]:
        """Writable memory that is never freed, and the function that makes it executable."""
        allocate, length = _c_function("VirtualAlloc"), ctypes.c_size_t(size)
        allocate.restype = ctypes.c_void_p
        if not (base := allocate(None, length, _COMMIT_AND_RESERVE, _READ_WRITE)):
            raise ctypes.WinError(ctypes.get_last_error())

        def make_executable() -> None:
            span, before = (ctypes.c_void_p(base), length), ctypes.c_uint32()
            if not _c_function("VirtualProtect")(*span, _EXECUTE_READ, ctypes.byref(before)):
                raise ctypes.WinError(ctypes.get_last_error())
            this_process = ctypes.c_void_p(-1)
            _c_function("FlushInstructionCache")(this_process, *span)

        return base, make_executable

else:

    @functools.cache
    def _libraries() -> list[ctypes.CDLL]:
        return [ctypes.CDLL(None, use_errno=True)]

    def _allocate(size: int) -> tuple[int, Callable[[], None]]:
        memory = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)
        base = ctypes.addressof(ctypes.c_char.from_buffer(memory))

        def make_executable() -> None:
            span = ctypes.c_void_p(base), ctypes.c_size_t(size)
            if _c_function("mprotect")(*span, mmap.PROT_READ | mmap.PROT_EXEC):
                raise LinkError(f"mprotect failed with error {ctypes.get_errno()}")
            _keep(memory)

        return base, make_executable


def _c_function(name: str) -> Any:
    for library in _libraries():
        with contextlib.suppress(AttributeError):
            return library[name]
    raise LinkError(f"the code calls {name}, which this process lacks")


def _sections(code: bytes) -> list[_Section]:
    table, count = struct.unpack_from("<Q12xH", code, 0x28)
    return [_Section(*it) for it in _SECTION.iter_unpack(code[table:][: count * _SECTION.size])]


def _symbols(code: bytes, sections: list[_Section]) -> Iterator[tuple[str, int, int]]:
    """Each symbol's name, its section (0 if it lies outside) and its place there."""
    table = next(it for it in sections if it.kind == _SYMBOL_TABLE)
    names = sections[table.names].of(code)
    for name, section, offset in _SYMBOL.iter_unpack(table.of(code)):
        yield names[name : names.index(0, name)].decode(), section, offset


def _is_patched(number: int, sections: list[_Section]) -> bool:
    """A constant that holds addresses is marked as written, for the linker's sake alone."""
    return any(it.kind == _RELOCATIONS and it.patched == number for it in sections)


def _mach_o_imports(code: bytes) -> Iterator[str]:
    at = _MACH_O_HEADER_BYTES
    while (command := struct.unpack_from("<6I", code, at))[0] != _MACH_O_SYMBOL_TABLE:
        at += command[1]
    _, _, table, count, names, _ = command
    for name, kind in _MACH_O_SYMBOL.iter_unpack(code[table:][: count * _MACH_O_SYMBOL.size]):
        if kind == _MACH_O_UNDEFINED:
            yield code[names + name : code.index(0, names + name)].decode()


def _link_with_llvm(code: bytes) -> int:
    from llvmlite import binding

    # LLVM would end the process for a function that is missing, and not notice forbidden memory.
    for name in imports(code):
        _c_function(name)
    binding.check_jit_execution()
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    triple = HOST.triple or binding.get_process_triple()
    machine = binding.Target.from_triple(triple).create_target_machine(jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    if not (address := engine.get_function_address(ENTRY)):
        raise LinkError("the code has no entry")
    _keep(engine)
    return int(address)
