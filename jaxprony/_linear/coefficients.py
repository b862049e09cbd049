"""What the linear methods return."""

from collections.abc import Iterator
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from jaxprony._arrays import AnyArray
from jaxprony._pytree import Record
from jaxprony._status import Status, is_usable


class Coefficients(Record):
    """A transfer function B / A for each member. It acts as the pair `b, a`.

    Attributes:
        b, a: coefficients on the last axis, as `scipy.signal` orders them, with a[0] = 1.
        delay: the target's pure delay in samples, which `b` leaves out.
        rank: the rank of the linear system. What it lacks of the unknowns is surplus order.
        status: a `Status` code. A member that failed holds b = 0 and a = [1, 0, ...].
    """

    _fields: ClassVar[tuple[str, ...]] = ("b", "a", "delay", "rank", "status")
    b: AnyArray
    a: AnyArray
    delay: AnyArray
    rank: AnyArray
    status: AnyArray

    def __init__(self, **fields: AnyArray) -> None:
        self._set(**fields)

    @property
    def ok(self) -> AnyArray:
        """Where the coefficients are usable. That says nothing of stability."""
        return is_usable(self.status)

    def __iter__(self) -> Iterator[AnyArray]:
        return iter((self.b, self.a))

    def __getitem__(self, index: int) -> AnyArray:
        return (self.b, self.a)[index]


class Prediction(Coefficients):
    """An all-pole model for each member, with b = [sqrt(variance)].

    Attributes:
        variance: the power of the prediction error.
        reflection: the last coefficient of `a` at each order from 1 up, or None for the two
            covariance methods, which are not recursive in the order.
    """

    _fields = (*Coefficients._fields, "variance", "reflection")
    variance: AnyArray
    reflection: AnyArray | None


def first_failure(status: jax.Array, *failures: tuple[Any, Status]) -> jax.Array:
    """`status`, or if that is usable, the code of the first of `failures` that happened."""
    for happened, code in failures:
        status = jnp.where(is_usable(status) & happened, jnp.int32(code.value), status)
    return status


def conclude(
    b: jax.Array, a: jax.Array, rank: jax.Array, deficient: Any, status: jax.Array, delay: Any = 0
) -> Coefficients:
    """One member's result, with the zero filter in place of a failure."""
    finite = jnp.isfinite(jnp.concatenate([b, a])).all()
    status = first_failure(
        status, (~finite, Status.NUMERICAL_FAILURE), (deficient, Status.RANK_DEFICIENT)
    )
    ok = is_usable(status)
    return Coefficients(
        b=jnp.where(ok, b, 0),
        a=jnp.where(ok, a, jnp.arange(len(a)) == 0),
        delay=jnp.asarray(delay, getattr(delay, "dtype", jnp.int32)),
        rank=jnp.where(ok, rank, 0),
        status=status,
    )


def monic(tail: jax.Array) -> jax.Array:
    """A denominator from its coefficients after the leading 1."""
    return jnp.pad(tail, (1, 0), constant_values=1)
