#include <algorithm>
#include <cmath>

#include "circuit/long_sums.hpp"
#include "circuit/network_posterior.hpp"
#include "shared/small_cholesky.hpp"
#include "shared/sums.hpp"

namespace stanbat {
namespace {

constexpr double kNudge = 1e-6, kFlat = 2e-3;

// x becomes inverse(matrix + damping I) x, or NaN if that is not positive definite.
void solve(const double* matrix, double damping, std::vector<double>& root,
           std::vector<double>& x) {
  const std::size_t n = x.size();
  for (std::size_t i = 0; i < n; ++i) {
    for (std::size_t j = 0; j <= i; ++j) {
      const double rest = matrix[i * n + j] - dot(&root[i * n], &root[j * n], j);
      root[i * n + j] = j < i ? rest * root[j * n + j] : 1 / std::sqrt(rest + damping);
    }
    x[i] = (x[i] - dot(&root[i * n], x.data(), i)) * root[i * n + i];
  }
  for (std::size_t i = n; i-- > 0;) {
    x[i] *= root[i * n + i];
    for (std::size_t j = 0; j < i; ++j) x[j] -= root[i * n + j] * x[i];
  }
}

class Climber {
 public:
  struct Point {
    std::vector<double> line, row, errors, variances;
    double density = kNever, squares = 0;
  };

  Climber(const NetworkPosterior& posterior, const std::vector<double>& scales)
      : posterior_(posterior),
        data_(posterior.likelihood),
        scales_(scales),
        work_(data_.work_size),
        slopes_(scales.size() * data_.points),
        widening_(scales.size() * data_.variance_count),
        weights_(data_.points),
        scores_(data_.points) {}

  void evaluate(Point& at) {
    at.row.clear();
    for (const Scalar& slot : posterior_.slots)
      at.row.push_back(slot.fixed() ? slot.from_line(0) : 0);
    double prior = 0;
    for (std::size_t i = 0; i < scales_.size(); ++i) {
      at.row[posterior_.free[i]] = slot(i).from_line(at.line[i]);
      prior += slot(i).log_density_on_line(at.line[i]);
    }
    at.errors.resize(data_.points);
    at.variances.resize(data_.variance_count);
    data_.surprises(at.row.data(), work_.data(), at.errors.data(), at.variances.data());
    LogProduct volume;
    for (const double variance : at.variances) volume.times(variance);
    at.squares = 0;
    if (shared())
      at.squares = inner(at.errors.data(), at.errors.data(), data_.points) / at.variances[0];
    else
      for (std::size_t k = 0; k < data_.points; ++k)
        at.squares += at.errors[k] * at.errors[k] / at.variances[k];
    at.density = prior - (at.squares + repeats() * volume.value()) / 2;
    if (!std::isfinite(at.density)) at.density = kNever;
  }

  // The gradient and the expected curvature. Where the noise is far too small for the errors, the
  // curvature in it is raised to match, or its step would overshoot.
  void linearise(Point& at, std::vector<double>& gradient, double* curvature) {
    const std::size_t size = scales_.size(), n = data_.points, m = data_.variance_count;
    for (std::size_t k = 0; k < n; ++k) {
      weights_[k] = k < m ? 1 / std::sqrt(at.variances[k]) : weights_[0];
      scores_[k] = at.errors[k] * weights_[k];
    }
    const double stiffness = repeats() * std::max(at.squares / n, 1.0) / 2;
    for (std::size_t i = 0; i < size; ++i) {
      double *slope = &slopes_[i * n], *wider = &widening_[i * m];
      double& value = at.row[posterior_.free[i]];
      const double moved = at.line[i] + kNudge * scales_[i];
      const double before = std::exchange(value, slot(i).from_line(moved));
      data_.surprises(at.row.data(), work_.data(), slope, wider);
      value = before;
      for (std::size_t k = 0; k < n; ++k)
        slope[k] = (slope[k] - at.errors[k]) * weights_[k] * (1 / kNudge);
      const double prior =
          slot(i).log_density_on_line(moved) - slot(i).log_density_on_line(at.line[i]);
      gradient[i] = prior / kNudge - inner(slope, scores_.data(), n);
      for (std::size_t k = 0; k < m; ++k) {
        wider[k] = (wider[k] / at.variances[k] - 1) * (1 / kNudge);
        gradient[i] += wider[k] * (shared() ? at.squares - n : scores_[k] * scores_[k] - 1) / 2;
      }
      for (std::size_t j = 0; j <= i; ++j)
        curvature[i * size + j] = curvature[j * size + i] =
            (i == j) + inner(slope, &slopes_[j * n], n) +
            stiffness * inner(wider, &widening_[j * m], m);
    }
  }

 private:
  const Scalar& slot(std::size_t i) const { return posterior_.slots[posterior_.free[i]]; }
  bool shared() const { return data_.variance_count == 1; }
  double repeats() const { return shared() ? data_.points : 1; }

  const NetworkPosterior& posterior_;
  const NetworkLikelihood& data_;
  const std::vector<double>& scales_;
  Lined work_, slopes_, widening_, weights_, scores_;
};

}  // namespace

double climb(const NetworkPosterior& posterior, const std::vector<double>& scales, int steps,
             double* line, double* curvature, Ticker& ticker) {
  const std::size_t size = scales.size();
  Climber climber(posterior, scales);
  Climber::Point now, next;
  now.line.assign(line, line + size);
  climber.evaluate(now);
  std::fill_n(curvature, size * size, 0.0);
  std::vector<double> gradient(size), move, root(size * size);
  double damping = 10;
  for (int step = 0, flat = 0; now.density > kNever; ++step) {
    ticker.tick(0);
    climber.linearise(now, gradient, curvature);
    if (step == steps || flat == 2) break;
    // A step is shortened by damping, which holds back the loose values. Cutting all of it alike
    // would let one that swings to and fro stall the rest.
    for (next.density = kNever; next.density <= now.density && damping < 1e14;) {
      solve(curvature, damping, root, move = gradient);
      if (!std::all_of(move.begin(), move.end(), [](double x) { return std::abs(x) <= 1; })) {
        damping *= 2;
        continue;
      }
      next.line = now.line;
      for (std::size_t i = 0; i < size; ++i) next.line[i] += scales[i] * move[i];
      climber.evaluate(next);
      const double foreseen = (dot(gradient.data(), move.data(), size) +
                               damping * dot(move.data(), move.data(), size)) /
                              2;
      const double share = (next.density - now.density) / foreseen;
      damping = std::max(damping * (share > 0.6 ? 0.2 : share > 0.25 ? 1 : 4), 0.05);
    }
    if (next.density <= now.density) break;
    flat = next.density - now.density < kFlat ? flat + 1 : 0;
    std::swap(now, next);
  }
  std::copy(now.line.begin(), now.line.end(), line);
  return now.density;
}

}  // namespace stanbat
