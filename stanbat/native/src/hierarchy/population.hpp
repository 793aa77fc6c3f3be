// The upper level of a hierarchy: group j has theta[j] ~ Normal(trend' design[j], covariance).
#pragma once

#include <optional>
#include <vector>

#include "shared/scalar_prior.hpp"
#include "shared/small_cholesky.hpp"

namespace stanbat {

// An inverse Wishart prior with a diagonal scale. It stands in for the priors on sds and
// correlations.
struct Wishart {
  double df;
  std::vector<double> scale;
};

// Terms that share an unknown scale, as the batches of a fleet do. Their priors are those of the
// coefficients over that scale.
struct Pools {
  std::vector<int> of_term;    // -1 for none; empty if no term has one
  std::vector<Scalar> scales;  // [pool, parameter], flattened
};

// One value of the population's unknowns.
struct Population {
  // The free trend coefficients on their links, the log of each free sd, and atanh of each partial
  // correlation. Even a bounded sd is a log: on a logit, leaps near the bound would pass for
  // mixing. Last come the pools' free scales, on their links.
  std::vector<double> line;
  std::vector<Vector> trend;  // a row for each term
  std::vector<Vector> scale;  // a row for each pool
  Triangle root;              // the Cholesky factor of the covariance
  Triangle precision;
  double log_root_determinant = 0;
};

struct Hierarchy {
  // `design_rows` is [group, term] and `trend_priors` is [term, parameter], both flattened. With no
  // `lkj` concentration, the covariance is diagonal.
  Hierarchy(std::vector<double> design_rows, std::vector<Scalar> trend_priors,
            std::vector<Scalar> spread_priors, std::optional<double> lkj,
            std::optional<Wishart> wishart_prior, Pools term_pools);

  int coordinates() const { return first_scale + static_cast<int>(free_scales.size()); }

  // What a coefficient's place on the line is multiplied by.
  double scale_of(const Population& population, int place) const {
    const int pool = pools.of_term[place / size];
    return pool < 0 ? 1 : population.scale[pool][place % size];
  }

  // Derive the rest of `population` from its line, or the line's covariance part from its root.
  void from_line(Population& population) const;
  void from_root(Population& population) const;

  double log_prior_on_line(const Population& population) const;
  // With respect to the free entries of the covariance matrix.
  double log_prior_of_covariance(const Triangle& root) const;

  Vector mean(const Population& population, int group) const {
    Vector sum{};
    for (int p = 0; p < terms; ++p)
      for (int k = 0; k < size; ++k) sum[k] += design[group * terms + p] * population.trend[p][k];
    return sum;
  }

  std::vector<double> design;
  std::vector<Scalar> trend, spreads;
  std::optional<double> concentration;
  std::optional<Wishart> wishart;
  Pools pools;
  int size = 0, terms = 0, groups = 0;
  std::vector<int> free_trend, free_spreads, free_scales;
  int first_spread = 0, first_partial = 0, first_scale = 0;  // places on the line
};

}  // namespace stanbat
