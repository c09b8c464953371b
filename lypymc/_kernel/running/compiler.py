"""Compile the entry points with Numba, into one LLVM module that needs nothing of Numba."""

from llvmlite import binding
from numba import cfunc

from lypymc._kernel import symbol
from lypymc._kernel.running.prior_autodiff import ENTRY_POINTS


def compile_module(machine: binding.TargetMachine) -> binding.ModuleRef:
    """Build the LLVM module that has every entry point under its `symbol`."""
    module = binding.parse_assembly("")
    module.triple = binding.get_process_triple()
    module.data_layout = str(machine.target_data)
    for name, (function, signature) in ENTRY_POINTS.items():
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
