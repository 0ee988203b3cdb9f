"""Numba's compiler, made to optimise a kernel and to emit its machine code only once.

Numba does both for every function alone, and again within each of its callers. Here the functions
that a kernel calls are only tidied, and wait until it is whole.
"""

from typing import Any

import llvmlite.binding as llvm
from numba import config
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, Flags

# A subkernel of more blocks gains nothing from being copied into its callers.
_MOST_INLINED_BLOCKS = 50
# The loops of a kernel of more blocks are vectorised but not unrolled, which would take seconds.
_MOST_UNROLLED_BLOCKS = 1000
_DEFAULT_FLAGS = Flags().values()


class _Flags(Flags):
    __slots__ = ()

    def values(self) -> dict[str, Any]:
        """The same, but sooner. Each look-up of an operator's code compares these many times."""
        return _DEFAULT_FLAGS | self._values


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Moves variables to registers, and drops reference counting that cancels out."""
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.add_refprune_pass()
        passes.run(module, self._codegen._pass_builder())

    def _link_parts(self) -> None:
        """Links each `_Part` that it calls, however indirectly, once. Other libraries are left."""
        libraries = list(dict.fromkeys(self._linking_libraries))
        for library in libraries:
            if isinstance(library, _Part):
                self._final_module.link_in(library._final_module, preserve=True)
                callees = dict.fromkeys(library._linking_libraries)
                libraries += [own for own in callees if own not in libraries]
        self._linking_libraries: list[Any] = [own for own in libraries if type(own) is not _Part]


class _Part(_Library):
    """The code of a function that only compiled code calls: a subkernel, or one of numba's."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if len(function.blocks) > _MOST_INLINED_BLOCKS and __package__ in function.name:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def finalize(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = llvm.Linkage.weak_odr
        # Numba writes the address of the function's environment into a global, which has to exist.
        names = [own.name for own in self._final_module.global_variables if "NumbaEnv" in own.name]
        lines = [f'@"{name}" = common global i8* null' for name in names]
        stub = "\n".join([str(self._codegen._create_empty_module(self.name)), *lines])
        self._codegen._add_module(llvm.parse_assembly(stub))
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """For another program's function, which may come to share one of numba's with us."""
        self._link_parts()
        for library in self._linking_libraries:
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)
        self._linking_libraries = []
        return self._final_module


class _Whole(_Library):
    """The code of a kernel."""

    def finalize(self) -> None:
        self._link_parts()
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.weak_odr:
                function.linkage = llvm.Linkage.internal
        super().finalize()

    def _optimize_final_module(self) -> None:
        size = sum(1 for function in self._final_module.functions for _ in function.blocks)
        tuning = llvm.create_pipeline_tuning_options(speed_level=int(config.OPT))
        tuning.loop_vectorization = config.LOOP_VECTORIZE
        tuning.slp_vectorization = config.SLP_VECTORIZE
        tuning.loop_unrolling = size <= _MOST_UNROLLED_BLOCKS
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


class SubkernelCompiler(Compiler):
    """Numba's, with flags that compare sooner."""

    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self.state.flags = _Flags(self.state.flags)


class KernelCompiler(SubkernelCompiler):
    """Compiles a kernel as a `_Whole`, and all that it calls as `_Part`s."""

    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = _Whole(codegen, function.__qualname__)
        self.state.library.enable_object_caching()
        # This thread holds numba's lock, so whatever is compiled meanwhile is for this kernel.
        usual, codegen._library_class = codegen._library_class, _Part
        try:
            return super().compile_extra(function)
        finally:
            codegen._library_class = usual
