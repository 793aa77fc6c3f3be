// The likelihood in continuous time, by a Kalman filter on the modes. Its cost is linear in the
// samples.
#include <algorithm>
#include <complex>
#include <utility>

#include "circuit/circuit.hpp"
#include "circuit/long_sums.hpp"
#include "shared/errors.hpp"
#include "shared/simd.hpp"

namespace stanbat {
namespace {

constexpr std::size_t kLanes = 8, kMostModes = 64, kTickEvery = 4096;

struct alignas(64) State {
  double covariance[kMostModes * kMostModes], mean[kMostModes], with_voltage[kMostModes];
};

// Takes in a sample, and moves on to the next. The voltage is the sum of the modes, so its
// covariance with each is a column sum, which the same pass gathers. Noise rows go two at a time.
template <std::size_t M>
inline void advance(State& state, const double* kept, const double* gained, const double* drives,
                    std::size_t branches, double current, double noise_share, double error,
                    double variance) {
  alignas(64) double keep[M], learnt[M], first[M], second[M], sums[M] = {};
  const double root = 1 / std::sqrt(variance);
  const auto noise = [&](std::size_t b, double* row) {
    for (std::size_t m = 0; m < M; ++m)
      row[m] = b < branches ? gained[m] * drives[(b + 1) * M + m] * noise_share : 0;
  };
  for (std::size_t m = 0; m < M; ++m) {
    keep[m] = kept[m];
    learnt[m] = kept[m] * state.with_voltage[m] * root;
    state.mean[m] =
        kept[m] * state.mean[m] + learnt[m] * error * root + gained[m] * drives[m] * current;
  }
  noise(0, first);
  noise(1, second);
  for (std::size_t i = 0; i < M; ++i) {
    double* __restrict row = state.covariance + i * M;
    for (std::size_t m = 0; m < M; ++m) {
      row[m] = keep[i] * keep[m] * row[m] - learnt[i] * learnt[m] + first[i] * first[m] +
               second[i] * second[m];
      sums[m] += row[m];
    }
  }
  for (std::size_t b = 2; b < branches; b += 2) {
    noise(b, first);
    noise(b + 1, second);
    for (std::size_t i = 0; i < M; ++i) {
      double* __restrict row = state.covariance + i * M;
      for (std::size_t m = 0; m < M; ++m) {
        const double more = first[i] * first[m] + second[i] * second[m];
        row[m] += more;
        sums[m] += more;
      }
    }
  }
  std::copy_n(sums, M, state.with_voltage);
}

inline double total(const double* values, std::size_t count) {
  double lanes[kLanes] = {};
  for (std::size_t m = 0; m < count; m += kLanes)
    for (std::size_t l = 0; l < kLanes; ++l) lanes[l] += values[m + l];
  return sum_of_8(lanes);
}

template <std::size_t M>
STANBAT_VECTORISED void filter(State& state, const Record& record, const ModalRecord::Modes& modes,
                               const double* drives, double noise, double* errors,
                               double* variances, std::size_t first, std::size_t last) {
  for (std::size_t k = first; k < last; ++k) {
    errors[k] -= total(state.mean, M);
    variances[k] = noise + std::max(total(state.with_voltage, M), 0.0);
    const std::size_t kind = modes.step_kind[std::min(k, record.size() - 2)];
    advance<M>(state, &modes.kept[kind * M], &modes.gained[kind * M], drives, record.kinds.size(),
               record.current[k], modes.noise_share[kind], errors[k], variances[k]);
  }
}

}  // namespace

ModalRecord::ModalRecord(Record&& record, Modes modes)
    : Record(std::move(record)), modes_(std::move(modes)) {
  const std::size_t steps = modes_.noise_share.size();
  count_ = steps ? modes_.kept.size() / steps : 0;
  require(count_ == 24 || count_ == 32 || count_ == 48 || count_ == kMostModes,
          "there must be 24, 32, 48 or 64 modes");
  require(modes_.kept.size() == steps * count_ && modes_.gained.size() == modes_.kept.size() &&
              modes_.projection.size() == modes_.log_nodes.size() * count_,
          "each table needs a column for each mode");
  require(modes_.step_kind.size() + 1 == size(), "each step needs its kind");
  for (const int kind : modes_.step_kind)
    require(kind >= 0 && static_cast<std::size_t>(kind) < steps,
            "a step's kind must be in the tables");
}

// State noise is a noise current of the size that has the same effect in the explicit scheme.
std::vector<double> ModalRecord::drives(const Circuit& circuit) const {
  std::vector<double> rows((kinds.size() + 1) * count_);
  double* own = rows.data();
  for (const Branch& branch : circuit.branches) {
    own += count_;
    for (std::size_t f = 0; f < modes_.log_nodes.size() / 2; ++f) {
      const std::complex<double> log_node(modes_.log_nodes[2 * f], modes_.log_nodes[2 * f + 1]);
      const std::complex<double> admittance =
          branch.conductance + branch.q * std::exp(branch.alpha * log_node);
      const double scale = 1 / std::norm(admittance);
      add_scaled(own, &modes_.projection[2 * f * count_], scale * admittance.real(), count_);
      add_scaled(own, &modes_.projection[(2 * f + 1) * count_], -scale * admittance.imag(), count_);
    }
    add_scaled(rows.data(), own, 1, count_);
    const double noise_current = circuit.sigma_x / branch.gain(step);
    for (std::size_t m = 0; m < count_; ++m) own[m] *= noise_current;
  }
  return rows;
}

bool ModalRecord::respond(const Circuit& circuit, const double* shocks, double* result,
                          Ticker& ticker) const {
  const FlushToZero flush;
  const std::vector<double> rows = drives(circuit);
  std::vector<double> state(count_), drive(count_);
  for (std::size_t k = 0; k < size(); ++k) {
    if (k % kTickEvery == 0) ticker.tick(0);
    result[k] = direct(circuit, k) + total(state.data(), count_);
    const std::size_t kind = modes_.step_kind[std::min(k, size() - 2)];
    for (std::size_t m = 0; m < count_; ++m) drive[m] = rows[m] * current[k];
    for (std::size_t b = 0; shocks && b < kinds.size(); ++b)
      add_scaled(drive.data(), &rows[(b + 1) * count_],
                 shocks[b * size() + k] * modes_.noise_share[kind], count_);
    for (std::size_t m = 0; m < count_; ++m)
      state[m] =
          modes_.kept[kind * count_ + m] * state[m] + modes_.gained[kind * count_ + m] * drive[m];
  }
  return true;
}

bool ModalRecord::surprises(const Circuit& circuit, double* errors, double* variances,
                            Ticker& ticker) const {
  const FlushToZero flush;
  const std::vector<double> rows = drives(circuit);
  for (std::size_t k = 0; k < size(); ++k) errors[k] = voltage[k] - direct(circuit, k);
  State state{};
  const double noise = circuit.sigma_y * circuit.sigma_y;
  for (std::size_t first = 0; first < size(); first += kTickEvery) {
    ticker.tick(0);
    const auto run = count_ == 24   ? filter<24>
                     : count_ == 32 ? filter<32>
                     : count_ == 48 ? filter<48>
                                    : filter<kMostModes>;
    run(state, *this, modes_, rows.data(), noise, errors, variances, first,
        std::min(first + kTickEvery, size()));
  }
  return true;
}

}  // namespace stanbat
