#include "circuit/long_sums.hpp"

namespace stanbat {

STANBAT_VECTORISED double inner(const double* a, const double* b, std::size_t n) {
  alignas(64) double even[8] = {}, odd[8] = {};
  std::size_t k = 0;
  for (; k + 16 <= n; k += 16) {
    STANBAT_SIMD
    for (std::size_t l = 0; l < 8; ++l) {
      even[l] += a[k + l] * b[k + l];
      odd[l] += a[k + 8 + l] * b[k + 8 + l];
    }
  }
  STANBAT_SIMD
  for (std::size_t l = 0; l < 8; ++l) even[l] += odd[l];
  double sum = sum_of_8(even);
  for (; k < n; ++k) sum += a[k] * b[k];
  return sum;
}

STANBAT_VECTORISED void add_rows(double* to, const double* rows, const double* factors,
                                 std::size_t count, std::size_t width) {
  for (std::size_t i = 0; i < count; ++i) add_scaled(to, rows + i * width, factors[i], width);
}

}  // namespace stanbat
