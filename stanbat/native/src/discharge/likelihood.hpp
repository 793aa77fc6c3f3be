// Discharge curves: a cubic with one free knot, and white noise. With s = time / duration,
//
//   voltage = start + slope s + bend s (s - 1) + twist s (s - 1) (s - 1/2)
//             + (end - start - slope) g
//   g = (max(s - knot_share, 0) / (1 - knot_share))^3
//
// Theta is the four coefficients, then the duration and the knot's share on their links. Running
// sums make a Gram matrix cost the same for any number of samples, but for one binary search.
#pragma once

#include <array>
#include <vector>

#include "hierarchy/likelihood.hpp"

namespace stanbat {

class DischargeObservations : public Observations {
 public:
  // Curve j has the samples from `begins[j]` to `begins[j + 1]`, in order of time.
  DischargeObservations(std::vector<int> begins, std::vector<double> times,
                        std::vector<double> voltages, double end_voltage, Scalar duration_link,
                        Scalar knot_link, Scalar noise_prior, double noise_floor);

  std::unique_ptr<Likelihood> start(const double* values) const override;

  // With a noise variance of 1.
  void gram(int curve, const Vector& theta, Triangle& result) const;

  std::vector<int> first;
  std::vector<double> time, voltage;
  double end;
  Scalar duration, knot, noise;
  double floor;

 private:
  // Sums of x^0 to x^6, of voltage times x^0 to x^3, and of voltage^2.
  using Sums = std::array<double, 12>;

  std::vector<Sums> whole_;  // for each curve, with x = time
  std::vector<Sums> later_;  // from each sample on, with x = time - last time, which rounds less
};

}  // namespace stanbat
