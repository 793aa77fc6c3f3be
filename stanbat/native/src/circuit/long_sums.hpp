// Sums along the points of a spectrum or the samples of a record, in vector code.
#pragma once

#include <cstddef>
#include <new>
#include <vector>

#include "shared/simd.hpp"

namespace stanbat {

// Starts an array on a cache line. A vector load that straddles two costs several times as much.
template <class T>
struct OnLines {
  using value_type = T;
  OnLines() = default;
  template <class U>
  OnLines(const OnLines<U>&) {}
  T* allocate(std::size_t n) {
    return static_cast<T*>(::operator new(n * sizeof(T), std::align_val_t{64}));
  }
  void deallocate(T* at, std::size_t) { ::operator delete(at, std::align_val_t{64}); }
  bool operator==(const OnLines&) const { return true; }
  bool operator!=(const OnLines&) const { return false; }
};
using Lined = std::vector<double, OnLines<double>>;

STANBAT_INLINE double sum_of_8(const double* lanes) {
  return ((lanes[0] + lanes[4]) + (lanes[2] + lanes[6])) +
         ((lanes[1] + lanes[5]) + (lanes[3] + lanes[7]));
}

double inner(const double* a, const double* b, std::size_t n);
// to += factors * rows.
void add_rows(double* to, const double* rows, const double* factors, std::size_t count,
              std::size_t width);

}  // namespace stanbat
