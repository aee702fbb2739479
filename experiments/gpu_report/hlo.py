"""Kernel launches and their memory traffic, read from the text of an optimised module."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

# All else launches something. A loop or a branch only launches what it calls.
FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier", "copy-done"}
CONTROL = {"while", "conditional", "call"}
INSTRUCTION = re.compile(r"\s+(?:ROOT )?%(\S+) = (.+?) ([a-z][\w-]*)\(([^)]*)\)(.*)")
CALLEES = re.compile(r"(body|condition|to_apply|_computations?)=(%[\w.-]+|\{[^}]*\})")


class Instruction(NamedTuple):
    name: str
    shape: str
    opcode: str
    operands: list[str]
    attributes: str

    @property
    def callees(self) -> list[str]:
        """XLA does not evaluate the condition of a loop whose length it knows."""
        is_counted = "known_trip_count" in self.attributes
        called = [
            names for role, names in CALLEES.findall(self.attributes) if role != "condition" or not is_counted
        ]
        return re.findall(r"%([\w.-]+)", " ".join(called))

    @property
    def scope(self) -> str:
        return "".join(re.findall(r'op_name="([^"]*)"', self.attributes))


class Traffic(NamedTuple):
    kernels: int
    bytes: int


class HloModule:
    def __init__(self, text: str) -> None:
        self.computations: dict[str, list[Instruction]] = {}
        self.shapes: dict[str, str] = {}
        body: list[Instruction] = []
        for line in text.splitlines():
            if header := re.match(r"(ENTRY )?%(\S+) \(", line):
                body = self.computations["" if header[1] else header[2]] = []
            elif match := INSTRUCTION.match(line):
                name, shape, opcode, operands, attributes = match.groups()
                body.append(Instruction(name, shape, opcode, re.findall(r"%([\w.-]+)", operands), attributes))
                self.shapes[name] = shape

    def inside(self, outer: Instruction | None = None) -> Iterator[Instruction]:
        """Everything in a loop, or in the whole module, with each nested loop and branch taken once."""
        for callee in outer.callees if outer else [""]:
            for instruction in self.computations[callee]:
                yield instruction
                if instruction.opcode in CONTROL:
                    yield from self.inside(instruction)

    def loops(self, outer: Instruction | None = None) -> list[Instruction]:
        return [instruction for instruction in self.inside(outer) if instruction.opcode == "while"]

    def traffic(self, outer: Instruction, rows: int) -> Traffic:
        """Each kernel's operands and results, once. Of a longer table, only `rows` rows are touched."""
        kernels = [each for each in self.inside(outer) if each.opcode not in FREE | CONTROL]
        shapes = (shape for each in kernels for shape in (each.shape, *map(self.shapes.get, each.operands)))
        return Traffic(len(kernels), sum(_bytes(shape or "", rows) for shape in shapes))


def _bytes(shape: str, rows: int) -> int:
    total = 0
    for kind, sides in re.findall(r"([a-z]+\d*)\[([\d,]*)\]", shape):
        size = 1 if kind == "pred" else int(re.sub(r"\D", "", kind)) // 8
        total += size * math.prod(min(int(side), rows) for side in sides.split(",") if side)
    return total
