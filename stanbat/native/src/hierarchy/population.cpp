#include "hierarchy/population.hpp"

#include <cmath>
#include <utility>

#include "shared/errors.hpp"

namespace stanbat {
namespace {

double sd(const Triangle& root, int k) {
  double variance = 0;
  for (int l = 0; l <= k; ++l) variance += root(k, l) * root(k, l);
  return std::sqrt(variance);
}

double log_determinant(int size, const Triangle& root) {
  double product = 1;
  for (int k = 0; k < size; ++k) product *= root(k, k);
  return std::log(product);
}

Triangle precision_of(int size, const Triangle& root) {
  const Triangle unroot = inverse(size, root);
  Triangle precision;
  for (int k = 0; k < size; ++k)
    for (int l = 0; l <= k; ++l)
      for (int i = k; i < size; ++i) precision(k, l) += unroot(i, k) * unroot(i, l);
  return precision;
}

std::vector<int> free_places(const std::vector<Scalar>& scalars) {
  std::vector<int> places;
  for (std::size_t i = 0; i < scalars.size(); ++i)
    if (!scalars[i].fixed()) places.push_back(static_cast<int>(i));
  return places;
}

}  // namespace

Hierarchy::Hierarchy(std::vector<double> design_rows, std::vector<Scalar> trend_priors,
                     std::vector<Scalar> spread_priors, std::optional<double> lkj,
                     std::optional<Wishart> wishart_prior, Pools term_pools)
    : design(std::move(design_rows)),
      trend(std::move(trend_priors)),
      spreads(std::move(spread_priors)),
      concentration(lkj),
      wishart(std::move(wishart_prior)),
      pools(std::move(term_pools)),
      free_trend(free_places(trend)),
      free_spreads(free_places(spreads)),
      free_scales(free_places(pools.scales)) {
  size = static_cast<int>(spreads.size());
  require(size >= 1 && size <= kMostParameters, "a group must have 1 to 9 parameters");
  terms = static_cast<int>(trend.size()) / size;
  require(terms >= 1 && trend.size() % size == 0, "each term needs a prior for each parameter");
  groups = static_cast<int>(design.size()) / terms;
  require(groups >= 1 && design.size() % terms == 0, "the design needs a column for each term");
  require(!lkj || (*lkj > 0 && std::isfinite(*lkj)), "the concentration must be positive");
  first_spread = static_cast<int>(free_trend.size());
  first_partial = first_spread + static_cast<int>(free_spreads.size());
  first_scale = first_partial + (concentration ? size * (size - 1) / 2 : 0);
  if (pools.of_term.empty()) pools.of_term.assign(terms, -1);
  require(static_cast<int>(pools.of_term.size()) == terms && pools.scales.size() % size == 0,
          "the pools do not fit the terms");
  for (int place = 0; place < terms * size; ++place) {
    const int pool = pools.of_term[place / size];
    require(pool < static_cast<int>(pools.scales.size()) / size, "a term's pool has no scales");
    require(pool < 0 || !trend[place].fixed(), "a pooled coefficient cannot be fixed");
  }
  if (wishart) {
    require(lkj == 1.0 && free_spreads.size() == spreads.size(),
            "an inverse Wishart needs free sds and a concentration of 1");
    require(wishart->df > size - 1 && std::isfinite(wishart->df), "the Wishart's df is too small");
    require(wishart->scale.size() == spreads.size(),
            "the Wishart needs a scale for each parameter");
    for (const double scale : wishart->scale)
      require(scale > 0 && std::isfinite(scale), "the Wishart's scales must be positive");
  }
}

void Hierarchy::from_line(Population& population) const {
  const double* next = population.line.data() + first_scale;
  population.scale.resize(pools.scales.size() / size);
  for (std::size_t i = 0; i < pools.scales.size(); ++i)
    population.scale[i / size][i % size] =
        pools.scales[i].from_line(pools.scales[i].fixed() ? 0 : *next++);
  next = population.line.data();
  population.trend.resize(terms);
  for (int i = 0; i < terms * size; ++i)
    population.trend[i / size][i % size] = trend[i].fixed()
                                               ? trend[i].to_line(trend[i].from_line(0))
                                               : scale_of(population, i) * *next++;
  Vector sds{};
  for (int k = 0; k < size; ++k)
    sds[k] = spreads[k].fixed() ? spreads[k].from_line(0) : std::exp(*next++);
  for (int k = 0; k < size; ++k) {
    double left = sds[k];
    for (int l = 0; l < k && concentration; ++l) {
      const double grown = std::exp(*next++), sech = 2 / (grown + 1 / grown);
      population.root(k, l) = left * sech * (grown - 1 / grown) / 2;
      left *= sech;
    }
    population.root(k, k) = left;
  }
  population.precision = precision_of(size, population.root);
  population.log_root_determinant = log_determinant(size, population.root);
}

void Hierarchy::from_root(Population& population) const {
  const Triangle& root = population.root;
  double* next = population.line.data() + first_spread;
  for (const int k : free_spreads) *next++ = std::log(sd(root, k));
  for (int k = 1; k < size && concentration; next += k++) {
    double later = root(k, k) * root(k, k);
    for (int l = k - 1; l >= 0; --l) {
      next[l] = std::asinh(root(k, l) / std::sqrt(later));
      later += root(k, l) * root(k, l);
    }
  }
  population.precision = precision_of(size, root);
  population.log_root_determinant = log_determinant(size, root);
}

double Hierarchy::log_prior_on_line(const Population& population) const {
  const double* next = population.line.data();
  double sum = 0;
  for (const int i : free_trend) sum += trend[i].log_density_on_line(*next++);
  for (const int k : free_spreads) {
    const double line = *next++;
    sum += wishart ? (size + 1) * line : spreads[k].log_density(std::exp(line)) + line;
  }
  if (wishart) sum += log_prior_of_covariance(population.root);
  // Under LKJ the partial correlations are independent Beta variables.
  for (int k = 1; k < size && concentration; ++k)
    for (int l = 0; l < k; ++l)
      sum -= (2 * *concentration + size - 2 - l) * std::log(std::cosh(*next++));
  for (const int i : free_scales) sum += pools.scales[i].log_density_on_line(*next++);
  return sum;
}

double Hierarchy::log_prior_of_covariance(const Triangle& root) const {
  double sum = 0;
  if (wishart) {
    const Triangle precision = precision_of(size, root);
    for (int k = 0; k < size; ++k) sum -= wishart->scale[k] * precision(k, k) / 2;
    return sum - (wishart->df + size + 1) * log_determinant(size, root);
  }
  double sds = 1, correlation_root = 1;
  for (const int k : free_spreads) {
    const double spread = sd(root, k);
    sum += spreads[k].log_density(spread);
    sds *= spread;
    correlation_root *= root(k, k) / spread;
  }
  if (!concentration) return sum - std::log(sds);
  return sum - size * std::log(sds) + 2 * (*concentration - 1) * std::log(correlation_root);
}

}  // namespace stanbat
