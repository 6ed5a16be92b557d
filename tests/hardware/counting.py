"""How many steps a traced function takes one after another on an accelerator.

The function runs here, one equation at a time, so loops make the trips that its input calls for.
A launch is a trip, or an equation that cannot be fused into its neighbours. A wait is a predicate
of a `while` or a `cond`, which the host must fetch.
"""

import math
from collections import Counter
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal, jaxprs_in_params

_LAUNCHES = (
    *("dot_general", "reduce_", "arg", "sort", "top_k", "cum", "scatter"),
    *("eig", "svd", "geqrf", "lu", "cholesky", "triangular", "tridiagonal"),
)
_MOST_BATCHED_ROWS = 128  # With more, jaxlib forms the Q of each matrix in a call of its own.


@cache
def _fixed_launches(jaxpr):
    """The launches of a program without loops or branches, or else None."""
    total = 0
    for equation in jaxpr.eqns:
        name = equation.primitive.name
        if name in ("while", "scan", "cond"):
            return None
        if name in ("qr", "householder_product"):
            *batch, rows, _ = equation.invars[0].aval.shape
            total += math.prod(batch) if rows > _MOST_BATCHED_ROWS else 1
        elif name.startswith(_LAUNCHES) and name != "reduce_precision":
            total += 1
        elif inner := _body(equation):
            if (more := _fixed_launches(getattr(inner, "jaxpr", inner))) is None:
                return None
            total += more
    return total


def _body(equation):
    if equation.primitive.name == "custom_linear_solve":
        return equation.params["jaxprs"].solve
    is_call = any(True for _ in jaxprs_in_params(equation.params))
    return equation.params.get("jaxpr", equation.params.get("call_jaxpr")) if is_call else None


@cache
def _stretches(jaxpr):
    """The equations in order: those with control flow alone, and the rest compiled together."""
    stretches, plain = [], []
    for equation in (*jaxpr.eqns, None):
        if equation is not None and _fixed_launches(jaxpr.replace(eqns=[equation])) is not None:
            plain.append(equation)
            continue
        if plain:
            made = [x for step in plain for x in step.outvars if type(x).__name__ != "DropVar"]
            read = [x for step in plain for x in step.invars if not isinstance(x, Literal)]
            given = [x for x in dict.fromkeys(read) if x not in set(made)]
            part = jaxpr.replace(constvars=[], invars=given, outvars=made, eqns=plain)
            run = jax.jit(lambda *arguments, part=part: jax.core.eval_jaxpr(part, [], *arguments))
            stretches.append((given, made, run, _fixed_launches(part)))
        stretches += [] if equation is None else [equation]
        plain = []
    return stretches


class _Run(Counter):
    def program(self, program, *arguments):
        jaxpr = getattr(program, "jaxpr", program)
        given = *getattr(program, "consts", ()), *arguments
        known = dict(zip((*jaxpr.constvars, *jaxpr.invars), given, strict=True))

        def values(variables):
            return [x.val if isinstance(x, Literal) else known[x] for x in variables]

        for stretch in _stretches(jaxpr):
            if hasattr(stretch, "primitive"):
                made, results = stretch.outvars, self.control(stretch, values(stretch.invars))
            else:
                needed, made, run, launches = stretch
                results = run(*values(needed))
                self["launches"] += launches
            known.update(zip(made, results, strict=True))
        return values(jaxpr.outvars)

    def control(self, equation, inputs):
        kinds = {"while": self.repeat, "scan": self.scan, "cond": self.branch}
        if equation.primitive.name in kinds:
            return kinds[equation.primitive.name](inputs, **equation.params)
        if equation.primitive.name == "custom_linear_solve":
            raise NotImplementedError("The loops of implicit derivatives are not counted.")
        return self.program(_body(equation), *inputs)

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
    run.program(jax.make_jaxpr(function)(*arguments), *map(jnp.asarray, arguments))
    return np.array([run["launches"], run["waits"]])
