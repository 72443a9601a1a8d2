"""Compiles a module's kernels: `python -m dsisd.compiled.compiler MODULE` writes their machine code to its output.

It has a process of its own, so that Numba's memory and settings never meet those of a service or a user's program.
"""

import marshal
import sys
from importlib import import_module
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, register_jitable
from numba.np.arrayobj import populate_array

from dsisd.compiled import access, machine  # noqa: F401, since importing `access` teaches it to Numba
from dsisd.compiled.calling import HELPERS, KERNELS, Kernel
from dsisd.compiled.lanes import ALIGNMENT
from dsisd.compiled.signature import Argument, Signature
from dsisd.compiled.vectors import LanesType

# Sums may be reordered, which lets loops use vector instructions. With no runtime, no references are counted.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "_nrt": False}
_INLINED = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_WORD = ir.IntType(64)


def compile_module(name: str) -> machine.Code:
    import_module(name)
    llvm.set_option("", "-unroll-runtime=false")  # most loops are too short to gain by it
    for helper in HELPERS:
        register_jitable(**_INLINED)(helper)
    return {kernel.label(each): _compile(kernel, each) for kernel in KERNELS[name] for each in kernel.signatures}


def _compile(kernel: Kernel, signature: Signature) -> tuple[str, bytes]:
    """The entry takes one table of words, and is called as Numba calls its own functions."""
    inner, unpack = numba.njit(**_INLINED)(kernel.function), _unpacker(signature.arguments)
    table = (types.CPointer(types.int64),)
    entry = numba.njit([table], **_INLINED)(lambda words: inner(*unpack(words)))
    name, module = entry.overloads[table].fndesc.mangled_name, llvm.parse_assembly(entry.inspect_llvm(table))
    for symbol in (*module.functions, *module.global_variables):
        if not symbol.is_declaration and symbol.name != name:
            symbol.linkage = "internal"
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization = tuning.loop_interleaving = kernel.long_loops
    passes = llvm.create_pass_builder(machine.target(), tuning)
    passes.getModulePassManager().run(module, passes)
    for symbol in (*module.functions, *module.global_variables):
        if symbol.is_declaration and not machine.ALWAYS_THERE.fullmatch(symbol.name):
            raise TypeError(f"the kernel {kernel.function.__name__} needs {symbol.name}, and so cannot be stored")
    return name, machine.target().emit_object(module)


def _type(argument: Argument) -> Any:
    element = numba.from_dtype(argument.dtype)
    if not argument.axes:
        return element
    return types.Array(LanesType.of(element) if argument.is_scratch else element, argument.axes, "C")


def _unpacker(arguments: list[Argument]) -> Any:
    kinds = types.Tuple([_type(each) for each in arguments])

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        values = []
        for at, (argument, kind) in enumerate(zip(arguments, kinds, strict=True)):
            word = builder.load(builder.gep(given[0], [_WORD(at)]))
            if argument.axes:
                values.append(_array(context, builder, kind, word))
            elif argument.dtype.kind == "f":
                values.append(context.cast(builder, builder.bitcast(word, ir.DoubleType()), types.float64, kind))
            else:
                values.append(context.cast(builder, word, types.int64, kind))
        return context.make_tuple(builder, kinds, values)

    return intrinsic(lambda _, table: (kinds(table), generate))


def _array(context: Any, builder: Any, kind: Any, address: Any) -> Any:
    """NumPy's C interface fixes what follows an array's object header: its data, its rank and then its shape."""
    fields = builder.inttoptr(builder.add(address, _WORD(object.__basicsize__)), _WORD.as_pointer())
    start, sizes = (builder.load(builder.gep(fields, [_WORD(at)])) for at in (0, 2))
    sizes = builder.inttoptr(sizes, _WORD.as_pointer())
    shape = [builder.load(builder.gep(sizes, [_WORD(axis)])) for axis in range(kind.ndim)]
    if isinstance(kind.dtype, LanesType):
        start = builder.and_(builder.add(start, _WORD(ALIGNMENT - 1)), _WORD(-ALIGNMENT))
    array = context.make_array(kind)(context, builder)
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for size in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], size))
    data = builder.inttoptr(start, context.get_data_type(kind.dtype).as_pointer())
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


if __name__ == "__main__":
    output, sys.stdout = sys.stdout.buffer, sys.stderr
    output.write(marshal.dumps(compile_module(sys.argv[1])))
