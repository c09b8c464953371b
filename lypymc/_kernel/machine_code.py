"""Compile the kernel to machine code once, keep it on disk, and load it without Numba.

Importing Numba takes longer than sampling the paper's model, so it is needed only when no
cached code exists for this source, compiler and processor.
"""

import hashlib
import threading
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from llvmlite import binding

from lypymc._errors import InputError
from lypymc._files import cache_folder, make_folder, replacing

_SOURCES = ("kernel.py", "lanes.py", "machine.py", "plan.py", "program.py", "tape.py")
SOURCE_HASH = hashlib.sha256(
    b"".join(Path(__file__).with_name(name).read_bytes() for name in _SOURCES)
).hexdigest()[:16]
_LOCK = threading.Lock()


def symbol(name: str) -> str:
    return f"lypymc_{name}_{SOURCE_HASH}"


@cache
def _processor() -> tuple[str, str]:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        return binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    except RuntimeError:  # Not every system lists its features.
        return binding.get_host_cpu_name(), ""


def target_machine() -> Any:
    name, features = _processor()
    target = binding.Target.from_triple(binding.get_process_triple())
    # The same models of code and relocation as Numba's own.
    reloc = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(name, features, 3, reloc, "jitdefault", jit=True)


def compile_module() -> Any:
    """The LLVM module with every entry point under its `symbol`."""
    from numba import cfunc

    from lypymc._core import tape

    module = binding.parse_assembly("")
    module.triple = binding.get_process_triple()
    module.data_layout = str(target_machine().target_data)
    for name, (function, signature) in tape.ENTRY_POINTS.items():
        compiled = cfunc(signature, error_model="numpy", _nrt=False)(function)
        binding.add_symbol(symbol(name), compiled.address)
        part = binding.parse_assembly(compiled.inspect_llvm())
        part.get_function(compiled.native_name).name = symbol(name)
        module.link_in(part)
    # Numba wraps each entry point in a handler for exceptions, which this code never raises.
    handlers = [
        f.name for f in module.functions if f.is_declaration and f.name.startswith("numba_")
    ]
    for name in handlers:
        module.get_function(name).name = symbol(name)
    traps = "".join(
        f"define void @{symbol(name)}() {{ call void @llvm.trap() unreachable }}\n"
        for name in handlers
    )
    module.link_in(binding.parse_assembly(f"declare void @llvm.trap()\n{traps}"))
    return module


def _object_code() -> bytes:
    key = repr(
        (
            SOURCE_HASH,
            version("numba"),
            version("llvmlite"),
            binding.get_process_triple(),
            _processor(),
        )
    )
    path = cache_folder() / f"kernel-{hashlib.sha256(key.encode()).hexdigest()[:24]}.o"
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return stored[32:]
    code = target_machine().emit_object(compile_module())
    # Without a writable cache, the next process compiles again.
    with suppress(InputError, OSError):
        make_folder(path.parent)
        with replacing(path) as scratch:
            scratch.write_bytes(hashlib.sha256(code).digest() + code)
    return code


@cache
def _engine() -> Any:
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(_object_code()))
    engine.finalize_object()
    return engine


@cache
def address(name: str) -> int:
    """Where an entry point lies. Other Numba code can then call it by its `symbol`."""
    with _LOCK:
        found = _engine().get_function_address(symbol(name))
        binding.add_symbol(symbol(name), found)
    return found
