// The lower level of a hierarchy, as its samplers see it.
//
// A group's curve is linear in its first B parameters. Given the others and the noise, the
// likelihood is Gaussian in those, and is summed up by the Gram matrix of the B basis functions and
// the response, all whitened.
#pragma once

#include <memory>
#include <vector>

#include "shared/metropolis.hpp"
#include "shared/scalar_prior.hpp"
#include "shared/small_cholesky.hpp"

namespace stanbat {

// One chain's view of the data, with the noise as it now stands.
class Likelihood {
 public:
  virtual ~Likelihood() = default;

  // Reads only the nonlinear part of theta.
  virtual void gram(int group, const Vector& theta, Triangle& result) = 0;

  // The Gram matrix of the curve's slope in each parameter, by differences of size `nudge`, and of
  // the departures from it: the Gauss-Newton curvature, and then the gradient.
  virtual Triangle linearise(int group, const Vector& theta, const Vector& nudge) = 0;

  // Of a typical point. The curvature is about proportional to it.
  virtual double precision(int group) const = 0;

  // Whether each group has a factor on its noise that may move with its curve, and the log of it.
  virtual bool has_own_noise() const { return false; }
  virtual double own_noise(int /*group*/) const { return 0; }
  // Gives the terms of the log density that depend on it, other than through the Gram matrix.
  virtual double set_own_noise(int /*group*/, double /*log_factor*/) { return 0; }

  // Draws the noise's unknowns given theta, and brings the Gram matrices up to date.
  virtual void update_noise(const std::vector<Vector>& theta, std::vector<Triangle>& grams,
                            Metropolis& chain) = 0;

  // Writes `Observations::noise_size` values.
  virtual void record_noise(double* values) const = 0;
};

// The data, which all chains share.
class Observations {
 public:
  virtual ~Observations() = default;

  // `noise` is laid out as `record_noise` writes it.
  virtual std::unique_ptr<Likelihood> start(const double* noise) const = 0;

  int groups = 0, size = 0, linear = 0, noise_size = 0;
};

// The whitened sum of squares at theta.
inline double squares(int linear, const Triangle& gram, Vector theta) {
  theta[linear] = -1;
  const double sum = quadratic(linear + 1, gram, theta);
  return sum < 0 ? 0 : sum;  // by rounding
}

inline void rescale(int linear, Triangle& gram, double factor) {
  for (int i = 0; i < (linear + 1) * (linear + 2) / 2; ++i) gram.packed[i] *= factor;
}

// A new sd for normal noise of variance sd^2 + floor^2, from `count` residuals. The first proposal
// is the conjugate draw under a prior flat in the log of that variance. The second is a walk, which
// still moves near the floor or against a firm prior.
inline double draw_noise_sd(const Scalar& prior, double sd, double floor, double sum_of_squares,
                            double count, Step& step, Metropolis& chain) {
  if (prior.fixed()) return sd;
  const auto log_weight = [&](double x) {
    return prior.log_density(x) + std::log(x + floor * floor / x);
  };
  const double drawn = std::sqrt(sum_of_squares / chain.chi_squared(count) - floor * floor);
  if (chain.decide(log_weight(drawn) - log_weight(sd))) sd = drawn;

  const auto log_density = [&](double x) {
    const double variance = x * x + floor * floor;
    return prior.log_density(x) - (count * std::log(variance) + sum_of_squares / variance) / 2;
  };
  const double jump = step.size * chain.jump(), walked = sd * std::exp(jump);
  return chain.decide(log_density(walked) - log_density(sd) + jump, step) ? walked : sd;
}

}  // namespace stanbat
