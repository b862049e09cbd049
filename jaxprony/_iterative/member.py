"""One member's whole fit: pose the problem, run the stages, report in the user's terms."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxprony._iterative import joint, stages, starts, tails
from jaxprony._iterative.loop import choose
from jaxprony._iterative.parameters import Form
from jaxprony._iterative.plan import Plan
from jaxprony._iterative.posing import Posed, Raw, pose
from jaxprony._iterative.problem import Channel, Problem, Restraint
from jaxprony._iterative.reporting import Report, report
from jaxprony._iterative.solution import HeadStart, Progress, Solution, Start
from jaxprony._kernels.fusing import one_by_one
from jaxprony._model.basis import project, respond
from jaxprony._model.sections import Sections, as_sections, sections_type


class Setting(NamedTuple):
    """What is static about the target."""

    form: Form
    finds_onset: bool
    tail: str
    shares_poles: bool


class Given(NamedTuple):
    """A starting model. Channels that share poles start from the first one's."""

    sections: jax.Array
    numerators: jax.Array
    delay: jax.Array


def fit_member(*, setting: Setting, plan: Plan, **arrays: jax.Array | None) -> Report:
    posed, given = read_arrays(setting, arrays)
    loss = None
    if plan.loss is not None:
        closed_over = [value for name, value in sorted(arrays.items()) if name.startswith("loss")]
        loss = joint.Loss(
            jax.tree_util.Partial(functools.partial(_last, plan.loss), closed_over), posed.unit
        )

    def conclude(posed: Posed, loss: joint.Loss | None, found: Solution) -> Report:
        if not plan.unrolled:
            found = stages.differentiable(posed.problem, plan, loss, found)
        return report(posed, found)

    def conclude_implicitly(*inputs: Any) -> Report:
        found = looped(
            functools.partial(search, plan, setting.tail), *jax.lax.stop_gradient(inputs)
        )
        return jax.checkpoint(conclude)(posed, loss, found)

    if "head_poles" in arrays:
        head = HeadStart._make(arrays[f"head_{name}"] for name in HeadStart._fields)
        result = conclude_implicitly(posed.problem, None, None, head)
    elif plan.unrolled:
        # Checkpoints keep a batch's gradient from storing every member's intermediate arrays.
        unrolled = jax.checkpoint(
            lambda *inputs: conclude(posed, None, search(plan, setting.tail, *inputs))
        )
        result = unrolled(posed.problem, None, given)
    else:
        result = conclude_implicitly(posed.problem, loss, given)
    return result if setting.shares_poles else jax.tree.map(lambda x: x[0], result)


def read_arrays(setting: Setting, arrays: dict[str, Any]) -> tuple[Posed, Given | None]:
    def by_channel(name: str) -> Any:
        value = arrays.get(name)
        return value if value is None or setting.shares_poles else value[None]

    raw = Raw(*map(by_channel, Raw._fields))
    given = Given(*(by_channel(f"given_{name}") for name in Given._fields))
    facts = setting.form, setting.finds_onset, setting.tail != "unknown"
    if given.sections is None:
        return pose(raw, *facts, jnp.zeros(1, bool)), None
    rows = [jnp.isfinite(x).reshape(len(x), -1).all(axis=1) for x in given]
    posed = pose(raw, *facts, ~(rows[0] & rows[1] & rows[2]))
    origin = 0 if jnp.iscomplexobj(given.sections) else 1
    return posed, Given(
        jnp.where(rows[0][0], given.sections[0], origin),
        jnp.where(rows[1][:, None], given.numerators, 0) / posed.gain,
        jnp.where(rows[2][0], given.delay[0], 0),
    )


def looped(function: Callable[..., Any], *inputs: Any) -> Any:
    """On the CPU, a caller's `vmap` runs members one by one too, each stopping in its own time."""
    return one_by_one(function)(*inputs) if jax.default_backend() == "cpu" else function(*inputs)


def search(
    plan: Plan,
    tail: str,
    problem: Problem,
    loss: joint.Loss | None,
    given: Given | None,
    head: HeadStart | None = None,
) -> Solution:
    def begin(params: jax.Array, problem: Problem) -> Start:
        if head is not None:
            return _catch_up(plan, problem, params, head)
        if plan.relocations is not None:
            return Start(stages.relocate(problem, plan, params, from_scratch=given is None))
        assert given is not None
        return Start(_unmoved(problem, plan, params, given))

    def run(params: jax.Array, silence: jax.Array | None, is_open: Any) -> Solution:
        if not plan.refines:
            return begin(params, problem).solution
        restrained = problem.under(Restraint(silence))
        return stages.refine(restrained, plan, loss, functools.partial(begin, params), is_open)

    silence = tails.first_guess(problem, tail)
    if given is not None:
        return run(_given_parameters(problem, given), silence, tail == "auto")
    candidates = starts.starting_parameters(problem, plan.starts)
    if len(candidates) == 1:
        return run(candidates[0], silence, tail == "auto")

    # The first start settles the tail, so that all are judged alike.
    def try_next(state: Any, params: jax.Array) -> tuple[Any, Solution]:
        found = run(params, state[0], tail == "auto" and state[1])
        return (found.restraint.silence, jnp.array(False)), found

    found = jax.lax.scan(try_next, (silence, jnp.array(True)), candidates)[1]
    return jax.tree.map(lambda x: x[jnp.argmin(found.value)], found)


def _catch_up(plan: Plan, problem: Problem, params: jax.Array, head: HeadStart) -> Start:
    """Where the head start has left off, if it was on this very problem."""
    silence = problem.restraint.silence
    progress = jnp.where(head.silence == (0 if silence is None else silence), head.progress, 0)
    relocations, refinements = (x.astype(jnp.int32) for x in (head.relocations, head.refinements))
    zero = jnp.zeros((), head.poles.dtype)
    found = jax.lax.cond(
        progress == Progress.NONE,
        lambda: stages.relocate(problem, plan, params, from_scratch=True),
        lambda: Solution(head.poles, None, zero, relocations, head.converged > 0),
    )
    spent = jnp.where(progress == Progress.NONE, 0, refinements).astype(jnp.int32)
    return Start(found, spent, progress == Progress.FINISHED)


def _given_parameters(problem: Problem, given: Given) -> jax.Array:
    form = problem.form
    sections: Sections = as_sections(given.sections, form.na)
    roots = sections.roots()
    moved = problem.parameters(roots, given.delay)
    if form.is_complex:
        sections = sections_type(True).from_roots(roots, form.na)
    kept = problem.with_delay(sections.parameters(form.radius), given.delay)
    return jnp.where(_within_bound(problem, roots), kept, moved)


def _within_bound(problem: Problem, roots: jax.Array) -> jax.Array:
    radius = problem.form.radius
    if radius is None:
        return jnp.array(True)
    return jnp.all(
        abs(roots) <= radius + min(2 * jnp.finfo(roots.dtype).eps ** 0.5, (1 - radius) / 50)
    )


def _unmoved(problem: Problem, plan: Plan, params: jax.Array, given: Given) -> Solution:
    """The given model as a solution. Beyond least squares its numerator is part of the start."""
    numerators = None
    if plan.norm != 2 or plan.loss or problem.form.magnitude_scale:
        sections = as_sections(given.sections, problem.form.na)
        usable = _within_bound(problem, sections.roots())

        def response(channel: Channel, numerator: jax.Array) -> jax.Array:
            own = respond(channel.domain, sections, numerator, channel.source)
            if problem.form.fits_delay:
                own = own * jnp.exp(-1j * channel.angle * given.delay)
            wanted = (
                starts.minimum_phase(channel) if problem.form.magnitude_scale else channel.wanted
            )
            return choose(usable & jnp.any(own != 0), own, wanted)

        def coefficients(channel: Channel, numerator: jax.Array) -> tuple[jax.Array, ...]:
            rows = problem.basis(channel, problem.sections(params), params)
            return project(rows, response(channel, numerator), channel.weights, corrections=1)[:2]

        numerators, fitted = problem.each_channel(coefficients, given.numerators)
        if problem.form.magnitude_scale:
            numerators = stages.as_cascades(problem, params, numerators, fitted)
    return Solution(params, numerators, jnp.zeros((), params.dtype), jnp.int32(0), jnp.array(False))


def _last(function: Any, closed_over: list[jax.Array], *arguments: jax.Array) -> jax.Array:
    return function(*arguments, *closed_over)
