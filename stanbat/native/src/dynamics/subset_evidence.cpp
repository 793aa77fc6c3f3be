#include "dynamics/subset_evidence.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "shared/errors.hpp"
#include "shared/simd.hpp"
#include "shared/sums.hpp"

namespace stanbat {
namespace {

// A difference may be this small beside its parts, and still have six digits.
constexpr double kCancelled = 1e-9;

double square(double x) { return x * x; }

}  // namespace

Regression::Regression(std::vector<double> given_columns, std::vector<double> given_target,
                       std::vector<double> given_means, std::vector<double> given_gram)
    : columns(std::move(given_columns)),
      target(std::move(given_target)),
      means(std::move(given_means)),
      gram(std::move(given_gram)),
      height(target.size()),
      terms(means.size()),
      target_norm(std::sqrt(dot(target.data(), target.data(), height))) {
  require(height >= 1 && columns.size() == height * terms,
          "each term needs a mean, and a column as long as the target");
  require(gram.size() == terms * terms, "gram needs a row and a column for each term");
}

Subset::Subset(const Regression& regression)
    : regression_(&regression),
      height_(regression.height),
      stride_(regression.height),
      place_(regression.terms, -1) {
  make_room();
}

// For one more member, and for an offer beside it.
void Subset::make_room() {
  if (members_.size() + 2 <= capacity_) return;
  capacity_ = 2 * capacity_ + 8;
  const std::size_t before = std::exchange(stride_, height_ + capacity_);
  std::vector<double> wider(capacity_ * stride_);
  for (std::size_t c = 0; c < members_.size(); ++c)
    std::copy_n(&basis_[c * before], before, &wider[c * stride_]);
  basis_ = std::move(wider);
  for (auto* vector : {&residual_, &fresh_}) vector->resize(stride_);
  for (auto* vector : {&shares_, &spreads_, &scratch_}) vector->resize(capacity_);
}

double Subset::mean(std::size_t place) const {
  return regression_->means[members_[place]] - residual_[height_ + place];
}

// Gram-Schmidt into `fresh_`, and again if most of the column has cancelled.
STANBAT_VECTORISED Subset::Offer Subset::project(int term) {
  const std::size_t size = members_.size(), length = height_ + size;
  const double* column = regression_->column(term);
  double* fresh = fresh_.data();
  for (std::size_t i = 0; i < height_; ++i) fresh[i] = column[i] * inverse_sd_;
  std::fill_n(fresh + height_, size, 0.0);
  std::fill_n(shares_.begin(), size, 0.0);
  double left = dot(fresh, fresh, height_);
  for (int pass = 0; pass < 2 && size; ++pass) {
    for (std::size_t c = 0; c < size; ++c) scratch_[c] = dot(basis(c), fresh, length);
    for (std::size_t c = 0; c < size; ++c) {
      add_scaled(fresh, basis(c), -scratch_[c], length);
      shares_[c] += scratch_[c];
    }
    const double before = std::exchange(left, dot(fresh, fresh, length));
    if (left > 0.1 * before) break;
  }
  return {term, left + 1, dot(fresh, residual_.data(), length) + regression_->means[term]};
}

STANBAT_VECTORISED void Subset::append(int term) {
  const Offer found = project(term);
  const std::size_t size = members_.size(), last = height_ + size;
  const double scale = 1 / std::sqrt(found.square);
  fresh_[last] = 1;
  residual_[last] = regression_->means[term];
  for (std::size_t c = 0; c < size; ++c) basis(c)[last] = 0;
  double* unit = basis(size);
  for (std::size_t i = 0; i <= last; ++i) unit[i] = fresh_[i] * scale;
  add_scaled(residual_.data(), unit, -found.product * scale, last + 1);
  log_determinant_ += std::log(found.square);
}

// One reflection turns the basis until its last vector alone involves the member.
STANBAT_VECTORISED void Subset::remove(std::size_t place) {
  const std::size_t last = members_.size() - 1, length = height_ + last + 1, row = height_ + place;
  const double scale = 1 / std::sqrt(spreads_[place]);
  double* lost = fresh_.data();
  std::fill_n(lost, length, 0.0);
  for (std::size_t c = 0; c <= last; ++c) {
    scratch_[c] = basis(c)[row] * scale;
    add_scaled(lost, basis(c), scratch_[c], length);
  }
  add_scaled(residual_.data(), lost, mean(place) * scale, length);
  residual_[row] = residual_[length - 1];
  add_scaled(lost, basis(last), std::copysign(1.0, scratch_[last]), length);
  const double weight = -1 / (1 + std::abs(scratch_[last]));
  for (std::size_t c = 0; c < last; ++c) {
    add_scaled(basis(c), lost, weight * scratch_[c], length);
    basis(c)[row] = basis(c)[length - 1];
  }
  log_determinant_ += std::log(spreads_[place]);
}

// Each coefficient's variance, and a bound on the condition number of the columns at unit length.
STANBAT_VECTORISED void Subset::measure() {
  const std::size_t size = members_.size(), terms = regression_->terms;
  std::fill_n(spreads_.begin(), size, 0.0);
  for (std::size_t c = 0; c < size; ++c) {
    const double* root = basis(c) + height_;
    for (std::size_t i = 0; i < size; ++i) spreads_[i] += root[i] * root[i];
  }
  double sum = 0;
  for (std::size_t i = 0; i < size; ++i)
    sum += spreads_[i] * regression_->gram[members_[i] * (terms + 1)];
  condition_ = std::max(condition_, std::sqrt(sum) * inverse_sd_);
}

STANBAT_VECTORISED Subset::Offer Subset::offer(int term) {
  const std::size_t size = members_.size();
  const double* products = &regression_->gram[term * regression_->terms];
  const double precision = square(inverse_sd_), whole = products[term] * precision;
  for (std::size_t i = 0; i < size; ++i) scratch_[i] = products[members_[i]] * precision;
  double left = whole + 1;
  for (std::size_t c = 0; c < size; ++c) {
    shares_[c] = dot(basis(c) + height_, scratch_.data(), size);
    left -= square(shares_[c]);
  }
  const double in_square = kCancelled * (1 + condition_);
  const double in_product = square(kCancelled * regression_->target_norm) * precision;
  if (!(left > whole * std::max(in_square, in_product))) return project(term);
  const double product = dot(regression_->column(term), residual_.data(), height_) * inverse_sd_;
  return {term, left, product + regression_->means[term]};
}

STANBAT_VECTORISED void Subset::swapping(const Offer& offer, double* changes) {
  const std::size_t size = members_.size();
  std::fill_n(scratch_.begin(), size, 0.0);  // the offered column's regression on the members
  for (std::size_t c = 0; c < size; ++c)
    add_scaled(scratch_.data(), basis(c) + height_, shares_[c], size);
  const double inverse = 1 / offer.square, coefficient = offer.product * inverse;
  const double gain = offer.product * coefficient - square(regression_->means[offer.term]);
  for (std::size_t i = 0; i < size; ++i) {
    const double spread = spreads_[i] + square(scratch_[i]) * inverse;
    const double loss = square(mean(i) - scratch_[i] * coefficient) / spread -
                        square(regression_->means[members_[i]]);
    changes[i] = (gain - loss - std::log(spread * offer.square)) / 2;
  }
}

void Subset::admit(int term) {
  append(term);
  place_[term] = static_cast<int>(members_.size());
  members_.push_back(term);
  make_room();
}

void Subset::reset(const std::vector<int>& members, double variance) {
  for (const int term : members_) place_[term] = -1;
  members_.clear();
  variance_ = variance;
  inverse_sd_ = 1 / std::sqrt(variance);
  log_determinant_ = condition_ = 0;
  for (std::size_t i = 0; i < height_; ++i) residual_[i] = regression_->target[i] * inverse_sd_;
  for (const int term : members) admit(term);
  measure();
}

void Subset::add(int term) {
  admit(term);
  measure();
}

void Subset::drop(int term) {
  const int place = place_[term];
  remove(place);
  members_[place] = members_.back();
  place_[members_[place]] = place;
  place_[term] = -1;
  members_.pop_back();
  measure();
}

double Subset::adding(const Offer& offer) const {
  const double gain = square(offer.product) / offer.square - square(regression_->means[offer.term]);
  return (gain - std::log(offer.square)) / 2;
}

double Subset::dropping(int term) const {
  const double spread = spreads_[place_[term]];
  const double loss = square(mean(place_[term])) / spread - square(regression_->means[term]);
  return -(loss + std::log(spread)) / 2;
}

double Subset::log_evidence() const {
  const double* residual = residual_.data();
  return -(log_determinant_ + dot(residual, residual, height_ + members_.size())) / 2;
}

double Subset::draw(const double* normals, double* coefficients) {
  const std::size_t size = members_.size(), length = height_ + size;
  std::copy_n(residual_.begin(), length, fresh_.begin());
  for (std::size_t c = 0; c < size; ++c) add_scaled(fresh_.data(), basis(c), normals[c], length);
  for (std::size_t i = 0; i < size; ++i)
    coefficients[i] = regression_->means[members_[i]] - fresh_[height_ + i];
  return variance_ * dot(fresh_.data(), fresh_.data(), height_);
}

}  // namespace stanbat
