#include "hierarchy/centered_step.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>
#include <utility>

namespace stanbat {

CenteredStep::CenteredStep(const Hierarchy& hierarchy)
    : hierarchy_(hierarchy),
      design_products_(Eigen::MatrixXd::Zero(hierarchy.terms, hierarchy.terms)),
      precision_(hierarchy.first_spread, hierarchy.first_spread),
      pull_(hierarchy.first_spread),
      sums_(hierarchy.terms),
      steps_(hierarchy.coordinates(), Step{1.5 / std::sqrt(hierarchy.groups)}) {
  const int terms = hierarchy.terms;
  for (int j = 0; j < hierarchy.groups; ++j)
    for (int p = 0; p < terms; ++p)
      for (int q = 0; q < terms; ++q)
        design_products_(p, q) += hierarchy.design[j * terms + p] * hierarchy.design[j * terms + q];
}

void CenteredStep::update(Population& population, const std::vector<Vector>& theta,
                          Metropolis& chain) {
  const Hierarchy& h = hierarchy_;
  draw_trend(population, theta, chain);
  for (int a = h.first_scale; a < h.coordinates(); ++a) rescale_pool(population, a, chain);
  Triangle scatter;
  for (int j = 0; j < h.groups; ++j) {
    const Vector mean = h.mean(population, j);
    for (int k = 0; k < h.size; ++k)
      for (int l = 0; l <= k; ++l)
        scatter(k, l) += (theta[j][k] - mean[k]) * (theta[j][l] - mean[l]);
  }
  if (h.wishart) return draw_wishart(population, scatter, chain);

  // The regressions need more groups than parameters, and would move a fixed sd.
  const int count = h.first_scale - h.first_spread;
  const bool all_free = h.free_spreads.size() == h.spreads.size();
  const bool regress = h.concentration ? all_free && h.groups > h.size + 2 : h.groups > 2;
  if (regress) draw_regressions(population, scatter, chain);
  // One step of a walk frees a chain from a place where their proposals seldom go.
  for (int i = 0; i < (regress ? std::min(count, 1) : count); ++i) {
    next_coordinate_ = (next_coordinate_ + 1) % count;
    walk(population, scatter, h.first_spread + next_coordinate_, chain);
  }
}

// Exact where the priors are Normal on the line. Any other prior decides a Metropolis test.
void CenteredStep::draw_trend(Population& population, const std::vector<Vector>& theta,
                              Metropolis& chain) {
  const Hierarchy& h = hierarchy_;
  const int count = h.first_spread;
  std::fill(sums_.begin(), sums_.end(), Vector{});
  for (int j = 0; j < h.groups; ++j) {
    const Vector mean = h.mean(population, j);
    for (int p = 0; p < h.terms; ++p)
      for (int k = 0; k < h.size; ++k)
        sums_[p][k] += h.design[j * h.terms + p] * (theta[j][k] - mean[k]);
  }
  for (int a = 0; a < count; ++a) {
    const int place = h.free_trend[a], p = place / h.size, k = place % h.size;
    const Scalar& prior = h.trend[place];
    pull_[a] = prior.normal_precision() * (prior.normal_mean() - population.line[a]);
    const double scale = h.scale_of(population, place);
    for (int l = 0; l < h.size; ++l)
      pull_[a] += scale * population.precision.either(k, l) * sums_[p][l];
    for (int b = 0; b <= a; ++b)
      precision_(a, b) = scale * h.scale_of(population, h.free_trend[b]) *
                         design_products_(p, h.free_trend[b] / h.size) *
                         population.precision.either(k, h.free_trend[b] % h.size);
    precision_(a, a) += prior.normal_precision();
  }
  const Eigen::LLT<Eigen::Ref<Eigen::MatrixXd>> root(precision_);
  if (root.info() != Eigen::Success) return;
  root.matrixL().solveInPlace(pull_);
  for (int a = 0; a < count; ++a) pull_[a] += chain.normal();
  root.matrixU().solveInPlace(pull_);

  double log_ratio = 0;
  bool exact = true;
  for (int a = 0; a < count; ++a) {
    const Scalar& prior = h.trend[h.free_trend[a]];
    if (prior.normal_on_line()) continue;
    const double now = population.line[a];
    log_ratio += prior.log_density_on_line(now + pull_[a]) - prior.log_density_on_line(now);
    exact = false;
  }
  if (!pull_.allFinite() || !(exact || chain.decide(log_ratio))) return;
  for (int a = 0; a < count; ++a) {
    const int place = h.free_trend[a];
    population.line[a] += pull_[a];
    population.trend[place / h.size][place % h.size] =
        h.scale_of(population, place) * population.line[a];
  }
}

// A pool's scale moves while its coefficients stay put, so the groups have no say.
void CenteredStep::rescale_pool(Population& population, int coordinate, Metropolis& chain) {
  const Hierarchy& h = hierarchy_;
  const int which = h.free_scales[coordinate - h.first_scale];
  const int pool = which / h.size, k = which % h.size;
  const Scalar& prior = h.pools.scales[which];
  std::vector<double>& line = proposal_.line = population.line;
  line[coordinate] += steps_[coordinate].size * chain.jump();
  const double scale = prior.from_line(line[coordinate]), ratio = population.scale[pool][k] / scale;
  double log_ratio = prior.log_density_on_line(line[coordinate]) -
                     prior.log_density_on_line(population.line[coordinate]);
  for (int a = 0; a < h.first_spread; ++a) {
    const int place = h.free_trend[a];
    if (place % h.size != k || h.pools.of_term[place / h.size] != pool) continue;
    line[a] *= ratio;
    log_ratio += std::log(ratio) + h.trend[place].log_density_on_line(line[a]) -
                 h.trend[place].log_density_on_line(population.line[a]);
  }
  if (!chain.decide(log_ratio, steps_[coordinate])) return;
  population.line = line;
  population.scale[pool][k] = scale;
}

// Bartlett's decomposition, in the order that gives a lower Cholesky factor.
void CenteredStep::draw_wishart(Population& population, const Triangle& scatter,
                                Metropolis& chain) const {
  const Hierarchy& h = hierarchy_;
  Root total;
  total.factor(h.size,
               [&](int k, int l) { return scatter(k, l) + (k == l ? h.wishart->scale[k] : 0); });
  if (!(total.determinant(h.size) > 0)) throw NumericalError("the groups' scatter is singular");
  Triangle bartlett;
  for (int k = 0; k < h.size; ++k) {
    for (int l = 0; l < k; ++l) bartlett(k, l) = chain.normal();
    bartlett(k, k) = std::sqrt(chain.chi_squared(h.wishart->df + h.groups - h.size + 1 + k));
  }
  const Triangle undone = inverse(h.size, bartlett);
  population.root = Triangle{};
  for (int k = 0; k < h.size; ++k)
    for (int l = 0; l <= k; ++l)
      for (int i = l; i <= k; ++i) population.root(k, l) += total.lower(k, i) * undone(i, l);
  h.from_root(population);
}

// Row k of inverse(root) is the regression of parameter k on those before it. Each row is proposed
// from its conjugate posterior, under a prior flat in the slopes and in the log of the variance.
void CenteredStep::draw_regressions(Population& population, const Triangle& scatter,
                                    Metropolis& chain) const {
  const Hierarchy& h = hierarchy_;
  const bool full = h.concentration.has_value();
  Root sums;
  sums.factor(h.size, [&](int k, int l) { return full || k == l ? scatter(k, l) : 0; });
  Triangle unroot = inverse(h.size, population.root);
  double log_prior = h.log_prior_of_covariance(population.root);
  for (const int k : h.free_spreads) {
    const int before = full ? k : 0, after = full ? h.size - 1 - k : 0;
    const double sd = sums.lower(k, k) / std::sqrt(chain.chi_squared(h.groups - before));
    Vector slopes{};
    for (int l = 0; l < before; ++l) slopes[l] = sums.lower(k, l) + sd * chain.normal();
    sums.solve_transposed(before, slopes);
    Triangle proposed = unroot;
    for (int l = 0; l < before; ++l) proposed(k, l) = -slopes[l] / sd;
    proposed(k, k) = 1 / sd;
    const Triangle root = inverse(h.size, proposed);
    const double proposed_prior = h.log_prior_of_covariance(root);
    if (chain.decide(proposed_prior - log_prior + 2 * (after + 1) * std::log(sd * unroot(k, k)))) {
      unroot = proposed;
      population.root = root;
      log_prior = proposed_prior;
    }
  }
  h.from_root(population);
}

void CenteredStep::walk(Population& population, const Triangle& scatter, int coordinate,
                        Metropolis& chain) {
  const Hierarchy& h = hierarchy_;
  const auto log_density = [&](const Population& at) {
    double trace = 0;
    for (int k = 0; k < h.size; ++k)
      for (int l = 0; l <= k; ++l) trace += (k == l ? 1 : 2) * at.precision(k, l) * scatter(k, l);
    return h.log_prior_on_line(at) - h.groups * at.log_root_determinant - trace / 2;
  };
  proposal_.line = population.line;
  proposal_.line[coordinate] += steps_[coordinate].size * chain.jump();
  h.from_line(proposal_);
  if (chain.decide(log_density(proposal_) - log_density(population), steps_[coordinate]))
    std::swap(population, proposal_);
}

}  // namespace stanbat
