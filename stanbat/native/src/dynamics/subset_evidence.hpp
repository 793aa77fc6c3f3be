// The evidence for a subset of a regression's terms at a given noise variance, kept up to date as
// terms come and go. Nothing here depends on the number of rows.
#pragma once

#include <cstddef>
#include <vector>

namespace stanbat {

// The data enter through a root of their Gram matrix: short columns with the inner products of the
// long ones. Each term is scaled so that its coefficient's prior is Normal(mean, 1).
struct Regression {
  Regression(std::vector<double> given_columns, std::vector<double> given_target,
             std::vector<double> given_means, std::vector<double> given_gram);

  const double* column(int term) const { return &columns[term * height]; }

  std::vector<double> columns, target, means, gram;
  std::size_t height, terms;
  double target_norm;
};

// Under the columns, divided by the noise's sd, stands an identity matrix for the prior. This holds
// an orthonormal basis of that stack, and the target's residual. The basis's lower block is a root
// of the coefficients' covariance, and the residual's is their prior mean less their posterior one.
class Subset {
 public:
  // What a term outside has that the members lack: its squared length, and its inner product with
  // the residual.
  struct Offer {
    int term;
    double square, product;
  };

  explicit Subset(const Regression& regression);

  // Factors afresh, which also clears the rounding that updates have left.
  void reset(const std::vector<int>& members, double variance);
  void add(int term);
  void drop(int term);

  // From the Gram matrix, unless too many digits would cancel there.
  Offer offer(int term);

  // Changes in the log evidence. `swapping` follows the latest offer, and gives the change for each
  // member that might make way for it.
  double adding(const Offer& offer) const;
  double dropping(int term) const;
  void swapping(const Offer& offer, double* changes);

  // Without the factor variance^(-rows / 2).
  double log_evidence() const;

  // Coefficients by member, from a standard normal for each. Returns their sum of squared errors.
  double draw(const double* normals, double* coefficients);

  const std::vector<int>& members() const { return members_; }
  bool holds(int term) const { return place_[term] >= 0; }
  double variance() const { return variance_; }

 private:
  double* basis(std::size_t index) { return &basis_[index * stride_]; }
  double mean(std::size_t place) const;
  void make_room();
  Offer project(int term);
  void append(int term);
  void admit(int term);
  void remove(std::size_t place);
  void measure();

  const Regression* regression_;
  std::size_t height_, capacity_ = 0, stride_;
  std::vector<int> members_, place_;
  std::vector<double> basis_, residual_, fresh_, shares_, spreads_, scratch_;
  double variance_ = 1, inverse_sd_ = 1, log_determinant_ = 0;
  double condition_ = 0;  // the worst since the last reset
};

}  // namespace stanbat
