// Elementary functions in a form that a compiler can vectorise.
#pragma once

#include <cstdint>
#include <cstring>

#include "shared/simd.hpp"

namespace stanbat {

// exp(x) - less, to rounding if `less` is 0 or 1. Beyond -700 and 709 it stays at its value there.
STANBAT_INLINE double exp_less(double x, double less) {
  x = x < -700 ? -700 : x;
  x = x > 709 ? 709 : x;
  const double shifted = x * 1.4426950408889634 + 0x1.8p52, twos = shifted - 0x1.8p52;
  const double r = (x - twos * 0.6931471803691238) - twos * 1.9082149292705877e-10;
  // Taylor's series, grouped so that few steps wait for one another.
  const double r2 = r * r, r4 = r2 * r2;
  const double low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
  const double middle = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
  const double high =
      (1.0 / 3628800 + r * (1.0 / 39916800)) + r2 * (1.0 / 479001600 + r * (1.0 / 6227020800));
  const double series = r + r2 * (low + r4 * (middle + r4 * high));
  std::uint64_t bits;
  std::memcpy(&bits, &shifted, sizeof bits);
  bits = (bits + 1023) << 52;
  double power;
  std::memcpy(&power, &bits, sizeof bits);
  return series * power + (power - less);
}

}  // namespace stanbat
