// A particle's strip holds its states so far in this block, and after them the memory sums for the
// steps to come. Resampling leaves each survivor where it is, and copies it over the dead.
#include "circuit/particle_filter.hpp"

#include <algorithm>
#include <numeric>
#include <type_traits>
#include <utility>

#include "circuit/path_tree.hpp"
#include "circuit/ziggurat.hpp"
#include "shared/log_gamma.hpp"
#include "shared/simd.hpp"
#include "shared/small_cholesky.hpp"
#include "shared/vector_exp.hpp"

namespace stanbat {
namespace {

constexpr double kTwoPi = 6.283185307179586;

struct Drawn {
  Ziggurat stream;
  void begin(std::size_t) {}
  void fill(std::vector<double>& normals) {
    Ziggurat local = stream;  // which stays in registers
    for (double& z : normals) z = local.normal();
    stream = local;
  }
  double uniform() { return stream.uniform(); }
};

struct Given {
  const double *normals, *uniforms, *row;
  std::size_t particles;
  void begin(std::size_t step) { row = uniforms + step * particles; }
  void fill(std::vector<double>& to) {
    std::copy_n(normals, to.size(), to.begin());
    normals += to.size();
  }
  double uniform() { return *row++; }
};

// Each strip takes in its new state at `lag`, and adds it to the later lags by the memory weights.
STANBAT_VECTORISED void take_in(Strip* strips, const double* states, std::size_t count,
                                std::size_t stride, std::size_t lag, const double* memory) {
  Strip kept, spread;
  for (std::size_t l = 0; l < kBlockSteps; ++l) {
    kept.at[l] = l != lag;
    spread.at[l] = l > lag ? memory[l - lag - 1] : l == lag;
  }
  for (std::size_t i = 0; i < count; ++i) {
    double* __restrict strip = strips[i * stride].at;
    const double state = states[i * stride];
    STANBAT_SIMD
    for (std::size_t l = 0; l < kBlockSteps; ++l)
      strip[l] = kept.at[l] * strip[l] + state * spread.at[l];
  }
}

// weights *= exp(scores - highest). It returns `highest`.
STANBAT_VECTORISED double weigh(double* __restrict weights, const double* __restrict scores,
                                std::size_t count) {
  double highest = kNever;
#ifndef _MSC_VER
#pragma omp simd reduction(max : highest)
#endif
  for (std::size_t i = 0; i < count; ++i) highest = scores[i] > highest ? scores[i] : highest;
  for (std::size_t i = 0; i < count; ++i) weights[i] *= exp_less(scores[i] - highest, 0);
  return highest;
}

// The weights are scaled to add up to 1. It returns their sum before, and their effective number.
STANBAT_VECTORISED std::pair<double, double> normalise(double* weights, std::size_t count) {
  double sum = 0, squares = 0;
#ifndef _MSC_VER
#pragma omp simd reduction(+ : sum)
#endif
  for (std::size_t i = 0; i < count; ++i) sum += weights[i];
  const double scale = 1 / sum;
#ifndef _MSC_VER
#pragma omp simd reduction(+ : squares)
#endif
  for (std::size_t i = 0; i < count; ++i) {
    weights[i] *= scale;
    squares += weights[i] * weights[i];
  }
  return {sum, 1 / squares};
}

template <class Source>
class Filter {
 public:
  Filter(const SteppedRecord& record, const Circuit& circuit, const FilterSettings& settings,
         Source source)
      : record_(record),
        circuit_(circuit),
        settings_(settings),
        source_(source),
        count_(settings.particles),
        branches_(circuit.branches.size()),
        tree_(memories_),
        strips_(count_ * branches_, Strip{}),
        states_(strips_.size()),
        weights_(count_, 1.0 / count_),
        scores_(count_),
        cumulative_(count_),
        parents_(count_),
        children_(count_),
        dead_(count_),
        fertile_(count_) {
    for (const Branch& branch : circuit.branches) {
      memories_.push_back(record.memory(branch, record.size() + kBlockSteps));
      gains_.push_back(branch.gain(record.step));
    }
    const double variance = circuit.sigma_y * circuit.sigma_y, df = circuit.df;
    constant_ = df > 0 ? log_gamma_ratio(df / 2) - std::log(kTwoPi / 2 * df * variance) / 2
                       : -std::log(kTwoPi * variance) / 2;
  }

  double run(FilterTrace* trace, Ticker& ticker) {
    const FlushToZero flush;
    double total = measured(record_.voltage[0] - record_.direct(circuit_, 0));
    effective_ = static_cast<double>(count_);
    for (std::size_t k = 0; k < record_.size() && std::isfinite(total); ++k) {
      if (k > 0) {
        source_.begin(k - 1);
        if (settings_.least_share >= 1 || effective_ < settings_.least_share * count_) resample();
        if (k % kBlockSteps == 0) {
          tree_.grow(strips_, parents_);
          std::iota(parents_.begin(), parents_.end(), 0);
        }
        ticker.tick(0);
        source_.fill(states_);
        with_size(static_cast<int>(branches_), [&](auto n) {
          if (settings_.optimal && !(circuit_.df > 0))
            propose(k, n, std::true_type{});
          else
            propose(k, n, std::false_type{});
        });
        total += reweigh();
        for (std::size_t b = 0; b < branches_; ++b)
          take_in(&strips_[b], &states_[b], count_, branches_, k % kBlockSteps,
                  memories_[b].data());
      }
      if (trace) record(*trace);
    }
    return std::isfinite(total) ? total : kNever;
  }

 private:
  double measured(double error) const {
    const double z = error / circuit_.sigma_y, df = circuit_.df;
    return constant_ - (df > 0 ? (df + 1) / 2 * std::log1p(z * z / df) : z * z / 2);
  }

  // For Student t noise, the optimal proposal is that of a normal which is as surprised. The states
  // come in holding standard normals. `usual` marks normal noise with the optimal proposal, whose
  // loop then has no call or branch, and keeps its constants in registers.
  template <class Size, class Usual>
  void propose(std::size_t k, Size branches, Usual usual) {
    const double target = record_.voltage[k] - record_.direct(circuit_, k),
                 current = record_.current[k - 1];
    const double sd = circuit_.sigma_x, prior = branches_ * sd * sd, df = usual ? 0 : circuit_.df,
                 share = 1.0 / branches_;
    const bool optimal = usual || settings_.optimal;
    const std::size_t lag = k % kBlockSteps;
    double noise = circuit_.sigma_y * circuit_.sigma_y, precision = 1 / (prior + noise);
    double narrowing = 1 - std::sqrt(noise * precision);
    const double normal_constant = std::log(precision / kTwoPi) / 2;
    double* __restrict states = states_.data(), * __restrict scores = scores_.data();
    const double* __restrict gains = gains_.data();
    const Strip* __restrict strips = strips_.data();
    for (std::size_t i = 0; i < count_; ++i) {
      double* state = states + i * branches;
      double error = target, shock = 0;
      for (int b = 0; b < branches; ++b) {
        const double expected = strips[i * branches + b].at[lag] + gains[b] * current,
                     own = sd * state[b];
        state[b] = expected + own;
        error -= expected;
        shock += own;
      }
      if (!optimal) {
        scores[i] = measured(error - shock);
        continue;
      }
      if (df > 0) {
        noise = (df * circuit_.sigma_y * circuit_.sigma_y + error * error) / (df + 1);
        precision = 1 / (prior + noise);
        narrowing = 1 - std::sqrt(noise * precision);
      }
      const double pull = prior * precision * error - narrowing * shock,
                   left = error - shock - pull;
      for (int b = 0; b < branches; ++b) state[b] += share * pull;
      scores[i] = -precision * error * error / 2 +
                  (df > 0 ? measured(left) + std::log(1 - narrowing) + left * left / (2 * noise)
                          : normal_constant);
    }
  }

  double reweigh() {
    const double highest = weigh(weights_.data(), scores_.data(), count_);
    const auto [sum, effective] = normalise(weights_.data(), count_);
    effective_ = effective;
    return highest + std::log(sum);
  }

  void resample() {
    const int count = static_cast<int>(count_);
    if (settings_.systematic) {
      double reached = 1 - source_.uniform();
      for (int i = 0, before = 0; i < count; ++i) {
        reached += weights_[i] * count;
        const int upto = i + 1 == count ? count : std::min(static_cast<int>(reached), count);
        children_[i] = upto - before;
        before = upto;
      }
    } else {
      std::partial_sum(weights_.begin(), weights_.end(), cumulative_.begin());
      std::fill(children_.begin(), children_.end(), 0);
      for (std::size_t i = 0; i < count_; ++i)
        ++children_[std::lower_bound(cumulative_.begin(), cumulative_.end() - 1,
                                     source_.uniform()) -
                    cumulative_.begin()];
    }
    // Both lists are made without a branch, which would seldom be predicted.
    int dead = 0, fertile = 0;
    for (int i = 0; i < count; ++i) {
      dead_[dead] = fertile_[fertile] = i;
      dead += children_[i] == 0;
      fertile += children_[i] > 1;
    }
    for (int d = 0, f = 0; d < dead; ++d) {
      const int from = fertile_[f], to = dead_[d];
      for (std::size_t b = 0; b < branches_; ++b)
        strips_[to * branches_ + b] = strips_[from * branches_ + b];
      parents_[to] = parents_[from];
      f += --children_[from] == 1;
    }
    std::fill(weights_.begin(), weights_.end(), 1.0 / count_);
  }

  void record(FilterTrace& trace) const {
    for (std::size_t b = 0; b < branches_; ++b) {
      double mean = 0, variance = 0;
      for (std::size_t i = 0; i < count_; ++i) mean += weights_[i] * states_[i * branches_ + b];
      for (std::size_t i = 0; i < count_; ++i)
        variance += weights_[i] * std::pow(states_[i * branches_ + b] - mean, 2);
      trace.mean.push_back(mean);
      trace.sd.push_back(std::sqrt(variance));
    }
    trace.effective.push_back(effective_);
    trace.stored_steps = tree_.most_steps + count_ * kBlockSteps;
  }

  const SteppedRecord& record_;
  const Circuit& circuit_;
  const FilterSettings& settings_;
  Source source_;
  const std::size_t count_, branches_;
  std::vector<std::vector<double>> memories_;
  PathTree tree_;
  std::vector<Strip> strips_;
  std::vector<double> states_, weights_, scores_, cumulative_, gains_;
  std::vector<int> parents_, children_, dead_, fertile_;
  double constant_, effective_ = 0;
};

}  // namespace

double particle_filter(const SteppedRecord& record, const Circuit& circuit,
                       const FilterSettings& settings, Random& random, FilterTrace* trace,
                       Ticker& ticker) {
  if (!record.stable(circuit)) return kNever;
  return Filter(record, circuit, settings, Drawn{Ziggurat(random)}).run(trace, ticker);
}

double particle_filter(const SteppedRecord& record, const Circuit& circuit,
                       const FilterSettings& settings, const double* normals,
                       const double* uniforms, FilterTrace* trace, Ticker& ticker) {
  if (!record.stable(circuit)) return kNever;
  const Given given{normals, uniforms, uniforms, static_cast<std::size_t>(settings.particles)};
  return Filter(record, circuit, settings, given).run(trace, ticker);
}

}  // namespace stanbat
