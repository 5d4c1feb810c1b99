"""Users' own functions, applied to the countries and classes that use them."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxeq._economy.equations.parameters import Parameters, Stacked


def override(
    parameters: Parameters, kind: str, built_in: Stacked, prices: Stacked, *income: Stacked
) -> Stacked:
    """`built_in`, except where a user's function of `prices` (and `income`) replaces it."""
    for rule in parameters.rules_for(kind):
        countries, classes = np.transpose(rule.users)
        batch_shape = jnp.broadcast_shapes(*(x.shape[2:] for x in (built_in, prices, *income)))
        built_in = jnp.broadcast_to(built_in, built_in.shape[:2] + batch_shape)
        user_prices = jnp.broadcast_to(prices, prices.shape[:2] + batch_shape)[0][:, countries]
        function = rule.function
        for _ in batch_shape:
            function = jax.vmap(function)
        # Axes are (user, *scenario), and then goods where there are any.
        user_income = (x[classes, 0, countries] for x in income)
        result = function(jnp.moveaxis(user_prices, 0, -1), *user_income)
        result = jnp.moveaxis(result.reshape(*result.shape[: len(batch_shape)], -1), -1, 1)
        built_in = built_in.at[classes, :, countries].set(result)
    return built_in
