"""How many steps a traced function takes one after another on an accelerator.

The function runs here, one equation at a time, so loops make the trips that its input calls for.
A launch is a trip, or an equation that cannot be fused into its neighbours. A wait is a predicate
of a `while` or a `cond`, which the host must fetch.
"""

import math
from collections import Counter

import jax
import numpy as np
from jax.extend.core import Literal

from tests.support.numpy_rules import RULES

_LAUNCHES = (
    *("dot_general", "reduce_", "arg", "sort", "top_k", "cum", "scatter"),
    *("eig", "svd", "geqrf", "lu", "cholesky", "triangular", "tridiagonal"),
)
_CALLED = ("jaxpr", "call_jaxpr", "call")
_MOST_BATCHED_ROWS = 128  # With more, jaxlib forms the Q of each matrix in a call of its own.


def _launches(equation):
    name = equation.primitive.name
    if name in ("qr", "householder_product"):
        *batch, rows, _ = equation.invars[0].aval.shape
        return math.prod(batch) if rows > _MOST_BATCHED_ROWS else 1
    return int(name.startswith(_LAUNCHES) and name != "reduce_precision")


def _called(equation):
    """The program that an equation calls, if it is no more than a call."""
    if equation.primitive.name == "reduce":
        return None
    return next((equation.params[x] for x in _CALLED if x in equation.params), None)


def _evaluate(equation, inputs):
    rule, kinds = RULES.get(equation.primitive.name), [x.aval.dtype for x in equation.outvars]
    if rule is not None and isinstance(kinds[0], np.dtype):  # A random key's is none.
        return [np.asarray(rule(*inputs, **equation.params), kinds[0])]
    results = equation.primitive.bind(*inputs, **equation.params)
    results = results if equation.primitive.multiple_results else [results]
    return [np.asarray(x) if isinstance(x.dtype, np.dtype) else x for x in results]


class _Run(Counter):
    def program(self, program, *arguments):
        jaxpr = getattr(program, "jaxpr", program)
        given = *getattr(program, "consts", ()), *arguments
        known = dict(zip((*jaxpr.constvars, *jaxpr.invars), given, strict=True))

        def value(variable):
            found = variable.val if isinstance(variable, Literal) else known[variable]
            kind = variable.aval.dtype
            return np.asarray(found, kind) if isinstance(kind, np.dtype) else found

        for equation in jaxpr.eqns:
            results = self.step(equation, list(map(value, equation.invars)))
            known.update(zip(equation.outvars, results, strict=True))
        return list(map(value, jaxpr.outvars))

    def step(self, equation, inputs):
        name, loops = (
            equation.primitive.name,
            {"while": self.repeat, "scan": self.scan, "cond": self.branch},
        )
        if name in loops:
            return loops[name](inputs, **equation.params)
        if name == "custom_linear_solve":
            *before, needed, _ = equation.params["const_lengths"]
            constants, target = (
                inputs[sum(before) :][:needed],
                inputs[sum(equation.params["const_lengths"]) :],
            )
            return self.program(equation.params["jaxprs"].solve, *constants, *target)
        if (called := _called(equation)) is not None:
            return self.program(called, *inputs)
        self["launches"] += _launches(equation)
        return _evaluate(equation, inputs)

    def repeat(self, inputs, cond_nconsts, body_nconsts, cond_jaxpr, body_jaxpr):
        for_test, rest = inputs[:cond_nconsts], inputs[cond_nconsts:]
        for_body, state = rest[:body_nconsts], rest[body_nconsts:]
        while True:
            self["waits"] += 1
            going = np.asarray(_Run().program(cond_jaxpr, *for_test, *state)[0])
            if not going.any():
                return state
            self["launches"] += 1
            later = self.program(body_jaxpr, *for_body, *state)
            state = [
                np.where(going.T, np.transpose(new), np.transpose(old)).T
                for new, old in zip(later, state, strict=True)
            ]

    def scan(self, inputs, jaxpr, length, reverse, **params):
        if "num_consts" in params:
            shared, carried = params["num_consts"], params["num_carry"]
        else:
            shared, carried, _ = map(len, params["ft_in"].unpack())
        constants, state, series = (
            inputs[:shared],
            inputs[shared:][:carried],
            inputs[shared:][carried:],
        )
        outputs = [None] * length
        for i in range(length)[:: -1 if reverse else 1]:
            self["launches"] += 1
            results = self.program(jaxpr, *constants, *state, *(np.asarray(x)[i] for x in series))
            state, outputs[i] = results[:carried], results[carried:]
        return [*state, *map(np.stack, zip(*outputs, strict=True))]

    def branch(self, inputs, branches, branches_platforms=None, **_):
        if branches_platforms is None:
            self["waits"] += 1
            return self.program(branches[int(inputs[0])], *inputs[1:])
        is_taken = [names is None or "cuda" in names for names in branches_platforms]
        return self.program(branches[is_taken.index(True)], *inputs[1:])


def steps_of(function, *arguments):
    """The launches and the waits."""
    run = _Run()
    with np.errstate(all="ignore"):
        run.program(jax.make_jaxpr(function)(*arguments), *arguments)
    return np.array([run["launches"], run["waits"]])
