// A stream for the particle filter, which spends most of its time on normal draws: the ziggurat of
// Marsaglia and Tsang 2000, on xoshiro256++ of Blackman and Vigna.
#pragma once

#include <array>
#include <cmath>
#include <cstdint>

#include "shared/random.hpp"

namespace stanbat {

class Ziggurat {
 public:
  explicit Ziggurat(Random& seeds) : edges_(layers().data()) {
    for (std::uint64_t& word : state_) word = seeds.bits() | 1;
  }

  double uniform() { return (static_cast<std::int64_t>(next() >> 12) + 0.5) * 0x1p-52; }

  double normal() {
    for (;;) {
      const std::uint64_t bits = next();
      const int layer = bits & (kLayers - 1);
      const double x =
          static_cast<std::int64_t>(bits & ~std::uint64_t{2047}) * 0x1p-63 * edges_[layer];
      if (std::abs(x) < edges_[layer + 1]) return x;
      if (layer == 0) return std::copysign(tail(), x);
      const double low = height(edges_[layer]), high = height(edges_[layer + 1]);
      if (low + uniform() * (high - low) < height(x)) return x;
    }
  }

 private:
  static constexpr int kLayers = 256;
  static constexpr double kTail = 3.6541528853610088, kArea = 0.00492867323399;
  using Edges = std::array<double, kLayers + 1>;

  static double height(double x) { return std::exp(-x * x / 2); }

  // Layers of equal area, the widest first.
  static const Edges& layers() {
    static const Edges edges = [] {
      Edges found{kArea / height(kTail), kTail};
      for (int i = 2; i < kLayers; ++i)
        found[i] = std::sqrt(-2 * std::log(kArea / found[i - 1] + height(found[i - 1])));
      return found;
    }();
    return edges;
  }

  double tail() {
    for (;;) {
      const double beyond = -std::log(uniform()) / kTail;
      if (-2 * std::log(uniform()) > beyond * beyond) return kTail + beyond;
    }
  }

  std::uint64_t next() {
    const auto turned = [](std::uint64_t x, int by) { return x << by | x >> (64 - by); };
    auto& [a, b, c, d] = state_;
    const std::uint64_t result = turned(a + d, 23) + a, shifted = b << 17;
    c ^= a;
    d ^= b;
    b ^= c;
    a ^= d;
    c ^= shifted;
    d = turned(d, 45);
    return result;
  }

  const double* edges_;
  std::array<std::uint64_t, 4> state_;
};

}  // namespace stanbat
