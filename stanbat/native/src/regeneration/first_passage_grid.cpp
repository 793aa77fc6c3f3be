// The density of the margin, among paths that have not yet ended, is carried forward on a grid by
// the exact kernel of an absorbed Wiener process. A rest's recovery bends the whole of the next
// phase, so each of its quadrature nodes has its own density until the transient is spent.
#include <numeric>

#include "regeneration/first_passage.hpp"
#include "shared/errors.hpp"
#include "shared/simd.hpp"

namespace stanbat {
namespace {

constexpr double kReach = 6;           // sds
constexpr double kNegligible = 1e-10;  // mass
constexpr double kMostWork = 4e9, kMostPoints = 1e6;

double square(double x) { return x * x; }
double bell(double z) { return 0.3989422804014327 * std::exp(-z * z / 2); }
double below(double z) { return std::erfc(-z * 0.7071067811865476) / 2; }

// result[j] is the sum over d of kernel[d] * input[j - d]. A block of sums stays in registers.
STANBAT_VECTORISED void convolve(const std::vector<double>& input,
                                 const std::vector<double>& kernel, std::vector<double>& result) {
  constexpr std::size_t kBlock = 32;
  const std::size_t width = kernel.size(), count = input.size() + width;
  std::vector<double> padded(width + count + kBlock);
  std::copy(input.begin(), input.end(), padded.begin() + width);
  result.resize(count + kBlock);
  for (std::size_t j = 0; j < count; j += kBlock) {
    double sums[kBlock] = {};
    for (std::size_t d = 0; d < width; ++d) {
      const double weight = kernel[d], *from = padded.data() + width + j - d;
      for (std::size_t k = 0; k < kBlock; ++k) sums[k] += weight * from[k];
    }
    std::copy_n(sums, kBlock, result.begin() + j);
  }
  result.resize(count);
}

// Masses at the margins (first + i) * spacing + offset.
struct Masses {
  long first = 0;
  double offset = 0;
  std::vector<double> at;

  long size() const { return static_cast<long>(at.size()); }
  double total() const { return std::accumulate(at.begin(), at.end(), 0.0); }

  void trim(long least) {
    const auto matters = [](double mass) { return std::abs(mass) > kNegligible; };
    at.erase(std::find_if(at.rbegin(), at.rend(), matters).base(), at.end());
    const auto begin =
        std::find_if(at.begin() + std::clamp(least - first, 0L, size()), at.end(), matters);
    first += begin - at.begin();
    at.erase(at.begin(), begin);
  }

  void add(const Masses& other) {
    if (other.at.empty()) return;
    if (at.empty()) first = other.first, offset = other.offset;
    if (std::abs(other.first - first) > kMostPoints)
      throw NumericalError("the grid would be too fine");
    at.insert(at.begin(), std::max(first - other.first, 0L), 0.0);
    first = std::min(first, other.first);
    at.resize(std::max(size(), other.first + other.size() - first));
    for (long i = 0; i < other.size(); ++i) at[other.first - first + i] += other.at[i];
  }
};

class Solver {
 public:
  Solver(const Regeneration& p, double spacing, const std::vector<double>& times, Ticker& ticker)
      : result{std::vector<double>(times.size() + 1), std::vector<double>(times.size()), {}},
        p_(p),
        spacing_(spacing),
        times_(times),
        ticker_(ticker) {}

  // From `start` to the rest at `end`. With `jumps`, the phase opens with a rest of its own.
  void phase(Masses& masses, double start, double end, double mean, double sd, bool jumps) {
    const double frozen = std::max(end - 1, start), shift = jumps ? p_.shift_mean : 0;
    const double shift_sd = jumps ? p_.shift_sd : 0, length = end - start,
                 left = std::exp(-p_.decay * (frozen - start));
    const double largest = std::abs(mean) + 4.5 * sd;
    const double worst = std::min(p_.drift * length, 0.0) + std::min(shift, 0.0) - largest -
                         kReach * (shift_sd + p_.diffusion * std::sqrt(length));
    if (jumps) result.by_jump.push_back(0);
    if (std::isfinite(end) && margin(masses, 0) + worst > 0) {  // out of reach
      const double share = jumps ? left : left - 1;
      const double variance = square(p_.diffusion) * length + square(shift_sd) + square(share * sd);
      masses = spread(masses, p_.drift * length + shift + share * mean, variance, false);
      return;
    }

    const double spent =
        start + std::max(std::log(largest / (0.01 * p_.diffusion)), 0.0) / p_.decay;
    const double merged_at =
        spent < frozen - 1 ? std::max(spent, largest > 0 ? start + 1 : start) : frozen;
    const double smooth = std::sqrt(square(shift_sd) + variance(masses) / 4 + square(p_.diffusion));
    const int side =
        sd > 0 ? static_cast<int>(std::clamp(std::ceil(4.5 * sd / smooth), 7.0, 100.0)) : 0;
    double weights = 0;
    for (int k = -side; k <= side; ++k) weights += bell(side ? 4.5 * k / side : 0);
    if (jumps) masses = blur(masses, shift_sd);
    Masses merged;
    for (int k = -side; k <= side; ++k) {
      const double z = side ? 4.5 * k / side : 0, transient = mean + sd * z;
      Masses own = masses;
      for (double& mass : own.at) mass *= bell(z) / weights;
      if (jumps) own = jump(own, transient + shift, start);
      run(own, start, merged_at, transient);
      merged.add(own);
    }
    masses = merged;
    run(masses, merged_at, end, 0);
  }

  Passage result;  // `distribution` holds differences until the end

 private:
  double margin(const Masses& masses, long i) const {
    return (masses.first + i) * spacing_ + masses.offset;
  }

  double variance(const Masses& masses) const {
    double sum = 0, squares = 0;
    for (long i = 0; i < masses.size(); ++i)
      sum += masses.at[i] * i, squares += masses.at[i] * i * i;
    return std::max(squares / masses.total() - square(sum / masses.total()), 0.0) *
           square(spacing_);
  }

  std::size_t first_after(double time) const {
    return std::upper_bound(times_.begin(), times_.end(), time) - times_.begin();
  }

  long places(double distance) const {
    if (!(std::abs(distance) < 1e9 * spacing_)) throw NumericalError("the grid would be too fine");
    return std::lround(std::floor(distance / spacing_));
  }

  void run(Masses& masses, double now, double until, double transient) {
    while (now < until && !masses.at.empty() && now < times_.back()) {
      const double longest = std::min(straight_step(transient, p_), until - now);
      const double step =
          std::isfinite(until) ? (until - now) / std::ceil((until - now) / longest) : longest;
      const double next = step > 0.999 * (until - now) ? until : now + step;
      // Each time within the step gets its own chord, and those after it the step's whole loss.
      std::size_t i = first_after(now);
      for (; i < times_.size() && times_[i] <= next; ++i) {
        const auto [ended, density] = ending(masses, times_[i] - now, transient);
        result.distribution[i] += ended;
        result.distribution[i + 1] -= ended;
        result.density[i] += density;
      }
      // A last time that is itself a rest still needs the masses, for those that its jump ends.
      if (next > times_.back()) return masses.at.clear();
      result.distribution[i] += ending(masses, step, transient).first;
      const double lost = -transient * std::expm1(-p_.decay * step);
      masses = spread(masses, p_.drift * step - lost, square(p_.diffusion) * step, true);
      transient -= lost;
      now = next;
    }
  }

  // The mass that ends within `time`, and the rate at which it is then ending.
  std::pair<double, double> ending(const Masses& masses, double time, double transient) {
    ticker_.tick(0);
    const double decayed = std::expm1(-p_.decay * time),
                 move = p_.drift * time + transient * decayed;
    const double sd = p_.diffusion * std::sqrt(time),
                 bend = transient * (decayed + p_.decay * time * (1 + decayed));
    double ended = 0, density = 0;
    for (long i = 0; i < masses.size(); ++i) {
      const double from = margin(masses, i), z = (from + move) / sd, mirrored = (from - move) / sd;
      if (z > kReach && (move < 0 || 2 * from * move > 20 * sd * sd)) break;
      if (z < -kReach) {
        ended += masses.at[i];
        continue;
      }
      const double height = bell(z);
      const double touched = mirrored < 25
                                 ? std::exp(-2 * from * move / (sd * sd)) * below(-mirrored)
                                 : height / mirrored * (1 - 1 / square(mirrored));
      ended += masses.at[i] * (below(-z) + touched);
      density += masses.at[i] * height * (from + bend) / (sd * time);
    }
    return {ended, density};
  }

  Masses spread(const Masses& masses, double move, double variance, bool absorbed) {
    ticker_.tick(0);
    const double sd = std::sqrt(variance), centre = move + masses.offset;
    const long low = places(centre - kReach * sd), width = places(centre + kReach * sd) + 2 - low;
    work_ += static_cast<double>(width) * masses.size();
    if (work_ > kMostWork || width + masses.size() > kMostPoints)
      throw NumericalError("the grid would be too fine");
    std::vector<double> kernel(width);
    for (long d = 0; d < width; ++d)
      kernel[d] = bell(((low + d) * spacing_ - centre) / sd) * spacing_ / sd;
    Masses next{masses.first + low, 0, {}};
    convolve(masses.at, kernel, next.at);
    // Less the paths that touched 0 on the way, whose share falls geometrically with their end.
    for (long i = 0; absorbed && i < masses.size(); ++i) {
      const double mass = masses.at[i];
      double* to = &next.at[i];
      const double rate = 2 * margin(masses, i) * spacing_ / variance;
      long d = std::max(-(next.first + i), 0L);
      if (rate * (next.first + i + d) > 25) break;
      const double ratio = std::exp(-rate);
      for (double touched = std::exp(-rate * (next.first + i + d)); d < width && touched > 1e-11;
           ++d, touched *= ratio)
        to[d] -= mass * kernel[d] * touched;
    }
    next.trim(absorbed ? 1 : next.first);
    if (absorbed && next.first == 1 && next.size() > 1) {
      // The density leaves 0 at a slope, and the trapezoid rule misses this much (Euler-Maclaurin).
      next.at.insert(next.at.begin(), (2 * next.at[0] - next.at[1] / 2) / 12);
      next.first = 0;
    }
    return next;
  }

  // A blur narrower than the grid is three points with the right variance.
  Masses blur(const Masses& masses, double sd) {
    if (sd > 0.8 * spacing_) return spread(masses, 0, sd * sd, false);
    const double side = square(sd / spacing_) / 2;
    return filtered(masses, -1, {side, 1 - 2 * side, side, 0});
  }

  static Masses filtered(const Masses& masses, long by, const std::array<double, 4>& taps) {
    Masses next{masses.first + by, 0, std::vector<double>(masses.size() + 3)};
    for (long i = 0; i < masses.size(); ++i)
      for (int d = 0; d < 4; ++d) next.at[i + d] += masses.at[i] * taps[d];
    return next;
  }

  // Moves the masses by cubic interpolation, and ends those that land below 0.
  Masses jump(const Masses& masses, double size, double time) {
    const long whole = places(size);
    const double u = size / spacing_ - whole;
    Masses next = filtered(masses, whole - 1,
                           {-u * (u - 1) * (u - 2) / 6, (u + 1) * (u - 1) * (u - 2) / 2,
                            -(u + 1) * u * (u - 2) / 2, (u + 1) * u * (u - 1) / 6});
    const double before = next.total();
    const double end_weights[] = {3.0 / 8, 7.0 / 6, 23.0 / 24};  // Gregory's
    for (long i = 0; i < next.size() && next.first + i < 3; ++i)
      next.at[i] *= next.first + i < 0 ? 0 : end_weights[next.first + i];
    const double ended = before - next.total();
    result.by_jump.back() += ended;
    result.distribution[std::lower_bound(times_.begin(), times_.end(), time) - times_.begin()] +=
        ended;
    next.trim(0);
    return next;
  }

  const Regeneration& p_;
  const double spacing_;
  const std::vector<double>& times_;
  Ticker& ticker_;
  double work_ = 0;
};

}  // namespace

Passage passage_distribution(const Regeneration& p, double margin, double transient_mean,
                             double transient_sd, const std::vector<double>& rests,
                             const std::vector<double>& times, Ticker& ticker) {
  // No step is shorter than half of `shortest`, and the grid resolves the noise of such a step.
  double shortest = std::min(straight_step(std::abs(transient_mean) + 4.5 * transient_sd, p), 1.0);
  if (!rests.empty())
    shortest =
        std::min(shortest, straight_step(std::abs(p.recovery_mean) + 4.5 * p.recovery_sd, p));
  for (std::size_t i = 0; i < rests.size(); ++i) {
    const double length = rests[i] - (i ? rests[i - 1] : 0);
    shortest = std::min(shortest, length > 1 ? length - 1 : length);
  }
  Solver solver(p, 0.45 * p.diffusion * std::sqrt(shortest), times, ticker);
  Masses masses{0, margin, {1.0}};
  for (std::size_t i = 0; i <= rests.size() && !masses.at.empty(); ++i) {
    const double start = i ? rests[i - 1] : 0, end = i < rests.size() ? rests[i] : HUGE_VAL;
    if (start > times.back()) break;
    solver.phase(masses, start, end, i ? p.recovery_mean : transient_mean,
                 i ? p.recovery_sd : transient_sd, i > 0);
  }
  Passage result = solver.result;
  result.distribution.pop_back();
  result.by_jump.resize(rests.size());
  double sum = 0, highest = 0;
  for (double& value : result.distribution) {
    if (!std::isfinite(sum += value)) throw NumericalError("the distribution is not finite");
    value = highest = std::clamp(sum, highest, 1.0);
  }
  for (auto* values : {&result.density, &result.by_jump})
    for (double& value : *values) value = std::max(value, 0.0);
  return result;
}

}  // namespace stanbat
