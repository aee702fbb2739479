"""The one loop that is compiled: lanes take turns on their tasks, and one that is done takes the next.

A task is a row and a column. It reads members of that row of one table, and writes members of another's.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr
from jaxtyping import PyTree

from scanner.backends.fused.compiler.arithmetic import binary
from scanner.backends.fused.compiler.code import (
    BOOL,
    Code,
    Module,
    Register,
    UnsupportedError,
    Word,
    stored_type,
)
from scanner.backends.fused.compiler.records import Member, Record, record_of
from scanner.backends.fused.compiler.tensors import Buffer, Carry, common, flat_index, scalar, subscripts
from scanner.backends.fused.compiler.translation import Translator, zeros
from scanner.numerics.types import Flag

ARGUMENTS = "ptr noalias %scratch, ptr %shared, ptr %source, ptr %target, ptr %tasks, i64 %count"


class Job(NamedTuple):
    """
    Attributes:
        turn: Takes the members of `shared` and of `source`, whether the task is new, and the state from the
            last turn. Gives the members of `target`, whether the task is done, and the next state.
        shared: One row that all tasks read.
    """

    turn: ClosedJaxpr
    shared: Record
    source: Record
    target: Record


def in_one_turn(function: Callable[[PyTree, PyTree], PyTree], shared: Record, source: Record) -> Job:
    """The job of computing `function(shared, inputs)` for each task."""

    def turn(shared: PyTree, inputs: PyTree, _: Flag) -> tuple[PyTree, Flag]:
        return function(shared, inputs), jnp.ones((), bool)

    traced, (outputs, _) = jax.make_jaxpr(turn, return_shape=True)(shared.shapes, source.shapes, True)
    return Job(traced, shared, source, record_of(outputs))


def write_queue(job: Job, width: int) -> Module:
    """Its function `@queue` returns how many turns the lanes took."""
    try:
        return _queue(job, width)
    except (KeyError, AttributeError) as error:  # jaxprs are no stable interface, and XLA can always run them
        raise UnsupportedError(f"a way to read the programs of JAX {jax.__version__} ({error!r})") from error


def _queue(job: Job, width: int) -> Module:
    module = Module(width)
    code, translator = Code(module), Translator(module)
    graph = translator.graph_of(job.turn)
    shared, reads, writes = (jax.tree.leaves(record.members) for record in job[1:])
    inputs, outputs = (
        [Buffer(code, member.shape, member.dtype) for member in side] for side in (reads, writes)
    )
    slots = graph.inputs[len(shared) :]
    needed = [
        (member, buffer)
        for member, buffer, slot in zip(reads, inputs, slots, strict=False)
        if slot in graph.needed
    ]
    state = Carry(code, [zeros(code, slot.shape, slot.dtype) for slot in slots[len(reads) + 1 :]])
    fixed = [common(code, code.address("%shared", m.offset), m.shape, m.dtype) for m in shared]

    lanes = _Occupancy(code)
    with code.loop() as loop:
        is_new = lanes.mask(lanes.free)
        lanes.refill(job, needed, list(zip(writes, outputs, strict=True)))
        is_busy = lanes.mask(lanes.busy)
        code.leave_unless(code.any(is_busy), loop)
        arguments = [*fixed, *(buffer.read() for buffer in inputs), scalar(is_new), *state.read()]
        results = translator.run(code, graph, is_busy, arguments)
        for buffer, result in zip(outputs, results, strict=False):
            buffer.write(result)
        lanes.release(binary(code, "and", is_busy, results[len(outputs)].at(())))
        state.write(results[len(outputs) + 1 :])
    code.finish(f"internal i64 @queue({ARGUMENTS})", f"ret i64 {lanes.get(lanes.turns).text}")
    return module


class _Occupancy:
    """Which lanes hold a task and which want one, as bits; and how far the queue has been taken."""

    def __init__(self, code: Code) -> None:
        self.code = code
        self.busy, self.free, self.taken, self.turns = (code.variable("i64") for _ in range(4))
        self.held = code.module.reserve(8 * code.width)  # the number of each lane's task
        for name in (self.busy, self.taken, self.turns):
            code.line(f"store i64 0, ptr {name}")
        code.line(f"store i64 {2**code.width - 1}, ptr {self.free}")
        code.module.add("declare i64 @llvm.cttz.i64(i64, i1)")

    def get(self, address: str) -> Word:
        return self.code.here(f"load i64, ptr {address}")

    def set(self, address: str, value: Word) -> None:
        self.code.line(f"store i64 {value.text}, ptr {address}")

    def mask(self, address: str) -> Register:
        code = self.code
        bits = code.here(f"trunc i64 {self.get(address).text} to i{code.width}")
        mask = code.here(f"bitcast i{code.width} {bits.text} to {code.type(BOOL)}")
        return Register(mask.text, BOOL, mask.depth, False)

    def release(self, mask: Register) -> None:
        self.set(self.free, self.code.here(f"zext i{self.code.width} {self.code.bits(mask).text} to i64"))
        self.set(self.turns, self.get(self.turns) + 1)

    def refill(
        self, job: Job, reads: list[tuple[Member, Buffer]], writes: list[tuple[Member, Buffer]]
    ) -> None:
        """One lane at a time: gathers and scatters are slow on most processors, and few lanes end at once."""
        code, here = self.code, self.code.here
        with code.loop() as loop:
            free, busy, taken = map(self.get, (self.free, self.busy, self.taken))
            code.leave_unless(here(f"icmp ne i64 {free.text}, 0"), loop)
            lane = here(f"call i64 @llvm.cttz.i64(i64 {free.text}, i1 true)")
            bit, held = here(f"shl i64 1, {lane.text}"), code.address("%scratch", lane * 8 + self.held).text
            self.set(self.free, here(f"xor i64 {free.text}, {bit.text}"))
            with code.branch(here(f"icmp ne i64 {here(f'and i64 {busy.text}, {bit.text}').text}, 0")):
                self._copy("%target", job.target.size, self.get(held), lane, writes)
                self.set(self.busy, here(f"xor i64 {busy.text}, {bit.text}"))
            with code.branch(here(f"icmp ult i64 {taken.text}, %count")):
                self._copy("%source", job.source.size, taken, lane, reads)
                self.set(self.busy, here(f"or i64 {busy.text}, {bit.text}"))
                self.set(held, taken)
                self.set(self.taken, taken + 1)

    def _copy(
        self, table: str, size: int, task: Word, lane: Word, pairs: list[tuple[Member, Buffer]]
    ) -> None:
        code = self.code
        row, column = (self.get(code.address("%tasks", task * 16 + shift).text) for shift in (0, 8))
        start = code.address(table, row * size)
        for member, buffer in pairs:
            kind, itemsize = stored_type(member.dtype), member.dtype.itemsize
            own = code.address(start, column * member.step) if member.step else start
            lanes = code.address("%scratch", lane * itemsize)
            for index in subscripts(code, member.shape):
                position = flat_index(index, member.shape)
                in_row = code.address(own, position * itemsize + member.offset)
                in_lane = code.address(lanes, position * buffer.step + buffer.offset)
                origin, destination = (in_row, in_lane) if table == "%source" else (in_lane, in_row)
                value = code.here(f"load {kind}, ptr {origin.text}")
                code.line(f"store {kind} {value.text}, ptr {destination.text}")
