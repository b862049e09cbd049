"""One member's whole fit: pose the problem, run the stages, report in the user's terms."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxprony._iterative import joint, least_squares, stages, starts
from jaxprony._iterative.loop import choose
from jaxprony._iterative.parameters import Form
from jaxprony._iterative.posing import Posed, Raw, pose
from jaxprony._iterative.problem import Channel, Problem
from jaxprony._iterative.reporting import Report, report
from jaxprony._iterative.stages import HeadStart, Plan, Progress, Solution
from jaxprony._kernels.fusing import one_by_one
from jaxprony._model.basis import respond
from jaxprony._model.sections import Sections, as_sections, sections_type


class Setting(NamedTuple):
    """What is static about the target."""

    form: Form
    is_analog: bool
    finds_onset: bool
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

    def conclude_implicitly(find: Callable[..., Solution], *inputs: Any) -> Report:
        found = looped(functools.partial(find, plan), *jax.lax.stop_gradient(inputs))
        return jax.checkpoint(conclude)(posed, loss, found)

    if "head_poles" in arrays:
        head = HeadStart._make(arrays[f"head_{name}"] for name in HeadStart._fields)
        result = conclude_implicitly(_catch_up, posed.problem, head)
    elif plan.unrolled:
        # Checkpoints keep a batch's gradient from storing every member's intermediate arrays.
        unrolled = jax.checkpoint(lambda *inputs: conclude(posed, None, search(plan, *inputs)))
        result = unrolled(posed.problem, None, given)
    else:
        result = conclude_implicitly(search, posed.problem, loss, given)
    return result if setting.shares_poles else jax.tree.map(lambda x: x[0], result)


def read_arrays(setting: Setting, arrays: dict[str, Any]) -> tuple[Posed, Given | None]:
    def by_channel(name: str) -> Any:
        value = arrays.get(name)
        return value if value is None or setting.shares_poles else value[None]

    raw = Raw(*map(by_channel, Raw._fields))
    given = Given(*(by_channel(f"given_{name}") for name in Given._fields))
    if given.sections is None:
        return pose(raw, *setting[:3], jnp.zeros(1, bool)), None
    rows = [jnp.isfinite(x).reshape(len(x), -1).all(axis=1) for x in given]
    posed = pose(raw, *setting[:3], ~(rows[0] & rows[1] & rows[2]))
    origin = 0 if jnp.iscomplexobj(given.sections) else 1
    return posed, Given(
        jnp.where(rows[0][0], given.sections[0], origin),
        jnp.where(rows[1][:, None], given.numerators, 0) / posed.gain,
        jnp.where(rows[2][0], given.delay[0], 0),
    )


def looped(function: Callable[..., Any], *inputs: Any) -> Any:
    """On the CPU, a caller's `vmap` runs members one by one too, each stopping in its own time."""
    return one_by_one(function)(*inputs) if jax.default_backend() == "cpu" else function(*inputs)


def search(plan: Plan, problem: Problem, loss: joint.Loss | None, given: Given | None) -> Solution:
    def run(params: jax.Array) -> Solution:
        if plan.relocations is not None:
            found = stages.relocate(problem, plan, params, from_scratch=given is None)
        else:
            assert given is not None
            found = _unmoved(problem, plan, params, given)
        return stages.refine(problem, plan, loss, found) if plan.refines else found

    if given is not None:
        return run(_given_parameters(problem, given))
    candidates = starts.starting_parameters(problem, plan.starts)
    if len(candidates) == 1:
        return run(candidates[0])
    found = jax.lax.map(run, candidates)
    return jax.tree.map(lambda x: x[jnp.argmin(found.value)], found)


def _catch_up(plan: Plan, problem: Problem, head: HeadStart) -> Solution:
    """`search`, from where the head start has left off."""
    relocations, refinements = (x.astype(jnp.int32) for x in (head.relocations, head.refinements))
    steps, zero = relocations + refinements, jnp.zeros((), head.poles.dtype)
    found = Solution(head.poles, None, zero, steps, head.converged > 0)
    start = starts.starting_parameters(problem, 1)[0]
    found = jax.lax.cond(
        head.progress == Progress.NONE,
        lambda: stages.relocate(problem, plan, start, from_scratch=True),
        lambda: found,
    )
    if not plan.refines:
        return found
    steps_left: Any = stages.step_limit(plan) - refinements
    rest = plan._replace(steps=steps_left)
    return jax.lax.cond(
        head.progress == Progress.FINISHED,
        lambda: found,
        lambda: stages.refine(problem, rest, None, found),
    )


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

        responses = problem.each_channel(response, given.numerators)
        numerators = least_squares.best_numerators(params, problem, responses)[0]
    return Solution(params, numerators, jnp.zeros((), params.dtype), jnp.int32(0), jnp.array(False))


def _last(function: Any, closed_over: list[jax.Array], *arguments: jax.Array) -> jax.Array:
    return function(*arguments, *closed_over)
