"""Inline functions that cost little to compile.

numba optimises every function and makes machine code of it, and then does so again within each
caller. An inline function is only translated here, and its kernel is optimised once, as a whole.
"""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from numba.core import compiler, types
from numba.core.registry import cpu_target
from numba.core.types.misc import unliteral
from numba.core.typing import templates

from glb_gym.kernels.declarations import variant
from glb_gym.kernels.pipeline import LinkOnly

Builder = Callable[..., tuple[Any, Callable[..., Any]]]
"""Takes numba's types of the arguments. Returns the result's type, and what generates the code."""


def declare(function: Callable[..., Any], build: Builder | None) -> None:
    """Let compiled code call `function`. `build` generates other code in place of its body."""
    parameters = inspect.signature(function)

    def define(context: Any, *arguments: Any, **keywords: Any) -> Any:
        kinds = tuple(map(unliteral, parameters.bind(*arguments, **keywords).args))
        if kinds not in built:
            built[kinds] = (build or partial(_translate, function))(*kinds)
        result, generate = built[kinds]
        return result(*kinds), generate

    built: dict[tuple[Any, ...], Any] = {}
    first = inspect.Parameter("typing_context", inspect.Parameter.POSITIONAL_ONLY)
    define.__signature__ = inspect.Signature([first, *parameters.parameters.values()])  # type: ignore[attr-defined]
    template = templates.make_intrinsic_template(function, define, function.__name__, kwargs={})
    templates.infer(template)
    templates.infer_global(function, types.Function(template))


def _translate(function: Callable[..., Any], *kinds: Any) -> tuple[Any, Callable[..., Any]]:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.forceinline = True
    flags.nrt, flags.error_model = False, "numpy"
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = LinkOnly(target.codegen(), function.__name__)
    body = variant(function, kinds)
    compiled = compiler.compile_extra(typing, target, body, kinds, None, flags, {}, library)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        context.add_linking_libs([compiled.library])
        return context.call_internal(builder, compiled.fndesc, compiled.signature, arguments)

    return compiled.signature.return_type, generate
