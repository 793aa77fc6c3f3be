#include "shared/scalar_prior.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "shared/errors.hpp"
#include "shared/small_cholesky.hpp"

namespace stanbat {

Scalar::Scalar(const std::string& family, std::vector<double> arguments, double lower, double upper,
               bool squared)
    : link_(std::isfinite(upper)   ? Link::kLogit
            : std::isfinite(lower) ? Link::kLog
                                   : Link::kIdentity),
      arguments_(std::move(arguments)),
      lower_(lower),
      upper_(upper),
      squared_(squared) {
  // In the order of Family, each with its number of arguments.
  const std::vector<std::pair<std::string, std::size_t>> known = {
      {"Fixed", 1},     {"Normal", 2}, {"StudentT", 3},     {"HalfNormal", 1}, {"HalfCauchy", 1},
      {"LogNormal", 2}, {"Gamma", 2},  {"InverseGamma", 2}, {"Beta", 2},       {"Uniform", 2}};
  const auto found = std::find(known.begin(), known.end(), std::pair(family, arguments_.size()));
  require(found != known.end(), "no such family of prior with this many arguments");
  family_ = static_cast<Family>(found - known.begin());
  for (const double argument : arguments_)
    require(std::isfinite(argument), "a prior's arguments must be finite");
  require(lower < upper, "a range must not be empty");
  require(link_ == Link::kLogit ? std::isfinite(lower) : link_ == Link::kIdentity || lower == 0,
          "a range must be the whole line, the positive half, or an interval");
  require(!squared || (lower >= 0 && !fixed()),
          "only a free, positive number takes a prior on its square");
}

double Scalar::from_line(double line) const {
  if (fixed()) return arguments_[0];
  if (link_ == Link::kLogit) return lower_ + (upper_ - lower_) / (1 + std::exp(-line));
  return link_ == Link::kLog ? std::exp(line) : line;
}

double Scalar::to_line(double value) const {
  if (link_ == Link::kLogit) return std::log((value - lower_) / (upper_ - value));
  return link_ == Link::kLog ? std::log(value) : value;
}

double Scalar::family_density(double x) const {
  const auto square = [](double z) { return z * z; };
  const std::vector<double>& a = arguments_;
  switch (family_) {
    case Family::kNormal: return -square((x - a[0]) / a[1]) / 2;
    case Family::kStudentT: return -(a[0] + 1) / 2 * std::log1p(square((x - a[1]) / a[2]) / a[0]);
    case Family::kHalfNormal: return -square(x / a[0]) / 2;
    case Family::kHalfCauchy: return -std::log1p(square(x / a[0]));
    case Family::kLogNormal: return -square((std::log(x) - a[0]) / a[1]) / 2 - std::log(x);
    case Family::kGamma: return (a[0] - 1) * std::log(x) - a[1] * x;
    case Family::kInverseGamma: return -(a[0] + 1) * std::log(x) - a[1] / x;
    case Family::kBeta: return (a[0] - 1) * std::log(x) + (a[1] - 1) * std::log1p(-x);
    default: return 0;
  }
}

double Scalar::log_density(double value) const {
  if (fixed()) return 0;
  if (!(value > lower_ && value < upper_)) return kNever;
  return squared_ ? family_density(value * value) + std::log(value) : family_density(value);
}

double Scalar::log_density_on_line(double line) const {
  if (fixed()) return 0;
  if (normal_on_line())
    return -normal_precision() * (line - normal_mean()) * (line - normal_mean()) / 2;
  const double density = log_density(from_line(line));
  if (link_ == Link::kLogit)
    return density - std::abs(line) - 2 * std::log1p(std::exp(-std::abs(line)));
  return link_ == Link::kLog ? density + line : density;
}

bool Scalar::normal_on_line() const {
  return !squared_ && ((family_ == Family::kNormal && link_ == Link::kIdentity) ||
                       (family_ == Family::kLogNormal && link_ == Link::kLog));
}

double Scalar::normal_precision() const {
  return normal_on_line() ? 1 / (arguments_[1] * arguments_[1]) : 0;
}

}  // namespace stanbat
