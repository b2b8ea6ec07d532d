import jax
import jax.numpy as jnp
import numpy as np
import pytest
from returns_programmes import bluefin
from shedding_oracle import quick_jit

import jaxtag
from jaxtag.optimize.vmap_last import rearranged, vmap_last

pytestmark = pytest.mark.usefixtures("x64")
SHARED = np.arange(12.0).reshape(3, 4)
# As many members as a row has entries, so that a misplaced axis would not show in the shapes.
MEMBERS = np.random.default_rng(0).uniform(1, 2, (3, 4, 4))


def assorted(x):
    rows = jnp.concatenate([x, SHARED[:1], x[::-1] * SHARED]).T
    picked = jnp.stack(jnp.unstack(rows)[1:] + (jnp.ones(7),)).reshape(7, 4)  # noqa: RUF005
    kept = jnp.where(picked > 1.5, jnp.log(picked + 1), jax.nn.sigmoid(picked.max(0)))
    return jnp.pad(jnp.cumsum(kept @ x.T, 1), 1)[np.array([1, 4, 4])] ** 2 + jnp.sort(x[0]).sum()


@pytest.mark.parametrize("function", [assorted, jax.grad(lambda x: assorted(x).sum()), lambda x: SHARED * 2])
def test_it_equals_vmap(function):
    wanted = quick_jit(jax.vmap(function, -1, -1))(MEMBERS)
    np.testing.assert_allclose(quick_jit(lambda x: rearranged(function, x))(MEMBERS), wanted, rtol=1e-13)


def test_a_loop_is_left_to_vmap():
    def looped(x):
        return jax.lax.fori_loop(0, 3, lambda _, total: total * x, x)

    with pytest.raises(NotImplementedError):
        rearranged(looped, MEMBERS)
    np.testing.assert_allclose(vmap_last(looped, MEMBERS), MEMBERS**4)


def test_this_jax_lets_the_closed_form_keep_its_members_last():
    model = jaxtag.ReturnsModel(**bluefin(), solver="decoupled")
    gradient = jax.grad(lambda point: model._record.kernel.fast_path(point, model._record.data))
    assert jax.eval_shape(lambda points: rearranged(gradient, points), np.ones((8, 32))).shape == (8, 32)
