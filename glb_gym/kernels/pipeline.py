"""numba's compiler, less the work that it repeats.

numba runs LLVM's whole optimiser on each function, and then twice more on the linked module. Here
each function is only tidied, and a kernel is optimised once, after all that it calls is linked in.
"""

import gc
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen, compiler


class _Tidying(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        passes = llvm.create_new_module_pass_manager()
        if not hasattr(passes, "add_sroa_pass"):  # llvmlite 0.44
            return super()._optimize_functions(module)
        module.data_layout = self._codegen._data_layout
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        return passes.run(module, self._codegen._pass_builder())


class LinkOnly(_Tidying):
    """The code of an inline function, of which no machine code is made."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _OptimizedOnce(_Tidying):
    def _optimize_final_module(self) -> None:
        made = self._codegen._module_pass_manager()
        if not isinstance(made, tuple):  # numba 0.61
            return super()._optimize_final_module()
        passes, builder = made
        return passes.run(self._final_module, builder)


class KernelCompiler(compiler.Compiler):
    """Compiles a kernel, with the garbage collector paused to save its scans."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _OptimizedOnce(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()
