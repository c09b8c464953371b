"""Keep the kernel's machine code on disk, and load it without Numba.

Importing Numba takes longer than sampling the paper's model, so it is needed only when no
cached code exists for this source, compiler and processor.
"""

import hashlib
import os
import threading
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

from llvmlite import binding

from lypymc._errors import InputError
from lypymc._files import cache_folder, make_folder, replacing
from lypymc._kernel import SOURCE_HASH, symbol

_LOCK = threading.Lock()
_SETTINGS = ".numba_config.yaml"
# Settings that do not change the code.
_IDLE = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS", "NUMBA_THREADING_LAYER")


@cache
def _processor() -> tuple[str, str]:
    """Give the name of this processor, and its features."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        return binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    except RuntimeError:  # Not every system lists its features.
        return binding.get_host_cpu_name(), ""


def target_machine() -> binding.TargetMachine:
    name, features = _processor()
    target = binding.Target.from_triple(binding.get_process_triple())
    # The same models of code and relocation as Numba's own.
    reloc = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(name, features, 3, reloc, "jitdefault", jit=True)


def _cache_path() -> Path:
    """Name the file for the machine code after everything that could change that code."""
    # Numba reads its settings, such as NUMBA_OPT, from these two places.
    variables = {name: text for name, text in os.environ.items() if name.startswith("NUMBA_")}
    settings_file = Path(_SETTINGS)
    key = (
        SOURCE_HASH,
        version("numba"),
        version("llvmlite"),
        binding.get_process_triple(),
        _processor(),
        sorted(item for item in variables.items() if item[0] not in _IDLE),
        settings_file.read_bytes() if settings_file.is_file() else b"",
    )
    return cache_folder() / f"kernel-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}.o"


def _object_code() -> bytes:
    """Read the machine code from the cache, or compile it. The file starts with its checksum."""
    path = _cache_path()
    with suppress(OSError):
        stored = path.read_bytes()
        checksum, code = stored[:32], stored[32:]
        if hashlib.sha256(code).digest() == checksum:
            return code
    from lypymc._kernel.running import compiler  # This imports Numba.

    code = target_machine().emit_object(compiler.compile_module(target_machine()))
    # Without a writable cache, the next process compiles again.
    with suppress(InputError, OSError):
        make_folder(path.parent)
        with replacing(path) as scratch:
            scratch.write_bytes(hashlib.sha256(code).digest() + code)
    return code


@cache
def _engine() -> binding.ExecutionEngine:
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(_object_code()))
    engine.finalize_object()
    return engine


@cache
def address(name: str) -> int:
    """Find where an entry point lies. Other Numba code can then call it by its `symbol`."""
    with _LOCK:
        entry_point = _engine().get_function_address(symbol(name))
        binding.add_symbol(symbol(name), entry_point)
    return entry_point
