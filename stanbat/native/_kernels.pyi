"""The compiled kernels. Input that breaks a contract raises ValueError or TypeError."""

from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import NDArray

class NumericalError(ArithmeticError):
    """The arithmetic broke down on valid input."""

class Scalar:
    """A number in a range, with a prior on it or, if `squared`, on its square."""

    def __init__(
        self, family: str, arguments: Sequence[float], lower: float, upper: float, squared: bool
    ) -> None: ...
    def log_density_on_line(self, line: float) -> float:
        """Up to a constant, with the Jacobian of the link."""

class Hierarchy:
    """theta[j] ~ Normal(trend' design[j], covariance). `trend` is `[term, parameter]`, flat.

    A term whose entry in `pools` is not -1 is multiplied by that pool's row of `scales`.
    """

    def __init__(
        self,
        design: NDArray[Any],
        trend: Sequence[Scalar],
        spreads: Sequence[Scalar],
        concentration: float | None,
        wishart: tuple[float, Sequence[float]] | None,
        pools: Sequence[int] = ...,
        scales: Sequence[Scalar] = ...,
    ) -> None: ...

class Observations:
    def gram(self, theta: NDArray[Any], noise: NDArray[Any]) -> NDArray[Any]:
        """For each group, the products of its whitened basis functions and response."""

class FadeObservations(Observations):
    """Cell j has the points from `first[j]` to `first[j + 1]`.

    `code` is as in src/fade/curve_bytecode.hpp, and `results` are the registers of the basis
    functions and the response. `noise` has the priors of the sd, wander, spread, df and skew, or
    None for each. `spare` is as in `fade.data.points.Points`.
    """

    def __init__(
        self,
        first: Sequence[int],
        columns: NDArray[Any],
        share: NDArray[Any],
        gap: NDArray[Any],
        code: Sequence[tuple[str, int, int]],
        constants: Sequence[float],
        results: Sequence[int],
        parameters: int,
        noise: Sequence[Scalar | None],
        floor: float,
        spare: NDArray[Any],
    ) -> None: ...

class DischargeObservations(Observations):
    """Curve j has samples `first[j]` to `first[j + 1]`. `duration` and `knot` are links."""

    def __init__(
        self,
        first: Sequence[int],
        time: NDArray[Any],
        voltage: NDArray[Any],
        end_voltage: float,
        duration: Scalar,
        knot: Scalar,
        noise: Scalar,
        floor: float,
    ) -> None: ...

def gibbs(
    hierarchy: Hierarchy,
    data: Observations,
    line: NDArray[Any],
    theta: NDArray[Any],
    noise: NDArray[Any],
    seeds: Sequence[Sequence[int]],
    scheme: str,
    warmup: int,
    draws: int,
    thin: int,
    threads: int,
    advance: Callable[[int], object],
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any]]:
    """From each chain's start and four-word seed, draws of line, theta, noise and acceptance.

    `line` is the free trend on its links, the free log sds, and atanh of the partial correlations.
    `scheme` is "collapsed", "walk_all" or "walk_nonlinear". `advance` is told of finished sweeps.
    """

def mixing(
    draws: NDArray[Any], scores: NDArray[Any], threads: int, advance: Callable[[int], object]
) -> NDArray[Any]:
    """Bulk ESS, tail ESS and R-hat for each quantity of `draws[chain, draw, quantity]`."""

class Phases:
    """The increments of regenerating cells, as in src/regeneration/phase_likelihood.hpp.

    `rows` hold drift, diffusion, decay, recovery_mean, recovery_sd, shift_mean and shift_sd.
    """

    def __init__(self, step: NDArray[Any], change: NDArray[Any], age: NDArray[Any]) -> None: ...
    def in_means(self, rows: NDArray[Any]) -> NDArray[Any]:
        """For each row, the 4 x 4 Gram matrix of the three means, flat, and then the constant."""

    def amounts(self, rows: NDArray[Any]) -> NDArray[Any]:
        """For each row and rest, the mean recovery and shift, their variances and covariance."""

def ecm(
    phases: Phases,
    starts: NDArray[Any],
    lowest: Sequence[float],
    highest: Sequence[float],
    iterations: int,
    tolerance: float,
    threads: int,
    advance: Callable[[int], object],
) -> list[tuple[NDArray[Any], bool]]:
    """For each start: its iterations' parameters and log-likelihood, and whether it converged."""

def passage_distribution(
    values: Sequence[float],
    margin: float,
    transient_mean: float,
    transient_sd: float,
    rests: NDArray[Any],
    times: NDArray[Any],
    advance: Callable[[int], object],
) -> list[list[float]]:
    """The distribution and density of remaining life at `times`, and its mass at each rest."""

def passage_draws(
    rows: NDArray[Any],
    margin: float,
    transients: NDArray[Any],
    rests: NDArray[Any],
    horizon: float,
    repeats: int,
    seed: Sequence[int],
    threads: int,
    advance: Callable[[int], object],
) -> NDArray[Any]:
    """Remaining lives `[repeat, row]`. `rests` is one schedule, or one a row, padded with inf."""

class FilterSettings:
    """As in src/circuit/particle_filter.hpp."""

    def __init__(
        self, particles: int, optimal: bool, systematic: bool, least_share: float
    ) -> None: ...

class Record:
    """Current and voltage. `rows` are as in src/circuit/circuit.hpp; an invalid one gives NaN."""

    def log_likelihood(
        self, rows: NDArray[Any], threads: int, advance: Callable[[int], object]
    ) -> NDArray[Any]:
        """With normal noise; -inf where the scheme is unstable."""

    def surprises(
        self, rows: NDArray[Any], threads: int, advance: Callable[[int], object]
    ) -> NDArray[Any]:
        """`[row, (error, variance), sample]`, each sample given those before it."""

    def respond(
        self,
        rows: NDArray[Any],
        seeds: Sequence[Sequence[int]] | None,
        threads: int,
        advance: Callable[[int], object],
    ) -> NDArray[Any]:
        """The voltage `[row, sample]`, with state noise if there are seeds."""

class SteppedRecord(Record):
    """A kind is 0 for a branch with a resistor, 1 for one without, and 2 for a Warburg."""

    def __init__(
        self,
        kinds: Sequence[int],
        current: NDArray[Any],
        charge: NDArray[Any],
        voltage: NDArray[Any],
        step: float,
    ) -> None: ...
    def estimates(
        self,
        rows: NDArray[Any],
        settings: FilterSettings,
        seeds: Sequence[Sequence[int]],
        threads: int,
        advance: Callable[[int], object],
    ) -> NDArray[Any]:
        """The particle filter's log-likelihood for each row."""

    def trace(
        self,
        rows: NDArray[Any],
        settings: FilterSettings,
        seed: Sequence[int],
        given: tuple[NDArray[Any], NDArray[Any]] | None,
        advance: Callable[[int], object],
    ) -> tuple[float, list[float], list[float], list[float], int]:
        """One filter's estimate, its states' means and sds, its ESS, and the most steps it held.

        `given` replaces its normal and uniform draws.
        """

class ModalRecord(Record):
    """The same samples in continuous time, with the tables of src/circuit/circuit.hpp."""

    def __init__(
        self,
        samples: SteppedRecord,
        log_nodes: NDArray[Any],
        projection: NDArray[Any],
        kept: NDArray[Any],
        gained: NDArray[Any],
        noise_share: NDArray[Any],
        step_kind: Sequence[int],
    ) -> None: ...

def circuit_walk(
    record: Record,
    slots: Sequence[Scalar],
    ordered: Sequence[tuple[int, int]],
    filter: FilterSettings | None,
    weights: NDArray[Any],
    means: NDArray[Any],
    roots: NDArray[Any],
    starts: NDArray[Any],
    seeds: Sequence[Sequence[int]],
    warmup: int,
    draws: int,
    thin: int,
    fresh_share: float,
    acceptance: float,
    threads: int,
    advance: Callable[[int], object],
) -> NDArray[Any]:
    """MH or, with a filter, PMMH. `slots` are a row's priors.

    The proposals are as in src/circuit/mixture_metropolis.hpp.
    """

class Network:
    """A nested circuit at some complex frequencies, as in src/circuit/network.hpp."""

    def __init__(
        self, program: Sequence[tuple[str, int]], modulus: NDArray[Any], angle: NDArray[Any]
    ) -> None: ...

class NetworkLikelihood:
    """`rows` are as in src/circuit/network_likelihood.hpp."""

    def log_likelihood(
        self, rows: NDArray[Any], threads: int, advance: Callable[[int], object]
    ) -> NDArray[Any]: ...

class SpectrumLikelihood(NetworkLikelihood):
    def __init__(
        self, network: Network, real: NDArray[Any], imaginary: NDArray[Any], student_t: bool
    ) -> None: ...

class DriveLikelihood(NetworkLikelihood):
    """`columns` are `[coefficient, sample]`."""

    def __init__(
        self,
        network: Network,
        projection: NDArray[Any],
        kept: NDArray[Any],
        gained: NDArray[Any],
        steps: NDArray[Any],
        step_kind: Sequence[int],
        current: NDArray[Any],
        voltage: NDArray[Any],
        columns: NDArray[Any],
    ) -> None: ...
    def surprises(
        self, rows: NDArray[Any], threads: int, advance: Callable[[int], object]
    ) -> NDArray[Any]:
        """`[row, (error, variance), sample]`, each sample given those before it."""

    def respond(
        self, rows: NDArray[Any], threads: int, advance: Callable[[int], object]
    ) -> NDArray[Any]:
        """The voltage `[row, sample]`, with no noise."""

class CurvedComponent:
    """As in src/circuit/curved_component.hpp."""

    def __init__(
        self,
        weight: float,
        mean: NDArray[Any],
        to_axes: NDArray[Any],
        from_axes: NDArray[Any],
        log_volume: float,
        terms: Sequence[Sequence[int]],
        coefficients: NDArray[Any],
    ) -> None: ...

class NetworkPosterior:
    """As in src/circuit/network_posterior.hpp."""

    def __init__(
        self,
        likelihood: NetworkLikelihood,
        slots: Sequence[Scalar],
        bounded: Sequence[bool],
        ordered: Sequence[tuple[tuple[list[int], ...], tuple[list[int], ...]]],
    ) -> None: ...
    def climb(
        self,
        starts: NDArray[Any],
        scales: NDArray[Any],
        steps: int,
        threads: int,
        advance: Callable[[int], object],
    ) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """Where each climb ended, the log density there, and its curvature."""

    def walk(
        self,
        mixture: Sequence[CurvedComponent],
        solved: Sequence[bool],
        parts: Sequence[tuple[int, Sequence[tuple[int, int]]]],
        starts: NDArray[Any],
        seeds: Sequence[Sequence[int]],
        draws: int,
        thin: int,
        threads: int,
        advance: Callable[[int], object],
    ) -> NDArray[Any]:
        """`[chain, draw, value]`: what `crank_nicolson_walk` writes."""

class Regression:
    """A root of a Gram matrix, a row for each term, as in src/dynamics/subset_evidence.hpp."""

    def __init__(
        self, columns: NDArray[Any], target: NDArray[Any], means: NDArray[Any], gram: NDArray[Any]
    ) -> None: ...
    def follow(self, flips: Sequence[int], variance: float) -> NDArray[Any]:
        """From no terms, a row for each flip: the change in log evidence that was foreseen, the
        log evidence after it, and the change had each member made way for the new term."""

    def jumps(
        self,
        rows: float,
        log_odds: NDArray[Any],
        by_size: NDArray[Any],
        shape: float,
        scale: float,
        fixed_variance: float,
        starts: Sequence[Sequence[int]],
        seeds: Sequence[Sequence[int]],
        warmup: int,
        draws: int,
        thin: int,
        temperatures: int,
        swaps: bool,
        threads: int,
        advance: Callable[[int], object],
    ) -> NDArray[Any]:
        """RJMCMC, as in src/dynamics/reversible_jump.hpp: `[chain, draw, value]`."""
