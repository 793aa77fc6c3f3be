"""When NUTS is run again."""

from stanbat.stan import nuts
from stanbat.stan.job import Job


def test_a_failed_run_is_repeated_only_if_that_is_likely_to_help():
    job = Job("", {}, [{}] * 4, [], seed=1, warmup=300, draws=1000, target_accept=0.9)
    good = {"r_hat": 1.003, "ess_bulk": 900, "ess_tail": 900, "divergences": 0}

    def after(work=500, **figures):
        return nuts._more_careful(job, good | figures, steps=30, work=work)

    assert after() is None
    assert (after(divergences=2).target_accept, after(divergences=2).thin) == (0.98, 1)
    assert after(ess_bulk=150).thin == 4
    assert (after(ess_tail=90).target_accept, after(ess_tail=90).thin) == (0.95, 2)
    assert after(r_hat=2.0, ess_bulk=5).thin == 1
    assert after(ess_bulk=150, work=10**7) is None
