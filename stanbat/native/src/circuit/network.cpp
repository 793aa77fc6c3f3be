#include "circuit/network.hpp"

#include <algorithm>
#include <cmath>

#include "shared/errors.hpp"
#include "shared/vector_exp.hpp"

namespace stanbat {
namespace {

constexpr std::size_t kLanes = 8;

constexpr struct Series {
  double terms[22] = {1};  // one over each factorial
  constexpr Series() {
    for (int k = 1; k < 22; ++k) terms[k] = terms[k - 1] / k;
  }
} kSeries;

// Of an angle up to 100,000, from the series for a half of what is left after whole turns.
STANBAT_INLINE void sine_cosine(double x, double& sine, double& cosine) {
  x = x > 1e5 ? 1e5 : x < -1e5 ? -1e5 : x;
  const double turns = (x * 0.15915494309189535 + 0x1.8p52) - 0x1.8p52;
  const double h = ((x - turns * 6.2831853069365025) - turns * 2.430840202602477e-10) / 2;
  double s = kSeries.terms[21], c = kSeries.terms[20];
#ifdef __GNUC__
#pragma GCC unroll 10
#endif
  for (int k = 18; k >= 0; k -= 2) {
    s = kSeries.terms[k + 1] - s * (h * h);
    c = kSeries.terms[k] - c * (h * h);
  }
  s *= h;
  sine = 2 * s * c;
  cosine = (c - s) * (c + s);
}

// Each of these takes n real parts and then n imaginary parts.

STANBAT_VECTORISED void add_along(const double* __restrict modulus, double real, double imaginary,
                                  double* __restrict to, std::size_t n) {
  STANBAT_SIMD
  for (std::size_t f = 0; f < n; ++f) {
    to[f] += real * modulus[f];
    to[n + f] += imaginary * modulus[f];
  }
}

STANBAT_VECTORISED void add_power_along(const double* __restrict logs, double exponent, double real,
                                        double imaginary, double* __restrict to, std::size_t n) {
  STANBAT_SIMD
  for (std::size_t f = 0; f < n; ++f) {
    const double modulus = exp_less(exponent * logs[f], 0);
    to[f] += real * modulus;
    to[n + f] += imaginary * modulus;
  }
}

STANBAT_VECTORISED void add_any_power(const double* __restrict logs, const double* __restrict angle,
                                      double size, double exponent, double* __restrict to,
                                      std::size_t n) {
  STANBAT_SIMD
  for (std::size_t f = 0; f < n; ++f) {
    const double modulus = size * exp_less(exponent * logs[f], 0);
    double sine, cosine;
    sine_cosine(exponent * angle[f], sine, cosine);
    to[f] += cosine * modulus;
    to[n + f] += sine * modulus;
  }
}

STANBAT_VECTORISED void add_constant(double value, double* to, std::size_t n) {
  STANBAT_SIMD
  for (std::size_t f = 0; f < n; ++f) to[f] += value;
}

STANBAT_VECTORISED void add_inverse(const double* __restrict from, double* __restrict to,
                                    std::size_t n) {
  STANBAT_SIMD
  for (std::size_t f = 0; f < n; ++f) {
    const double scale = 1 / (from[f] * from[f] + from[n + f] * from[n + f]);
    to[f] += scale * from[f];
    to[n + f] -= scale * from[n + f];
  }
}

enum class End { kEndless, kOpen, kShort };

// z becomes (a f(depth u) + b / sinh(u)) / u, where u is its root and f is 1, coth or tanh.
template <End kEnd, bool kCross>
STANBAT_VECTORISED void line(double a, double b, double depth, double* z, std::size_t n) {
  STANBAT_SIMD
  for (std::size_t f = 0; f < n; ++f) {
    const double modulus = std::sqrt(z[f] * z[f] + z[n + f] * z[n + f]);
    const double larger = std::sqrt((modulus + std::abs(z[f])) / 2);
    const double smaller = std::abs(z[n + f]) / (2 * larger);
    const double x = z[f] < 0 ? smaller : larger;
    const double y = std::copysign(z[f] < 0 ? larger : smaller, z[n + f]);
    double real = a, imaginary = 0;
    if constexpr (kEnd != End::kEndless) {
      double sine, cosine;
      sine_cosine(depth * y, sine, cosine);
      const double lost = -exp_less(-2 * depth * x, 1), kept = 1 - lost;
      const double part = kEnd == End::kOpen ? sine : cosine;
      const double scale = 1 / (lost * lost + 4 * kept * part * part);
      real = a * scale * lost * (1 + kept);
      imaginary = (kEnd == End::kOpen ? -4 : 4) * a * scale * kept * sine * cosine;
      if constexpr (kCross) {  // impedance.py takes the sinh of 100 or more for 1e10
        const double size = 2 * b * scale * exp_less(-x, 0);
        real += x < 100 ? size * lost * cosine : b * 1e-10;
        imaginary -= x < 100 ? size * (1 + kept) * sine : 0;
      }
    }
    const double scale = 1 / modulus;
    z[f] = (real * x + imaginary * y) * scale;
    z[n + f] = (imaginary * x - real * y) * scale;
  }
}

}  // namespace

Network::Network(const std::vector<std::pair<std::string, std::size_t>>& program,
                 const std::vector<double>& modulus, const std::vector<double>& angle)
    : nodes_(modulus.size()) {
  // In the order of Kind, each with its number of values.
  const std::vector<std::pair<std::string, std::size_t>> known = {
      {"R", 1}, {"C", 1},  {"L", 1}, {"W", 1},    {"Wo", 2},   {"Ws", 2}, {"CPE", 2}, {"La", 2},
      {"G", 2}, {"Gs", 3}, {"K", 2}, {"Zarc", 3}, {"TLMQ", 3}, {"T", 4},  {"(", 0},   {")", 0}};
  std::size_t depth = 0;
  for (const auto& step : program) {
    const auto found = std::find_if(known.begin(), known.end(),
                                    [&](const auto& entry) { return entry.first == step.first; });
    require(found != known.end() && step.second < 1000, "each step must be a known element");
    const auto kind = static_cast<Kind>(found - known.begin());
    require(kind != Kind::kClose || depth > 0, "the brackets must match");
    depth = depth + (kind == Kind::kOpen) - (kind == Kind::kClose);
    depth_ = std::max(depth_, depth);
    values_ = std::max(values_, step.second + found->second);
    program_.emplace_back(kind, step.second);
    if (depth == 0) starts_.push_back(program_.size());
  }
  require(depth == 0, "the brackets must match");
  require(nodes_ >= 1 && angle.size() == nodes_, "each node needs a modulus and an angle");
  for (std::size_t f = 0; f < (nodes_ + kLanes - 1) / kLanes * kLanes; ++f) {
    const std::size_t node = std::min(f, nodes_ - 1);
    require(modulus[node] > 0, "a node's modulus must be positive");
    modulus_.push_back(modulus[node]);
    reciprocal_.push_back(1 / modulus[node]);
    log_modulus_.push_back(std::log(modulus[node]));
    angle_.push_back(angle[node]);
  }
  one_angle_ = std::all_of(angle.begin(), angle.end(), [&](double a) { return a == angle[0]; });
}

// to += size * s^exponent.
void Network::add_power(double size, double exponent, double* to) const {
  const std::size_t n = stride();
  if (exponent == 0) return add_constant(size, to, n);
  if (!one_angle_) return add_any_power(log_modulus_.data(), angle_.data(), size, exponent, to, n);
  const double turn = exponent * angle_[0];
  const double real = size * std::cos(turn), imaginary = size * std::sin(turn);
  if (std::abs(exponent) == 1)
    return add_along((exponent > 0 ? modulus_ : reciprocal_).data(), real, imaginary, to, n);
  add_power_along(log_modulus_.data(), exponent, real, imaginary, to, n);
}

void Network::add_element(Kind kind, const double* v, bool admittance, double* to,
                          double* own) const {
  const std::size_t n = stride();
  const auto power = [&](double size, double exponent) {
    add_power(admittance ? 1 / size : size, admittance ? -exponent : exponent, to);
  };
  const auto start = [&](double constant, double size, double exponent) {
    std::fill_n(own, n, constant);
    std::fill_n(own + n, n, 0.0);
    add_power(size, exponent, own);
  };
  switch (kind) {
    case Kind::R: return power(v[0], 0);
    case Kind::C: return power(1 / v[0], -1);
    case Kind::L: return power(v[0], 1);
    case Kind::W: return power(std::sqrt(2.0) * v[0], -0.5);
    case Kind::CPE: return power(1 / v[0], -v[1]);
    case Kind::La: return power(std::pow(v[0], v[1]), v[1]);
    case Kind::K: start(1 / v[0], v[1] / v[0], 1); break;
    case Kind::Zarc: start(1 / v[0], std::pow(v[1], v[2]) / v[0], v[2]); break;
    case Kind::Wo: start(0, v[1], 1), line<End::kOpen, false>(v[0], 0, 1, own, n); break;
    case Kind::Ws: start(0, v[1], 1), line<End::kShort, false>(v[0], 0, 1, own, n); break;
    case Kind::G: start(1, v[1], 1), line<End::kEndless, false>(v[0], 0, 1, own, n); break;
    case Kind::Gs: start(1, v[1], 1), line<End::kOpen, false>(v[0], 0, v[2], own, n); break;
    case Kind::T: start(v[2], v[3], 1), line<End::kOpen, true>(v[0], v[1], 1, own, n); break;
    default: start(0, v[0] * v[1], v[2]), line<End::kOpen, false>(v[0], 0, 1, own, n);
  }
  const bool have_admittance = kind == Kind::K || kind == Kind::Zarc;
  if (have_admittance == admittance)
    add_scaled(to, own, 1, 2 * n);
  else
    add_inverse(own, to, n);
}

void Network::run(const double* values, std::size_t first, std::size_t last, double* work) const {
  const std::size_t width = 2 * stride();
  double* sum = work;
  bool admittance = false;
  std::fill_n(sum, width, 0.0);
  for (std::size_t step = starts_[first]; step < starts_[last]; ++step) {
    const auto [kind, place] = program_[step];
    if (kind == Kind::kOpen) {
      std::fill_n(sum += width, width, 0.0);
      admittance = !admittance;
    } else if (kind == Kind::kClose) {
      sum -= width;
      add_inverse(sum + width, sum, stride());
      admittance = !admittance;
    } else {
      add_element(kind, values + place, admittance, sum, sum + width);
    }
  }
}

}  // namespace stanbat
