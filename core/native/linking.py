"""Halves the wait for the compiler, by making machine code for entries only.

Left alone, Numba optimises each kernel together with all that it calls, and builds it, once for each kind of caller.
Python never calls a kernel, so here it is only translated, once, and the entry that links it in does the rest.
These are Numba's inner methods: if a release renames them, compiling gets slower and stays right.
"""

from typing import Any, ClassVar

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Unbuilt(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        """Keep the code for linking. The engine gets only the variables by which Numba finds a function's globals."""
        self._finalized = True
        names = [each.name for each in self._get_module_for_linking().global_variables if "NumbaEnv" in each.name]
        self._final_module = binding.parse_assembly("".join(f'@"{name}" = common global i8* null\n' for name in names))
        super()._finalize_final_module()


class KernelCompiler(Compiler):
    _results: ClassVar[dict[Any, Any]] = {}

    def compile_extra(self, function: Any) -> Any:
        key = function, self.state.args
        if key not in self._results:
            self.state.library = _Unbuilt(self.state.targetctx.codegen(), function.__qualname__)
            self._results[key] = super().compile_extra(function)
        return self._results[key]._replace(metadata={})  # each caller writes its timings there
