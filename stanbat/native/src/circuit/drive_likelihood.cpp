// The circuit's voltage is a sum of first-order modes, and has no noise of its own. So the filter
// has one state, the slow residual, and the cost is linear in the samples and in the modes.
#include <algorithm>
#include <cmath>
#include <utility>

#include "circuit/long_sums.hpp"
#include "circuit/network_likelihood.hpp"
#include "shared/errors.hpp"
#include "shared/simd.hpp"
#include "shared/sums.hpp"

namespace stanbat {
namespace {

constexpr std::size_t kLanes = 4, kMostModes = 64, kNoiseValues = 4;

// Every mode's state stays in registers. `gained` has been multiplied by the modes' resistances.
template <std::size_t kCount>
STANBAT_VECTORISED void add_modes(const DriveLikelihood::Modes& modes,
                                  const double* __restrict gained, const double* current,
                                  double* __restrict result) {
  constexpr std::size_t kBlock = 128;
  alignas(64) double states[kCount / kLanes][kLanes] = {}, sums[kBlock][kLanes];
  for (std::size_t first = 0; first < modes.step_kind.size(); first += kBlock) {
    const std::size_t length = std::min(kBlock, modes.step_kind.size() - first);
    for (std::size_t k = 0; k < length; ++k) {
      const std::size_t row = modes.step_kind[first + k] * kCount;
      const double *keep = modes.kept.data() + row, *gain = gained + row;
      const double amperes = current[first + k];
      STANBAT_SIMD
      for (std::size_t l = 0; l < kLanes; ++l) {
        double sum = states[0][l] = keep[l] * states[0][l] + gain[l] * amperes;
#ifdef __GNUC__
#pragma GCC unroll 16
#endif
        for (std::size_t m = 1; m < kCount / kLanes; ++m)
          sum += states[m][l] =
              keep[m * kLanes + l] * states[m][l] + gain[m * kLanes + l] * amperes;
        sums[k][l] = sum;
      }
    }
    STANBAT_SIMD
    for (std::size_t k = 0; k < length; ++k)
      result[first + k + 1] += (sums[k][0] + sums[k][1]) + (sums[k][2] + sums[k][3]);
  }
}

// The residual's variance is carried as a fraction, so that no step waits for a division. Its
// denominator is then the product of the errors' variances. `errors` come in as the fitted voltage.
STANBAT_VECTORISED double filtered(const double* noise, const double* lost_by_kind,
                                   const int* kinds, const double* current, const double* voltage,
                                   std::size_t count, double* __restrict errors,
                                   double* __restrict variances) {
  const double white = noise[0] * noise[0] + kLeastVariance, per_ampere = noise[1],
               slow = noise[2] * noise[2];
  double mean = 0, above = slow, below = 1, squares = 0, before = current[0];
  LogProduct volume;
  for (std::size_t k = 0; k < count; ++k) {
    const double jump = per_ampere * (current[k] - before);
    before = current[k];
    const double own = white + jump * jump, next = above + own * below, scale = 1 / next;
    const double error = errors[k] = voltage[k] - errors[k] - mean;
    if (variances) variances[k] = next / below;
    squares += error * error * (below * scale);
    const double lost = lost_by_kind[kinds[std::min(k, count - 2)]], kept = 1 - lost;
    mean = kept * mean + (kept * above * scale) * error;
    above = (kept * kept * own) * above + (slow * lost * (1 + kept)) * next;
    below = next;
    if (k % 4 == 3 || k + 1 == count) {
      volume.times(std::exchange(below, 1.0));
      above *= scale;
    }
  }
  return -(squares + volume.value() + 1.8378770664093453 * count) / 2;
}

}  // namespace

DriveLikelihood::DriveLikelihood(Network network, Modes modes, std::vector<double> current,
                                 std::vector<double> voltage, std::vector<double> columns)
    : network_(std::move(network)),
      modes_(std::move(modes)),
      current_(std::move(current)),
      voltage_(std::move(voltage)),
      columns_(std::move(columns)) {
  const std::size_t kinds = modes_.steps.size();
  points = variance_count = current_.size();
  count_ = kinds ? modes_.kept.size() / kinds : 0;
  require(points >= 2 && voltage_.size() == points && columns_.size() % points == 0,
          "a record needs two samples, each with a current, a voltage and its columns");
  require(count_ == 24 || count_ == 32 || count_ == 48 || count_ == kMostModes,
          "there must be 24, 32, 48 or 64 modes");
  require(modes_.kept.size() == kinds * count_ && modes_.gained.size() == modes_.kept.size() &&
              modes_.projection.size() == 2 * (network_.nodes() - 1) * count_,
          "each table needs a column for each mode");
  require(modes_.step_kind.size() + 1 == points, "each step needs its kind");
  for (const int kind : modes_.step_kind)
    require(kind >= 0 && static_cast<std::size_t>(kind) < kinds,
            "a step's kind must be in the tables");
  value_count = network_.values() + columns_.size() / points + kNoiseValues;
  work_size = std::max(network_.work_size() + 2 * network_.nodes(), kinds * count_) + points;
}

void DriveLikelihood::respond(const double* values, double* work, double* result) const {
  const FlushToZero flush;
  network_.impedance(values, work);
  const std::size_t nodes = network_.nodes() - 1;
  const double instant = work[nodes];
  double* parts = work + network_.work_size();
  for (std::size_t f = 0; f < nodes; ++f) {
    parts[2 * f] = work[f] - instant;
    parts[2 * f + 1] = work[network_.stride() + f];
  }
  double resistances[kMostModes] = {};
  add_rows(resistances, modes_.projection.data(), parts, 2 * nodes, count_);
  std::fill_n(result, points, 0.0);
  add_rows(result, current_.data(), &instant, 1, points);
  add_rows(result, columns_.data(), values + network_.values(), columns_.size() / points, points);
  for (std::size_t row = 0; row < modes_.gained.size(); row += count_)
    for (std::size_t m = 0; m < count_; ++m)
      work[row + m] = modes_.gained[row + m] * resistances[m];
  const auto add = count_ == 24   ? add_modes<24>
                   : count_ == 32 ? add_modes<32>
                   : count_ == 48 ? add_modes<48>
                                  : add_modes<kMostModes>;
  add(modes_, work, current_.data(), result);
}

double DriveLikelihood::filter(const double* values, double* work, double* errors,
                               double* variances) const {
  respond(values, work, errors);
  const FlushToZero flush;
  const double* noise = values + value_count - kNoiseValues;
  for (std::size_t i = 0; i < modes_.steps.size(); ++i)
    work[i] = -std::expm1(-modes_.steps[i] / noise[3]);
  return filtered(noise, work, modes_.step_kind.data(), current_.data(), voltage_.data(), points,
                  errors, variances);
}

void DriveLikelihood::surprises(const double* values, double* work, double* errors,
                                double* variances) const {
  filter(values, work, errors, variances);
}

double DriveLikelihood::log_likelihood(const double* values, double* work) const {
  return filter(values, work, work + work_size - points, nullptr);
}

}  // namespace stanbat
