// Algebra on one group's few parameters. At this size, plain loops beat Eigen's dynamic matrices.
#pragma once

#include <array>
#include <cmath>
#include <limits>
#include <type_traits>

namespace stanbat {

constexpr int kMostParameters = 9;
constexpr int kRoom = kMostParameters + 1;  // a Gram matrix has a row for the response too
constexpr double kNever = -std::numeric_limits<double>::infinity();  // the log of no chance

using Vector = std::array<double, kRoom>;

// A lower triangle, or the symmetric matrix that it is half of. Rows are packed in order, so a
// leading block is a Triangle too.
struct Triangle {
  std::array<double, kRoom*(kRoom + 1) / 2> packed{};

  double& operator()(int row, int column) { return packed[row * (row + 1) / 2 + column]; }
  double operator()(int row, int column) const { return packed[row * (row + 1) / 2 + column]; }
  double either(int a, int b) const { return a < b ? (*this)(b, a) : (*this)(a, b); }
};

// Calls `body` with n as a constant where that is a common size, so that its loops unroll.
template <class Body>
auto with_size(int n, Body body) {
  switch (n) {
    case 1: return body(std::integral_constant<int, 1>{});
    case 2: return body(std::integral_constant<int, 2>{});
    case 3: return body(std::integral_constant<int, 3>{});
    case 4: return body(std::integral_constant<int, 4>{});
    case 5: return body(std::integral_constant<int, 5>{});
    default: return body(n);
  }
}

// A lower Cholesky factor L.
struct Root {
  Vector reciprocal{};  // of the diagonal
  Triangle lower;

  // Factors the matrix with entries `entry(row, column)`. Unless that is positive definite, the
  // factor holds NaN, which every Metropolis test refuses.
  template <class Size, class Entry>
  void factor(Size n, Entry entry) {
    for (int i = 0; i < n; ++i) {
      for (int j = 0; j <= i; ++j) {
        double rest = entry(i, j);
        for (int k = 0; k < j; ++k) rest -= lower(i, k) * lower(j, k);
        if (j < i) {
          lower(i, j) = rest * reciprocal[j];
        } else {
          lower(i, i) = rest > 0 ? std::sqrt(rest) : std::numeric_limits<double>::quiet_NaN();
          reciprocal[i] = lower(i, i) * (1 / rest);  // the division need not wait for the root
        }
      }
    }
  }

  // x becomes inverse(L) x.
  template <class Size>
  void solve(Size n, Vector& x) const {
    for (int i = 0; i < n; ++i) {
      double rest = x[i];
      for (int k = 0; k < i; ++k) rest -= lower(i, k) * x[k];
      x[i] = rest * reciprocal[i];
    }
  }

  // x becomes inverse(L') x. Entries from `first` on do not depend on those before.
  template <class Size>
  void solve_transposed(Size n, Vector& x, int first = 0) const {
    for (int i = n - 1; i >= first; --i) {
      double rest = x[i];
      for (int k = i + 1; k < n; ++k) rest -= lower(k, i) * x[k];
      x[i] = rest * reciprocal[i];
    }
  }

  template <class Size>
  double determinant(Size n, int first = 0) const {
    double product = 1;
    for (int i = first; i < n; ++i) product *= lower(i, i);
    return product;
  }
};

// Of a lower triangle.
inline Triangle inverse(int n, const Triangle& lower) {
  Triangle result;
  for (int i = 0; i < n; ++i) {
    result(i, i) = 1 / lower(i, i);
    for (int j = 0; j < i; ++j) {
      double sum = 0;
      for (int k = j; k < i; ++k) sum += lower(i, k) * result(k, j);
      result(i, j) = -sum * result(i, i);
    }
  }
  return result;
}

// x' A x, for symmetric A.
inline double quadratic(int n, const Triangle& matrix, const Vector& x) {
  double sum = 0;
  for (int i = 0; i < n; ++i) {
    double row = 0;
    for (int j = 0; j < i; ++j) row += matrix(i, j) * x[j];
    sum += x[i] * (2 * row + matrix(i, i) * x[i]);
  }
  return sum;
}

}  // namespace stanbat
