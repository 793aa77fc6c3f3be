#include <algorithm>
#include <cmath>
#include <optional>

#include "circuit/network_posterior.hpp"
#include "circuit/ziggurat.hpp"
#include "shared/errors.hpp"
#include "shared/simd.hpp"
#include "shared/small_cholesky.hpp"

namespace stanbat {
namespace {

constexpr double kDf = 10, kFresh = 0.6;  // the share of proposals that are fresh draws
// In a component's sds. The short ones get a chain out of a corner that the mixture has missed.
constexpr double kLengths[] = {0.9, 0.7, 0.7, 0.5, 0.5, 0.3, 0.15, 0.05};

struct Point {
  std::vector<double> place, solved;
  double density = kNever, log_jacobian = 0;

  // As each component sees it, and the mixture's density there.
  void look(const Proposal& proposal) {
    const std::size_t count = proposal.components.size();
    scores.resize(count);
    squares.resize(count);
    shares.resize(count);
    for (std::size_t c = 0; c < count; ++c) {
      const bool bent = proposal.solved[c];
      squares[c] = proposal.components[c].to_scores((bent ? solved : place).data(), scores[c]);
      shares[c] = proposal.components[c].log_peak + (bent ? log_jacobian : 0) -
                  (kDf + place.size()) / 2 * std::log(kDf + squares[c]);
      if (!std::isfinite(shares[c])) shares[c] = kNever;
    }
    const double highest = *std::max_element(shares.begin(), shares.end());
    total = 0;
    for (double& share : shares) total += share = std::exp(share - highest);
    log_weight = density - highest - std::log(total);
  }

  std::vector<CurvedComponent::Scores> scores;
  std::vector<double> squares, shares;
  double total = 0, log_weight = 0;
};

std::size_t pick(const std::vector<double>& weights, double left) {
  std::size_t c = 0;
  for (left -= weights[0]; left > 0 && c + 1 < weights.size();) left -= weights[++c];
  return c;
}

double rank_of(const Rank& rank, const std::vector<double>& row) {
  const auto product = [&](const Places& places) {
    double result = 1;
    for (const std::size_t place : places) result *= row[place];
    return result;
  };
  const auto& [above, below, exponent] = rank;
  return std::log(product(above) / product(below)) / product(exponent);
}

// Completes a point from either kind of coordinate. False where the posterior is 0.
class Target {
 public:
  Target(const NetworkPosterior& posterior, const Proposal& proposal)
      : posterior_(posterior), work_(posterior.likelihood.work_size) {
    for (const Scalar& slot : posterior.slots) row_.push_back(slot.from_line(0));
    if (!proposal.parts.empty())
      amplitudes_.emplace(dynamic_cast<const SpectrumLikelihood&>(posterior.likelihood),
                          proposal.parts);
  }

  bool from_place(Point& point) {
    if (!with_prior(point)) return false;
    if (!amplitudes_) {
      point.solved = point.place;
      return with(posterior_.likelihood.log_likelihood(row_.data(), work_.data()), point);
    }
    amplitudes_->fit(row_.data());
    point.log_jacobian = amplitudes_->to_solved(point.place, point.solved);
    return with(amplitudes_->log_likelihood(row_.data()), point);
  }

  bool from_solved(Point& point) {
    if (!amplitudes_) return point.place = point.solved, from_place(point);
    amplitudes_->shapes_of(point.solved, point.place);
    fill_row(point);
    amplitudes_->fit(row_.data());
    point.log_jacobian = amplitudes_->to_place(point.solved, point.place);
    return std::isfinite(point.log_jacobian) && with_prior(point) &&
           with(amplitudes_->log_likelihood(row_.data()), point);
  }

 private:
  const Scalar& slot(std::size_t i) const { return posterior_.slots[posterior_.free[i]]; }

  void fill_row(const Point& point) {
    for (std::size_t i = 0; i < point.place.size(); ++i)
      row_[posterior_.free[i]] =
          posterior_.bounded[i] ? point.place[i] : slot(i).from_line(point.place[i]);
  }

  bool with_prior(Point& point) {
    point.density = 0;
    for (std::size_t i = 0; i < point.place.size(); ++i)
      point.density += posterior_.bounded[i] ? slot(i).log_density(point.place[i])
                                             : slot(i).log_density_on_line(point.place[i]);
    if (!std::isfinite(point.density)) return false;
    fill_row(point);
    for (const auto& [a, b] : posterior_.ordered)
      if (rank_of(a, row_) > rank_of(b, row_)) return false;
    return true;
  }

  static bool with(double log_likelihood, Point& point) {
    return std::isfinite(point.density += log_likelihood);
  }

  const NetworkPosterior& posterior_;
  std::vector<double> row_;
  Lined work_;
  std::optional<Amplitudes> amplitudes_;
};

}  // namespace

void crank_nicolson_walk(const NetworkPosterior& posterior, const Proposal& proposal,
                         const std::vector<double>& start, int draws, int thin, Random& random,
                         double* output, Ticker& ticker) {
  const FlushToZero flush;
  const std::size_t size = start.size();
  std::vector<double> weights;
  double whole = 0;
  for (const CurvedComponent& component : proposal.components)
    whole += weights.emplace_back(component.weight);
  Target target(posterior, proposal);
  Point now, next;
  now.place = now.solved = next.place = next.solved = start;
  if (!target.from_place(now))
    throw NumericalError("the posterior is not finite at the starting point");
  now.look(proposal);

  Ziggurat quick(random);
  CurvedComponent::Scores moved{};
  const auto owner = [&] { return pick(now.shares, now.total * quick.uniform()); };
  const auto advance = [&] {
    const bool fresh = quick.uniform() < kFresh;
    const std::size_t c = fresh ? pick(weights, whole * quick.uniform()) : owner();
    const double length = fresh ? 1 : kLengths[static_cast<int>(8 * quick.uniform())];
    const double spread = fresh ? kDf / random.chi_squared(kDf)
                                : (kDf + now.squares[c]) / random.chi_squared(kDf + size);
    const double kept = std::sqrt(1 - length * length), scale = length * std::sqrt(spread);
    for (std::size_t i = 0; i < size; ++i)
      moved.values[i] = (fresh ? 0 : kept * now.scores[c].values[i]) + scale * quick.normal();
    const bool bent = proposal.solved[c];
    proposal.components[c].to_point(moved, (bent ? next.solved : next.place).data());
    if (!(bent ? target.from_solved(next) : target.from_place(next))) return false;
    next.look(proposal);
    if (!(quick.uniform() < std::exp(next.log_weight - now.log_weight))) return false;
    std::swap(now, next);
    return true;
  };
  for (int draw = 0; draw < draws; ++draw) {
    double accepted = 0;
    for (int i = 0; i < thin; ++i) {
      accepted += advance();
      ticker.tick(0);
    }
    ticker.tick(thin);
    output = std::copy(now.place.begin(), now.place.end(), output);
    output = std::copy(now.solved.begin(), now.solved.end(), output);
    for (const double x : {now.density, accepted / thin, static_cast<double>(owner())})
      *output++ = x;
  }
}

}  // namespace stanbat
