"""Translate a traced program into a `Routine`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
from jax.extend.core import Literal

from jaxmort.engine.interpreter import costs, routine
from jaxmort.engine.interpreter.assembly import Step, Translation, Value, assembled
from jaxmort.engine.interpreter.elementwise import elementwise
from jaxmort.engine.interpreter.routine import Untranslatable
from jaxmort.engine.interpreter.rules import RULES

# A wrapper stands for the program under one of its options, and an identity changes nothing.
_WRAPPERS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr"}
_IDENTITIES = ("stop_gradient", "optimization_barrier", "copy", "copy_p")
_NEUTRAL = {"add": 0, "sub": 0, "mul": 1, "div": 1}
# Arrays with more elements than this are neither made in advance from smaller ones, nor copied to
# broadcast them.
_SMALL = 5000


def translate(closed_jaxpr: Any, in_loop: bool = False, fixed: Sequence[Value] = ()) -> Translation:
    """Translate a jaxpr into NumPy calls, or raise `Untranslatable` if it needs XLA.

    `fixed` describes the first arguments, such as a loop's constants. Any of them whose value is
    known in advance is folded into the routine.
    """
    if closed_jaxpr.effects:
        raise Untranslatable("side effects, such as printing or a callback")
    translator = _Translator(in_loop)
    arguments = [_whole(variable.aval) for variable in closed_jaxpr.jaxpr.invars]
    given = list(arguments)
    for index, value in enumerate(fixed):
        if value.constant is not None:
            given[index] = replace(value)
    results = [translator.full(each) for each in translator.inline(closed_jaxpr, given)]
    return assembled(translator.steps, arguments, results)


def _whole(aval: Any) -> Value:
    if not isinstance(aval.dtype, np.dtype) or aval.dtype.kind not in "biuf":
        raise Untranslatable(f"the type {aval.dtype}")
    return Value(aval.shape, aval.dtype, aval.shape)


def _constant(value: Any, aval: Any) -> Value:
    known = _whole(aval)
    known.constant = np.array(value, aval.dtype)[()]
    return known


def _unchanged(name: str, inputs: list[Value], output: Value) -> Value | None:
    """Return the operand that equals the result because the other is neutral, or else None."""
    for kept, other in [inputs, inputs[::-1]] if name in ("add", "mul") else [inputs]:
        known = other.constant is not None and kept.shape == output.shape
        if known and (other.constant == _NEUTRAL[name]).all():
            return kept
    return None


def _filled(shape: tuple[int, ...], x: Any) -> Any:
    result = np.empty(shape, x.dtype)
    result[...] = x
    return result


class _Translator:
    """A collector of steps, which evaluates constants at once and repeated operations once."""

    def __init__(self, in_loop: bool) -> None:
        self.in_loop, self.steps = in_loop, list[Step]()
        self._seen: dict[Any, Any] = {}

    def inline(self, closed_jaxpr: Any, arguments: Sequence[Value]) -> list[Value]:
        """Add a jaxpr's steps for these arguments, and return its results."""
        jaxpr = closed_jaxpr.jaxpr
        values = dict(zip(jaxpr.invars, arguments, strict=True))
        for variable, value in zip(jaxpr.constvars, closed_jaxpr.consts, strict=True):
            values[variable] = _constant(value, variable.aval)

        def read(atom: Any) -> Value:
            if not isinstance(atom, Literal):
                return values[atom]
            value = _constant(atom.val, atom.aval)
            return self._seen.setdefault(
                (value.dtype, value.shape, value.constant.tobytes()), value
            )

        for equation in jaxpr.eqns:
            results = self._results(equation, [read(atom) for atom in equation.invars])
            values.update(zip(equation.outvars, results, strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def full(self, value: Value) -> Value:
        """Return the value at its whole shape, with any deferred broadcasting done."""
        if value.held == value.shape:
            return value
        if value not in self._seen:
            small, shape = math.prod(value.shape) <= _SMALL, value.shape
            spread = partial(_filled, shape) if small else partial(np.broadcast_to, shape=shape)
            self._seen[value] = self._step(spread, [value], Value(shape, value.dtype, shape))
        return self._seen[value]

    def _step(
        self,
        function: Callable[..., Any],
        inputs: Sequence[Value],
        output: Value,
        seconds: float = costs.CALL,
        operations: int = 1,
    ) -> Value:
        known = all(value.constant is not None for value in inputs)
        room = max([_SMALL, *(math.prod(value.held) for value in inputs)])
        if known and operations == 1 and math.prod(output.held) <= room:
            with np.errstate(all="ignore"):
                output.constant = function(*(value.constant for value in inputs))
        else:
            self.steps.append(Step(function, inputs, output, seconds, operations))
        return output

    def _results(self, equation: Any, inputs: list[Value]) -> Sequence[Value]:
        name = equation.primitive.name
        options = {key: value for key, value in equation.params.items() if value is not None}
        if name in _WRAPPERS:
            return self.inline(options[_WRAPPERS[name]], inputs)
        if name == "custom_linear_solve":
            *before, own, after = options["const_lengths"]
            rest = inputs[sum(before) :]
            return self.inline(options["jaxprs"].solve, rest[:own] + rest[own + after :])
        if name in _IDENTITIES:
            return inputs
        outputs = [_whole(variable.aval) for variable in equation.outvars]
        if not any(math.prod(each.shape) for each in outputs):
            return [_constant(np.empty(each.shape), each) for each in outputs]
        if name == "concatenate":
            inputs = [each for each in inputs if math.prod(each.shape)]
            if len(inputs) == 1:
                return inputs
        if name == "pad" and not math.prod(inputs[0].shape):
            return [self._broadcast(inputs[1], outputs[0], outputs[0].shape, ())]
        if name in ("scan", "while", "cond"):
            function, *cost = self._control(name, options, inputs, outputs)
            return self._unpacked(function, [self.full(each) for each in inputs], outputs, *cost)
        key = (name, repr(options), *inputs)
        if key not in self._seen:
            try:
                self._seen[key] = self._operation(equation.primitive, inputs, options, outputs)
            except (KeyError, TypeError, Untranslatable) as error:
                given = f" with these options: {', '.join(options)}" if options else ""
                raise Untranslatable(f"the operation {name}{given}") from error
        return self._seen[key]

    def _operation(
        self, primitive: Any, inputs: list[Value], options: dict[str, Any], outputs: list[Value]
    ) -> Sequence[Value]:
        name, output = primitive.name, outputs[0]
        if name == "broadcast_in_dim":
            return [self._broadcast(inputs[0], output, **options)]
        if name == "convert_element_type" and inputs[0].dtype == output.dtype:
            return inputs
        if name in _NEUTRAL and not options and (same := _unchanged(name, inputs, output)):
            return [same]
        if function := elementwise(name, inputs, options):
            output.held = np.broadcast_shapes(*(value.held for value in inputs))
        else:
            function = RULES[name](*inputs, **options)
            inputs = [self.full(value) for value in inputs]
        seconds = costs.interpreting(name, [value.held for value in inputs], output.held)
        if primitive.multiple_results:
            return self._unpacked(function, inputs, outputs, seconds, 2)
        return [self._step(function, inputs, output, seconds)]

    def _broadcast(
        self, value: Value, output: Value, shape: Any, broadcast_dimensions: Sequence[int]
    ) -> Value:
        held = dict(zip(broadcast_dimensions, value.held, strict=False))
        output.held = tuple(held.get(axis, 1) for axis in range(len(shape))) if held else ()
        if list(held) != sorted(held):
            raise Untranslatable
        index = tuple(slice(None) if axis in held else None for axis in range(len(output.held)))
        return self._step(itemgetter(index), [value], output)

    def _unpacked(
        self, function: Callable[..., Any], inputs: list[Value], outputs: list[Value], *cost: Any
    ) -> list[Value]:
        """Add a step with several results, and one more step to pick out each of them."""
        together = Value((), None, ())
        self.steps.append(Step(function, inputs, together, *cost))
        return [
            self._step(itemgetter(index), [together], output, 0, 0)
            for index, output in enumerate(outputs)
        ]

    def _control(
        self, name: str, options: dict[str, Any], inputs: list[Value], outputs: list[Value]
    ) -> tuple[Callable[..., Any], float, int]:
        """Translate a branch or a loop, and return its function, seconds and operation count."""
        function: Callable[..., Any]
        if name == "cond":
            routines, seconds, sizes = zip(
                *(translate(each, self.in_loop, inputs[1:]) for each in options["branches"]),
                strict=True,
            )
            function = partial(routine.branch, list(routines))
            return function, costs.BRANCH_SHARE * max(seconds), sum(sizes)
        if name == "while":
            counts = options["cond_nconsts"], options["body_nconsts"]
            test = translate(options["cond_jaxpr"], True, inputs[: counts[0]])
            body = translate(options["body_jaxpr"], True, inputs[counts[0] : sum(counts)])
            trips = costs.INNER_LOOP_TRIPS if self.in_loop else costs.LOOP_TRIPS
            function = partial(routine.while_loop, test.routine, body.routine, counts)
            return (
                function,
                trips * (test.seconds + body.seconds),
                test.operations + body.operations,
            )
        counts, length = _scan_counts(options), options["length"]
        body = translate(options["jaxpr"], self.in_loop, inputs[: counts[0]])
        order = range(length)[:: -1 if options["reverse"] else 1]
        stacked = [(each.shape, each.dtype) for each in outputs[counts[1] :]]
        if len(outputs) != len(options["jaxpr"].jaxpr.outvars):
            raise Untranslatable("a scan with other results than its body")
        function = partial(routine.scan, body.routine, counts, order, stacked)
        return function, length * (body.seconds + 3 * costs.CALL), body.operations + 10


def _scan_counts(options: dict[str, Any]) -> tuple[int, int]:
    """Count a scan's constant and carried arguments, which JAX 0.11 and later give as trees."""
    if "num_consts" in options:
        return options["num_consts"], options["num_carry"]
    if "ft_in" not in options:
        raise Untranslatable("the form of scan in this release of JAX")
    constants, carried, _ = options["ft_in"].unpack()
    return len(constants), len(carried)
