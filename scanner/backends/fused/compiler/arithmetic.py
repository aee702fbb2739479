"""Primitives on single registers, with constants folded so that masks and indices cost nothing."""

from collections.abc import Callable
from functools import partial

import numpy as np

from scanner.backends.fused.compiler.code import BOOL, Code, Register, UnsupportedError, scalar_type
from scanner.numerics.jax_versions import branch_for_cpu
from scanner.numerics.jaxprs import Operation

# For floats, signed integers, and the rest. `contract` allows fused multiply-adds, and no other liberty.
BINARY: dict[str, tuple[np.ufunc | None, str, str, str]] = {
    "add": (np.add, "fadd contract", "add", "add"),
    "sub": (np.subtract, "fsub contract", "sub", "sub"),
    "mul": (np.multiply, "fmul contract", "mul", "mul"),
    "div": (None, "fdiv", "sdiv", "udiv"),
    "rem": (None, "frem", "srem", "urem"),
    "and": (np.bitwise_and, "", "and", "and"),
    "or": (np.bitwise_or, "", "or", "or"),
    "xor": (np.bitwise_xor, "", "xor", "xor"),
    "shift_left": (None, "", "shl", "shl"),
    "shift_right_logical": (None, "", "lshr", "lshr"),
    "eq": (np.equal, "fcmp oeq", "icmp eq", "icmp eq"),
    "ne": (np.not_equal, "fcmp une", "icmp ne", "icmp ne"),
    "lt": (np.less, "fcmp olt", "icmp slt", "icmp ult"),
    "le": (np.less_equal, "fcmp ole", "icmp sle", "icmp ule"),
    "gt": (np.greater, "fcmp ogt", "icmp sgt", "icmp ugt"),
    "ge": (np.greater_equal, "fcmp oge", "icmp sge", "icmp uge"),
}
NEUTRAL = {"add": 0, "sub": 0, "mul": 1, "div": 1, "or": 0, "xor": 0}  # as the right operand
COMMUTING = {"add", "mul", "and", "or", "xor"}
# The C library computes these, a lane at a time.
LIBRARY = {"tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "asinh", "acosh", "atanh"}
LIBRARY |= {"cbrt", "erf", "erfc"}


def binary(code: Code, name: str, left: Register, right: Register) -> Register:
    fold, *instructions = BINARY[name]
    kind = left.dtype.kind
    if fold and left.constant is not None and right.constant is not None:
        with np.errstate(all="ignore"):
            value = fold(left.constant, right.constant)
        return code.constant(value, value.dtype)
    if name in COMMUTING and left.constant is not None:
        left, right = right, left
    if right.constant is not None:
        if right.constant == NEUTRAL.get(name, np.nan):
            return left
        if kind == "b" and name in ("and", "or"):
            return left if bool(right.constant) == (name == "and") else right
        if name == "div" and kind == "f" and 1e-30 < abs(right.constant.item()) < 1e30:  # as XLA does
            return binary(code, "mul", left, code.constant(1 / right.constant.item(), left.dtype))
    instruction = instructions[{"f": 0, "i": 1}.get(kind, 2)]
    dtype = BOOL if "cmp" in instruction else left.dtype

    def applied(operand: Register) -> Register:
        return code.pure(f"{instruction} {code.typed(left)}, {operand.text}", dtype, left, operand)

    if name.startswith("shift"):  # LLVM leaves a shift by the whole width undefined
        unsigned = np.dtype(f"u{dtype.itemsize}")
        fits = binary(code, "lt", convert(code, right, unsigned), code.constant(8 * dtype.itemsize, unsigned))
        return select(code, fits, applied(right), code.constant(0, dtype))
    if kind != "f" and name in ("div", "rem"):
        return _without_traps(code, name, left, right, applied)
    return applied(right)


def _without_traps(
    code: Code, name: str, left: Register, right: Register, divided_by: Callable[[Register], Register]
) -> Register:
    """Integer division by 0, or of the least integer by -1, gives what XLA gives."""
    zero, one, minus = (code.constant(value, left.dtype) for value in (0, 1, -1))
    is_zero = binary(code, "eq", right, zero)
    is_minus = binary(code, "eq", right, minus) if left.dtype.kind == "i" else code.constant(False, BOOL)
    result = divided_by(select(code, binary(code, "or", is_zero, is_minus), one, right))
    if name == "rem":
        return select(code, is_zero, left, result)
    return select(code, is_zero, minus, select(code, is_minus, negative(code, left), result))


def select(code: Code, condition: Register, if_true: Register, if_false: Register) -> Register:
    if condition.constant is not None:
        return if_true if condition.constant else if_false
    if if_true.text == if_false.text:
        return if_true
    operands = condition, if_true, if_false
    return code.pure(f"select {', '.join(map(code.typed, operands))}", if_true.dtype, *operands)


def select_n(code: Code, which: Register, *cases: Register) -> Register:
    if which.dtype == BOOL:
        return select(code, which, cases[-1], cases[0])
    result = cases[0]
    for number, case in enumerate(cases[1:], 1):
        result = select(code, binary(code, "ge", which, code.constant(number, which.dtype)), case, result)
    return result


def extreme(code: Code, comparison: str, left: Register, right: Register) -> Register:
    """The maximum for "gt" and the minimum for "lt". Either passes a NaN on."""
    if right.constant is not None and right.constant == right.constant:
        left, right = right, left  # so that it is one instruction
    result = select(code, binary(code, comparison, left, right), left, right)
    return select(code, binary(code, "ne", left, left), left, result) if left.dtype.kind == "f" else result


def negative(code: Code, value: Register) -> Register:
    if value.dtype.kind != "f":
        return binary(code, "sub", code.constant(0, value.dtype), value)
    if value.constant is not None:
        return code.constant(np.negative(value.constant), value.dtype)
    return code.pure(f"fneg {code.typed(value)}", value.dtype, value)


def absolute(code: Code, value: Register) -> Register:
    if value.dtype.kind == "f":
        return intrinsic(code, "fabs", value)
    return extreme(code, "gt", value, negative(code, value))


def intrinsic(code: Code, name: str, value: Register, dtype: np.dtype | None = None) -> Register:
    """`dtype` is that of the result, where it is not the operand's."""
    dtypes = [value.dtype] if dtype is None else [dtype, value.dtype]
    suffix = "".join(
        f".v{code.width}{'f' if each.kind == 'f' else 'i'}{8 * each.itemsize}" for each in dtypes
    )
    function = f"{code.type(dtypes[0])} @llvm.{name}{suffix}"
    code.module.add(f"declare {function}({code.type(value.dtype)})")
    return code.pure(f"call {function}({code.typed(value)})", dtypes[0], value)


def from_library(code: Code, name: str, *operands: Register) -> Register:
    dtype = operands[0].dtype
    kind = scalar_type(dtype)
    function = f"{kind} @{name}{'f' * (dtype.itemsize == 4)}"
    code.module.add(f"declare {function}({', '.join([kind] * len(operands))}) nounwind willreturn readnone")
    result = code.constant(0, dtype)
    for lane in range(code.width):
        parts = [code.word(f"extractelement {code.typed(each)}, i32 {lane}", each) for each in operands]
        value = code.word(f"call {function}({', '.join(f'{kind} {part.text}' for part in parts)})", *parts)
        inserted = f"insertelement {code.typed(result)}, {kind} {value.text}, i32 {lane}"
        result = code.pure(inserted, dtype, result, Register(value.text, dtype, value.depth, False))
    return result


def convert(code: Code, value: Register, dtype: np.dtype) -> Register:
    old, new = value.dtype, dtype
    if old == new:
        return value
    if new == BOOL:
        return binary(code, "ne", value, code.constant(0, old))
    if old.kind == "f" and new.kind in "iu":
        return intrinsic(code, "fptosi.sat" if new.kind == "i" else "fptoui.sat", value, new)
    if value.constant is not None:
        with np.errstate(all="ignore"):
            return code.constant(value.constant, new)
    if old == BOOL:
        return select(code, value, code.constant(1, new), code.constant(0, new))
    if old.kind == "f":
        instruction = "fpext" if new.itemsize > old.itemsize else "fptrunc"
    elif new.kind == "f":
        instruction = "sitofp" if old.kind == "i" else "uitofp"
    elif new.itemsize > old.itemsize:
        instruction = "sext" if old.kind == "i" else "zext"
    else:
        instruction = "trunc" if new.itemsize < old.itemsize else "bitcast"
    return code.pure(f"{instruction} {code.typed(value)} to {code.type(new)}", new, value)


def bitcast(code: Code, value: Register, dtype: np.dtype) -> Register:
    if dtype.itemsize != value.dtype.itemsize:
        raise UnsupportedError("bitcast_convert_type between sizes")
    return code.pure(f"bitcast {code.typed(value)} to {code.type(dtype)}", dtype, value)


def integer_power(code: Code, value: Register, exponent: int) -> Register:
    if exponent < 0:
        return binary(code, "div", code.constant(1, value.dtype), integer_power(code, value, -exponent))
    if exponent == 0:
        return code.constant(1, value.dtype)
    half = integer_power(code, binary(code, "mul", value, value), exponent // 2)
    return binary(code, "mul", value, half) if exponent % 2 else half


def rule_for(code: Code, operation: Operation) -> Callable[..., Register]:
    """What an elementwise operation does to its operands' registers."""
    name, options = operation.name, operation.options
    if name in BINARY or name == "add_any":
        return partial(binary, code, name.removesuffix("_any"))
    if name in LIBRARY:
        return partial(from_library, code, name)
    if name in ("sqrt", "floor", "ceil"):
        return partial(intrinsic, code, name)
    if name == "round":
        return partial(intrinsic, code, "roundeven" if options["rounding_method"] else "round")
    if name == "platform_index":
        return partial(code.constant, branch_for_cpu(options), operation.dtype)
    rules: dict[str, Callable[..., Register]] = {
        "max": partial(extreme, code, "gt"),
        "min": partial(extreme, code, "lt"),
        "neg": partial(negative, code),
        "abs": partial(absolute, code),
        "not": lambda value: binary(code, "xor", value, code.constant(-1, value.dtype)),
        "select_n": partial(select_n, code),
        "integer_pow": lambda value: integer_power(code, value, options["y"]),
        "convert_element_type": lambda value: convert(code, value, operation.dtype),
        "bitcast_convert_type": lambda value: bitcast(code, value, operation.dtype),
    }
    if name not in rules:
        raise UnsupportedError(name)
    return rules[name]
