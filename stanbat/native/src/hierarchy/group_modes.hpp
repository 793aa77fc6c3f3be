// Finds the modes of one group's nonlinear parameters and its own noise, given the population. A
// group with few points often has two: closely fitted and quiet, or ordinary and noisy. They shape
// proposals, and so affect the speed of mixing but not the posterior.
#pragma once

#include <vector>

#include "hierarchy/gaussian_proposal.hpp"
#include "hierarchy/likelihood.hpp"
#include "hierarchy/population.hpp"

namespace stanbat {

struct Mode {
  Vector theta{};
  double own_noise = 0;
  Linearised curve{};
  double log_mass = kNever;  // by Laplace's method, up to a constant
};

// About `theta`, by differences sized by the population; zeros if it is not finite.
Triangle curvature_at(Likelihood& likelihood, int group, int size, const Population& population,
                      const Vector& theta);

// One group's posterior as it now stands.
struct GroupPosterior {
  Likelihood& likelihood;
  const Population& population;
  Vector mean;
  int group, linear, size;

  Linearised linearised(const Vector& theta) const;

  // The mode that `theta` lies in, and then the weightiest others that `starts` climbs reach. It
  // leaves the group's noise as it was.
  std::vector<Mode> modes(const Vector& theta, int starts, Random& random) const;

 private:
  Guide guide(const Linearised& curve) const;
  double log_mass(const Vector& theta, const Guide& around) const;
  double noise_for_mean() const;
  Mode climb(Mode from) const;
  bool holds(const Mode& mode, const Mode& other) const;
};

}  // namespace stanbat
