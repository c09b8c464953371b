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


def _object_code() -> bytes:
    key = repr(
        (
            SOURCE_HASH,
            version("numba"),
            version("llvmlite"),
            binding.get_process_triple(),
            _processor(),
            # Numba reads its settings, such as NUMBA_OPT, from these two places.
            sorted(
                s for s in os.environ.items() if s[0].startswith("NUMBA_") and s[0] not in _IDLE
            ),
            Path(_SETTINGS).read_bytes() if Path(_SETTINGS).is_file() else b"",
        )
    )
    path = cache_folder() / f"kernel-{hashlib.sha256(key.encode()).hexdigest()[:24]}.o"
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return stored[32:]
    from lypymc._kernel.running import compiler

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
    """Where an entry point lies. Other Numba code can then call it by its `symbol`."""
    with _LOCK:
        found = _engine().get_function_address(symbol(name))
        binding.add_symbol(symbol(name), found)
    return found
