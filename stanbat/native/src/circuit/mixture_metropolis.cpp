#include "circuit/mixture_metropolis.hpp"

#include <algorithm>

namespace stanbat {
namespace {

constexpr double kDf = 7;

}  // namespace

double Mixture::log_density(const std::vector<double>& at) const {
  std::vector<double> scores(size), terms;
  for (std::size_t c = 0; c < weights.size(); ++c) {
    double squares = 0, term = std::log(weights[c]);
    for (std::size_t i = 0; i < size; ++i) {
      const double* row = &roots[(c * size + i) * size];
      double rest = at[i] - means[c * size + i];
      for (std::size_t j = 0; j < i; ++j) rest -= row[j] * scores[j];
      scores[i] = rest / row[i];
      squares += scores[i] * scores[i];
      term -= std::log(row[i]);
    }
    terms.push_back(term - (kDf + size) / 2 * std::log1p(squares / kDf));
  }
  const double highest = *std::max_element(terms.begin(), terms.end());
  double sum = 0;
  for (const double term : terms) sum += std::exp(term - highest);
  return highest + std::log(sum);
}

std::size_t Mixture::pick(Random& random) const {
  std::size_t c = 0;
  for (double left = random.uniform() - weights[0]; left > 0 && c + 1 < weights.size();)
    left -= weights[++c];
  return c;
}

void Mixture::shake(std::size_t component, double scale, std::vector<double>& to,
                    Random& random) const {
  for (std::size_t j = 0; j < size; ++j) {
    const double z = scale * random.normal();
    for (std::size_t i = j; i < size; ++i) to[i] += roots[(component * size + i) * size + j] * z;
  }
}

void mixture_walk(const std::function<double(const std::vector<double>&)>& log_density,
                  const Mixture& mixture, std::vector<double> now, const WalkSettings& settings,
                  Metropolis& chain, double* output, Ticker& ticker) {
  double density = log_density(now), fresh_tried = 0, fresh_accepted = 0;
  if (!std::isfinite(density))
    throw NumericalError("the posterior is not finite at the starting point");
  Step step{2.4 / std::sqrt(static_cast<double>(now.size())), settings.acceptance};
  const double least = step.size / 100;  // a noisy likelihood refuses even the smallest steps
  std::vector<double> next;
  const auto advance = [&] {
    const std::size_t component = mixture.pick(chain);
    const bool fresh = chain.uniform() < settings.fresh_share;
    next = now;
    if (fresh) std::copy_n(&mixture.means[component * mixture.size], mixture.size, next.begin());
    step.size = std::max(step.size, least);
    mixture.shake(component, fresh ? std::sqrt(kDf / chain.chi_squared(kDf)) : step.size, next,
                  chain);
    const double found = log_density(next);
    const bool accepted =
        fresh ? chain.decide(found - density + mixture.log_density(now) - mixture.log_density(next))
              : chain.decide(found - density, step);
    fresh_tried += fresh;
    fresh_accepted += fresh && accepted;
    if (accepted) now.swap(next), density = found;
    ticker.tick();
  };
  for (int i = 0; i < settings.warmup; ++i) advance();
  chain.adapting = false;
  chain.take_acceptance();
  fresh_tried = fresh_accepted = 0;
  for (int draw = 0; draw < settings.draws; ++draw) {
    for (int i = 0; i < settings.thin; ++i) advance();
    output = std::copy(now.begin(), now.end(), output);
    for (const double x :
         {density, fresh_accepted / std::max(fresh_tried, 1.0), chain.take_acceptance()})
      *output++ = x;
  }
}

}  // namespace stanbat
