// What a nested circuit is fitted to: a spectrum, or a record with a correlated residual.
#pragma once

#include <cmath>
#include <vector>

#include "circuit/network.hpp"

namespace stanbat {

// Added to the variance of a measurement. Or else computed data, which a circuit fits to the last
// digit, would have a posterior as narrow as the rounding of a double, and no shape to follow.
constexpr double kLeastVariance = 1e-18;

// A row of values has the network's, and then those that the data add.
class NetworkLikelihood {
 public:
  virtual ~NetworkLikelihood() = default;

  virtual double log_likelihood(const double* values, double* work) const = 0;
  // Independent errors, and their variances. Heavy tails are mimicked by shrinking the errors.
  virtual void surprises(const double* values, double* work, double* errors,
                         double* variances) const = 0;

  std::size_t value_count = 0, work_size = 0, points = 0;
  std::size_t variance_count = 0;  // as many as the points, or one for all
};

// It adds sigma_z and, with `student_t`, the degrees of freedom. Errors are shares of the modulus.
class SpectrumLikelihood : public NetworkLikelihood {
 public:
  SpectrumLikelihood(Network network, const std::vector<double>& real,
                     const std::vector<double>& imaginary, bool student_t);

  double log_likelihood(const double* values, double* work) const override;
  void surprises(const double* values, double* work, double* errors,
                 double* variances) const override;

  // Each of these rows has `width()` shares of the measured modulus.
  std::size_t width() const { return weights_.size(); }
  std::size_t parts() const { return network_.parts(); }
  void measured(double* row) const;
  void part(const double* values, std::size_t at, double* work, double* row) const;
  double of_errors(const double* values, const double* row) const;
  double noise(const double* values) const {
    const double given = values[network_.values()];
    return std::sqrt(given * given + kLeastVariance);
  }

 private:
  void to_errors(const double* values, double* work) const;

  Network network_;
  Lined measured_, weights_;  // laid out as the network's impedance
  double log_weights_ = 0;
  bool student_t_;
};

// It adds a coefficient for each of the `columns`, and then sigma_y, sigma_jump, residual_sd and
// residual_time. The current of each sample holds until the next, and the circuit starts at rest.
class DriveLikelihood : public NetworkLikelihood {
 public:
  // As ModalRecord's, but the network's last node stands for an infinite frequency, and has no rows
  // in `projection`. `steps` is the length of each kind of step.
  struct Modes {
    Lined projection, kept, gained, steps;
    std::vector<int> step_kind;
  };
  DriveLikelihood(Network network, Modes modes, std::vector<double> current,
                  std::vector<double> voltage, std::vector<double> columns);

  double log_likelihood(const double* values, double* work) const override;
  void surprises(const double* values, double* work, double* errors,
                 double* variances) const override;
  // The voltage with no noise.
  void respond(const double* values, double* work, double* result) const;

 private:
  // Gives the log-likelihood. `variances` may be null.
  double filter(const double* values, double* work, double* errors, double* variances) const;

  Network network_;
  Modes modes_;
  std::vector<double> current_, voltage_, columns_;
  std::size_t count_;
};

}  // namespace stanbat
