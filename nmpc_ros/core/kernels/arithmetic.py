"""CasADi's operations as LLVM instructions, on scalars or on SIMD vectors of several lanes."""

from __future__ import annotations

import math
import struct

import casadi as ca

from nmpc_ros.core.errors import InputError

# Each operation is a list of instructions; {t} is the result of the one before.
_AS_NUMBER = "uitofp {bit} {t} to {real}"
_INSTRUCTIONS = {
    ca.OP_ASSIGN: ["fmul {real} {a}, {one}"],
    ca.OP_ADD: ["fadd contract {real} {a}, {b}"],
    ca.OP_SUB: ["fsub contract {real} {a}, {b}"],
    ca.OP_MUL: ["fmul contract {real} {a}, {b}"],
    ca.OP_DIV: ["fdiv arcp {real} {a}, {b}"],
    ca.OP_NEG: ["fneg {real} {a}"],
    ca.OP_SQ: ["fmul contract {real} {a}, {a}"],
    ca.OP_TWICE: ["fadd contract {real} {a}, {a}"],
    ca.OP_INV: ["fdiv {real} {one}, {a}"],
    ca.OP_LT: ["fcmp olt {real} {a}, {b}", _AS_NUMBER],
    ca.OP_LE: ["fcmp ole {real} {a}, {b}", _AS_NUMBER],
    ca.OP_EQ: ["fcmp oeq {real} {a}, {b}", _AS_NUMBER],
    ca.OP_NE: ["fcmp une {real} {a}, {b}", _AS_NUMBER],
    ca.OP_NOT: ["fcmp oeq {real} {a}, zeroinitializer", _AS_NUMBER],
    ca.OP_AND: [
        "fcmp une {real} {a}, zeroinitializer",
        "select {bit} {t}, {real} {b}, {real} zeroinitializer",
        "fcmp une {real} {t}, zeroinitializer",
        _AS_NUMBER,
    ],
    ca.OP_OR: [
        "fcmp une {real} {a}, zeroinitializer",
        "select {bit} {t}, {real} {one}, {real} {b}",
        "fcmp une {real} {t}, zeroinitializer",
        _AS_NUMBER,
    ],
    ca.OP_IF_ELSE_ZERO: [
        "fcmp une {real} {a}, zeroinitializer",
        "select {bit} {t}, {real} {b}, {real} zeroinitializer",
    ],
    ca.OP_SIGN: [
        "fcmp une {real} {a}, zeroinitializer",
        _AS_NUMBER,
        "call {real} @llvm.copysign.{suffix}({real} {t}, {real} {a})",
    ],
}
_INTRINSICS = {
    **{name: name for name in ("sqrt", "exp", "log", "fabs", "floor", "ceil")},
    **{"pow": "pow", "constpow": "pow", "copysign": "copysign", "fmin": "minnum", "fmax": "maxnum"},
}
_C_LIBRARY = (
    *("tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
    *("erf", "log1p", "expm1", "hypot", "fmod", "remainder"),
)
_INTRINSIC_OF = {getattr(ca, f"OP_{op.upper()}"): name for op, name in _INTRINSICS.items()}
_FUNCTION_OF = {getattr(ca, f"OP_{name.upper()}"): name for name in _C_LIBRARY}

# π is split into parts so short that their multiples are exact (Cody-Waite reduction). The Taylor
# series are long enough for angles within ±π/2.
_PI_PARTS = 3.141592651605606, 1.9841871479187034e-09, 1.1442377452219664e-17
_SERIES = {
    operation: [(-1) ** n / math.factorial(2 * n + odd) for n in range(11)]
    for operation, odd in ((ca.OP_COS, 0), (ca.OP_SIN, 1))
}


class Arithmetic:
    """Collects the instructions of one basic block. Values are referred to by their IR names."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        self.real, bit = (f"<{lanes} x {kind}>" if lanes > 1 else kind for kind in ("double", "i1"))
        self._suffix = f"v{lanes}f64" if lanes > 1 else "f64"
        self._words = {
            "real": self.real,
            "bit": bit,
            "suffix": self._suffix,
            "one": self.constant(1),
        }
        self.lines: list[str] = []
        signature = f"@llvm.copysign.{self._suffix}({self.real}, {self.real})"
        self.declarations = {f"declare {self.real} {signature}"}
        self._reduced: dict[str, tuple[str, str, str]] = {}

    def add(self, instruction: str) -> str:
        value = f"%v{len(self.lines)}"
        self.lines.append(f"{value} = {instruction}")
        return value

    def constant(self, number: float) -> str:
        bits = f"0x{struct.pack('>d', number).hex()}"
        return f"<{', '.join([f'double {bits}'] * self.lanes)}>" if self.lanes > 1 else bits

    def join(self, numbers: list[str]) -> str:
        """Build a vector from one scalar for each lane."""
        value = "undef" if self.lanes > 1 else numbers[0]
        for lane, number in enumerate(numbers if self.lanes > 1 else []):
            value = self.add(f"insertelement {self.real} {value}, double {number}, i32 {lane}")
        return value

    def lane(self, value: str, lane: int) -> str:
        is_whole = self.lanes == 1
        return value if is_whole else self.add(f"extractelement {self.real} {value}, i32 {lane}")

    def compute(self, operation: int, *operands: str) -> str:
        if operation in _SERIES:
            return self._sine_or_cosine(operation, operands[0])
        if operation in _INTRINSIC_OF:
            return self._intrinsic(_INTRINSIC_OF[operation], *operands)
        if operation in _FUNCTION_OF:
            lanes = ([self.lane(value, lane) for value in operands] for lane in range(self.lanes))
            return self.join(
                [self._call(_FUNCTION_OF[operation], "double", *each) for each in lanes]
            )
        if operation not in _INSTRUCTIONS:
            names = [n for n in dir(ca) if n.startswith("OP_") and getattr(ca, n) == operation]
            raise InputError(f"the CasADi operation {names[0]} cannot be compiled")
        value = ""
        for template in _INSTRUCTIONS[operation]:
            value = self.add(template.format(a=operands[0], b=operands[-1], t=value, **self._words))
        return value

    def _call(self, name: str, kind: str, *operands: str) -> str:
        self.declarations.add(f"declare {kind} @{name}({', '.join([kind] * len(operands))})")
        return self.add(
            f"call {kind} @{name}({', '.join(f'{kind} {value}' for value in operands)})"
        )

    def _intrinsic(self, name: str, *operands: str) -> str:
        return self._call(f"llvm.{name}.{self._suffix}", self.real, *operands)

    def _multiply_add(self, value: str, factor: str | float, term: str | float) -> str:
        operands = (v if isinstance(v, str) else self.constant(v) for v in (value, factor, term))
        return self._intrinsic("fmuladd", *operands)

    def _sine_or_cosine(self, operation: int, angle: str) -> str:
        """Computed inline, because a call would take one lane at a time and spill the registers."""
        if angle not in self._reduced:
            turns = self._intrinsic(
                "rint", self.compute(ca.OP_MUL, angle, self.constant(1 / math.pi))
            )
            rest = angle
            for part in _PI_PARTS:
                rest = self._multiply_add(turns, -part, rest)
            pairs = self._intrinsic("floor", self.compute(ca.OP_MUL, turns, self.constant(0.5)))
            sign = self._multiply_add(self._multiply_add(pairs, -2.0, turns), -2.0, 1.0)
            self._reduced[angle] = rest, self.compute(ca.OP_SQ, rest), sign
        (rest, square, sign), series = self._reduced[angle], _SERIES[operation]
        value = self.constant(series[-1])
        for coefficient in series[-2::-1]:
            value = self._multiply_add(value, square, coefficient)
        factor = sign if operation == ca.OP_COS else self.compute(ca.OP_MUL, sign, rest)
        return self.compute(ca.OP_MUL, value, factor)
