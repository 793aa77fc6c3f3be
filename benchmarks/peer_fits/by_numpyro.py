"""NumPyro, in double precision. The cells are centred, since each has hundreds of points."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_value
from task import CHAINS, DRAWS, WARMUP, Task, cpu_seconds

numpyro.enable_x64()
task = Task()
[variant] = task.variants
cells, size = task.start.shape


def model():
    typical = numpyro.sample("typical", dist.Normal(*task.typical_prior).to_event(1))
    spread = numpyro.sample("spread", dist.LogNormal(*task.spread_prior).to_event(1))
    if task.polynomial:
        root = numpyro.sample("root", dist.LKJCholesky(size, task.concentration))
        population = dist.MultivariateNormal(typical, scale_tril=spread[:, None] * root)
    else:
        population = dist.Normal(typical, spread).to_event(1)
    with numpyro.plate("cell", cells):
        theta = numpyro.sample("theta", population)
    noise = numpyro.sample("noise", dist.LogNormal(*task.noise_prior))
    readings = dist.Normal(task.curves(theta, jnp), jnp.hypot(noise, task.floor))
    numpyro.sample("capacity", readings.to_event(2), obs=task.capacity)


def chain(key):
    start = init_to_value(values={"theta": task.start, "noise": task.noise})
    kernel = NUTS(model, init_strategy=start, dense_mass=variant == "dense")
    mcmc = MCMC(kernel, num_warmup=WARMUP, num_samples=DRAWS, progress_bar=False)
    mcmc.run(key)
    return mcmc.get_samples(), mcmc.get_extra_fields()["diverging"].sum()


# One compilation serves every chain, and can be told apart from the sampling.
keys = list(jax.random.split(jax.random.key(1), CHAINS))
compiled = jax.jit(chain).lower(keys[0]).compile()
began = cpu_seconds()
runs = [jax.device_get(compiled(key)) for key in keys]
seconds = cpu_seconds() - began
draws, divergences = jax.tree.map(lambda *parts: np.array(parts), *runs)
figures = {"sampling": seconds, "cold": cpu_seconds(), "divergences": divergences.sum()}
task.finish(variant, figures, **draws)
