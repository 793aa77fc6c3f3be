// Elementary functions of whole arrays, by Eigen's vector code.
#pragma once

#include <Eigen/Core>
#include <cmath>

namespace stanbat {

// Eigen treats the elements before an aligned address apart, and rounds them differently. A block
// on the stack has none, so a result cannot depend on where the heap put an array.
template <class Function>
inline void in_blocks(const double* x, double* result, int n, Function function) {
  int i = 0;
  for (; i + 4 <= n; i += 4) {
    const Eigen::Array4d block = function(Eigen::Array4d(x + i));
    for (int k = 0; k < 4; ++k) result[i + k] = block[k];
  }
  for (; i < n; ++i) result[i] = function(x[i]);
}

inline void exp_each(const double* x, double* result, int n) {
  in_blocks(x, result, n, [](const auto& value) {
    using std::exp;
    return exp(value);
  });
}

inline void log_each(const double* x, double* result, int n) {
  for (int i = 0; i < n; ++i) result[i] = std::log(x[i]);
}

inline void expm1_each(const double* x, double* result, int n) {
  exp_each(x, result, n);
  for (int i = 0; i < n; ++i) result[i] = std::abs(x[i]) < 1e-3 ? std::expm1(x[i]) : result[i] - 1;
}

}  // namespace stanbat
