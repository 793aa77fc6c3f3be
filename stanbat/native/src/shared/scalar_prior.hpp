// A number with a prior, and its link to the whole line: the twin of stanbat.core.priors.Scalar.
#pragma once

#include <string>
#include <vector>

namespace stanbat {

class Scalar {
 public:
  // With `squared`, the prior is that of the number's square.
  Scalar(const std::string& family, std::vector<double> arguments, double lower, double upper,
         bool squared);

  bool fixed() const { return family_ == Family::kFixed; }

  // A fixed number has its one value wherever it is on the line.
  double from_line(double line) const;
  double to_line(double value) const;

  // Up to a constant, and with the link's Jacobian where it is on the line.
  double log_density(double value) const;
  double log_density_on_line(double line) const;

  // Where the prior is Normal on the line, its mean and precision; otherwise zeros.
  double normal_mean() const { return normal_on_line() ? arguments_[0] : 0; }
  double normal_precision() const;
  bool normal_on_line() const;

 private:
  enum class Family {
    kFixed,
    kNormal,
    kStudentT,
    kHalfNormal,
    kHalfCauchy,
    kLogNormal,
    kGamma,
    kInverseGamma,
    kBeta,
    kUniform
  };
  enum class Link { kIdentity, kLog, kLogit };

  double family_density(double x) const;

  Family family_ = Family::kFixed;
  Link link_;
  std::vector<double> arguments_;
  double lower_, upper_;
  bool squared_;
};

}  // namespace stanbat
