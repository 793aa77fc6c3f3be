#include "hierarchy/slow_directions.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <algorithm>
#include <cmath>
#include <utility>

namespace stanbat {
namespace {

constexpr double kFastEnough = 0.2;  // about what the other steps of a sweep achieve
constexpr double kMostRate = 3;

}  // namespace

Directions::Directions(const std::vector<double>& lengths, std::vector<int> axes)
    : all(lengths.size()),
      axes_(std::move(axes)),
      sum_(lengths.size()),
      products_(lengths.size() * lengths.size()),
      jumps_(products_.size()) {
  for (std::size_t i = 0; i < all.size(); ++i) {
    all[i].along.resize(all.size());
    all[i].along[i] = lengths[i];
  }
}

void Directions::observe(const std::vector<double>& before, const std::vector<double>& after) {
  const std::size_t n = sum_.size();
  if (count_++ == 0) {
    origin_ = after;
    for (auto* sums : {&sum_, &products_, &jumps_}) std::fill(sums->begin(), sums->end(), 0.0);
  }
  for (std::size_t a = 0; a < n; ++a) {
    const double away = after[a] - origin_[a], jump = after[a] - before[a];
    sum_[a] += away;
    for (std::size_t b = 0; b < n; ++b) {
      products_[a * n + b] += away * (after[b] - origin_[b]);
      jumps_[a * n + b] += jump * (after[b] - before[b]);
    }
  }
}

// The generalised eigenvectors of the centred step's jumps against the posterior covariance.
void Directions::turn() {
  const int n = static_cast<int>(sum_.size());
  const double count = count_;
  count_ = 0;
  if (n == 0 || count < 20) return;
  // A short run underrates some directions, so the old ones keep a say.
  const double trust = count / (count + 2 * n);
  Eigen::MatrixXd covariance(n, n), jumps(n, n);
  for (int a = 0; a < n; ++a) {
    for (int b = 0; b < n; ++b) {
      covariance(a, b) = trust * (products_[a * n + b] - sum_[a] * sum_[b] / count) / count;
      for (int i = 0; i < n; ++i) {
        const Direction& old = all[i];
        const double length = std::min(old.step.size / 2.3, 1.0);
        covariance(a, b) += (1 - trust) * length * length * old.along[a] * old.along[b];
      }
      jumps(a, b) = jumps_[a * n + b] / (2 * count);
    }
  }
  const Eigen::LLT<Eigen::MatrixXd> root(covariance);
  if (root.info() != Eigen::Success) return;
  const Eigen::VectorXd axis_jumps = jumps.diagonal();
  root.matrixL().solveInPlace(jumps);
  jumps.transposeInPlace();
  root.matrixL().solveInPlace(jumps);
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> eigen(jumps);
  if (eigen.info() != Eigen::Success || !eigen.eigenvectors().allFinite()) return;
  for (int i = 0; i < n; ++i) {
    Direction fresh;
    fresh.along.resize(n);
    for (int a = 0; a < n; ++a)
      for (int b = 0; b <= a; ++b)
        fresh.along[a] += root.matrixLLT()(a, b) * eigen.eigenvectors()(b, i);
    fresh.centered = eigen.eigenvalues()[i];
    fresh.rate = fresh.centered < kFastEnough;
    all[i] = fresh;
  }
  all.resize(n);
  for (const int a : axes_) {
    Direction axis;
    axis.along.resize(n);
    axis.along[a] = std::sqrt(covariance(a, a));
    axis.centered = axis_jumps[a] / covariance(a, a);
    axis.rate = axis.centered < kFastEnough;
    all.push_back(axis);
  }
}

void Directions::schedule(double other_work) {
  const auto rate_for = [](const Direction& direction, double goal) {
    const double each = (direction.moved + 0.1) / (direction.tried + 1);
    return std::clamp((goal - direction.centered) / each, 0.0, kMostRate);
  };
  double best_goal = kFastEnough, best_yield = 0;
  for (double goal = kFastEnough; goal > 0.01; goal *= 0.8) {
    double work = other_work;
    for (const Direction& direction : all) work += rate_for(direction, goal);
    if (goal / work > best_yield) {
      best_yield = goal / work;
      best_goal = goal;
    }
  }
  for (Direction& direction : all) direction.rate = rate_for(direction, best_goal);
}

}  // namespace stanbat
