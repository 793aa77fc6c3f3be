#include <algorithm>
#include <cmath>
#include <utility>

#include "circuit/long_sums.hpp"
#include "circuit/network_likelihood.hpp"
#include "shared/errors.hpp"
#include "shared/log_gamma.hpp"
#include "shared/simd.hpp"
#include "shared/sums.hpp"

namespace stanbat {
namespace {

constexpr double kPi = 3.141592653589793, kRobustDf = 4;

STANBAT_VECTORISED void multiply(const double* a, const double* b, double* to, std::size_t n) {
  STANBAT_SIMD
  for (std::size_t f = 0; f < n; ++f) to[f] = a[f] * b[f];
}

}  // namespace

SpectrumLikelihood::SpectrumLikelihood(Network network, const std::vector<double>& real,
                                       const std::vector<double>& imaginary, bool student_t)
    : network_(std::move(network)),
      measured_(2 * network_.stride()),
      weights_(measured_),
      student_t_(student_t) {
  const std::size_t n = network_.nodes(), stride = network_.stride();
  require(real.size() == n && imaginary.size() == n, "each node needs an impedance");
  for (std::size_t f = 0; f < n; ++f) {
    weights_[f] = weights_[stride + f] = 1 / std::hypot(real[f], imaginary[f]);
    measured_[f] = real[f] * weights_[f];
    measured_[stride + f] = imaginary[f] * weights_[f];
    log_weights_ += 2 * std::log(weights_[f]);
  }
  require(std::isfinite(log_weights_), "an impedance must not be 0");
  value_count = network_.values() + 1 + student_t;
  work_size = network_.work_size() + width();
  points = 2 * n;
  variance_count = 1;
}

void SpectrumLikelihood::measured(double* row) const {
  std::copy(measured_.begin(), measured_.end(), row);
}

void SpectrumLikelihood::part(const double* values, std::size_t at, double* work,
                              double* row) const {
  network_.part(values, at, work);
  multiply(work, weights_.data(), row, width());
}

// With the opposite sign.
void SpectrumLikelihood::to_errors(const double* values, double* work) const {
  const double less = -1;
  network_.impedance(values, work);
  multiply(work, weights_.data(), work, width());
  add_rows(work, measured_.data(), &less, 1, width());
}

double SpectrumLikelihood::log_likelihood(const double* values, double* work) const {
  to_errors(values, work);
  return of_errors(values, work);
}

double SpectrumLikelihood::of_errors(const double* values, const double* row) const {
  const double variance = noise(values) * noise(values);
  if (!student_t_)
    return log_weights_ -
           (points * std::log(2 * kPi * variance) + inner(row, row, width()) / variance) / 2;
  const double df = values[network_.values() + 1], scale = 1 / (df * variance);
  LogProduct tails;
  for (std::size_t f = 0; f < width(); ++f) tails.times(1 + scale * row[f] * row[f]);
  const double height = log_gamma_ratio(df / 2) + std::log(scale / kPi) / 2;
  return log_weights_ + points * height - (df + 1) / 2 * tails.value();
}

void SpectrumLikelihood::surprises(const double* values, double* work, double* errors,
                                   double* variances) const {
  to_errors(values, work);
  std::copy_n(work, points / 2, errors);
  std::copy_n(work + network_.stride(), points / 2, errors + points / 2);
  const double variance = *variances = noise(values) * noise(values);
  for (std::size_t f = 0; student_t_ && f < points; ++f) {
    const double squared = std::log1p(errors[f] * errors[f] / (kRobustDf * variance));
    errors[f] = std::copysign(std::sqrt((kRobustDf + 1) * variance * squared), errors[f]);
  }
}

}  // namespace stanbat
