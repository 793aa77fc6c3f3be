// The exact Gaussian likelihood of the explicit scheme.
//
// The samples' covariance is sigma_y^2 I + sigma_x^2 sum H H', where H is the lower-triangular
// Toeplitz matrix of a branch's impulse response. The generalised Schur algorithm gets its Cholesky
// factor a column at a time from those few generators, in O(branches x samples^2) time and linear
// memory.
#include <algorithm>

#include "circuit/circuit.hpp"
#include "shared/simd.hpp"

namespace stanbat {
namespace {

constexpr std::size_t kTickEvery = 256;

// to[i] += the sum of factors[j] * from[i - j]. One pass for four terms saves loads and stores.
inline void add_four(double* __restrict to, const double* __restrict from, const double* factors,
                     std::size_t n) {
  const double a = factors[0], b = factors[1], c = factors[2], d = factors[3];
  for (std::size_t i = 0; i < n; ++i)
    to[i] += (a * from[i] + b * from[i - 1]) + (c * from[i - 2] + d * from[i - 3]);
}

// result[k + delay + j] += input[k] * response[j]. With a delay, the input may be the result
// itself.
STANBAT_VECTORISED void convolve(double* result, const double* input, const double* response,
                                 std::size_t delay, std::size_t first, std::size_t last,
                                 std::size_t n) {
  for (std::size_t k = first; k < last; k += 4) {
    const std::size_t end = std::min(k + 4, n);
    for (std::size_t from = k; from < end; ++from)
      for (std::size_t to = from + delay; to < end; ++to)
        result[to] += input[from] * response[to - from - delay];
    if (end < n) add_four(result + end, response + 4 - delay, input + k, n - end);
  }
}

inline void rotate(double* __restrict a, double* __restrict b, double cosine, double sine,
                   std::size_t n) {
  for (std::size_t i = 0; i < n; ++i) {
    const double x = a[i], y = b[i];
    a[i] = cosine * x + sine * y;
    b[i] = cosine * y - sine * x;
  }
}

// Two rotations and the column's part in the later errors, in one pass.
inline void rotate_twice(double* __restrict column, double* __restrict a, double* __restrict b,
                         double* __restrict errors, std::size_t n) {
  const double half = std::sqrt(column[0] * column[0] + a[0] * a[0]),
               whole = std::sqrt(half * half + b[0] * b[0]);
  const double c1 = column[0] / half, s1 = a[0] / half, c2 = half / whole, s2 = b[0] / whole;
  const double score = errors[0] / whole;
  column[0] = whole;
  for (std::size_t i = 1; i < n; ++i) {
    const double once = c1 * column[i] + s1 * a[i], twice = c2 * once + s2 * b[i];
    a[i] = c1 * a[i] - s1 * column[i];
    b[i] = c2 * b[i] - s2 * once;
    column[i] = twice;
    errors[i] -= score * twice;
  }
}

// `column` is shifted down a row at each step by staying where it is while the others move up.
STANBAT_VECTORISED void eliminate(double* column, double* generators, std::size_t count,
                                  double* errors, double* variances, std::size_t first,
                                  std::size_t last, std::size_t n) {
  for (std::size_t k = first; k < last; ++k) {
    for (std::size_t g = 0; g + 2 < count; ++g) {
      double* other = generators + g * n + k;
      const double length = std::sqrt(column[0] * column[0] + other[0] * other[0]);
      rotate(column, other, column[0] / length, other[0] / length, n - k);
    }
    rotate_twice(column, generators + (count - 2) * n + k, generators + (count - 1) * n + k,
                 errors + k, n - k);
    variances[k] = column[0] * column[0];
  }
}

// Vector code throws nothing, so it runs in pieces between which a chain can stop.
template <class Work>
void in_pieces(std::size_t n, Ticker& ticker, Work work) {
  for (std::size_t first = 0; first < n; first += kTickEvery) {
    ticker.tick(0);
    work(first, std::min(first + kTickEvery, n));
  }
}

// Each branch's response to a unit added to its state after sample 0, as [branch, sample].
std::vector<double> impulse_responses(const SteppedRecord& record, const Circuit& circuit,
                                      Ticker& ticker) {
  const std::size_t n = record.size();
  std::vector<double> responses(circuit.branches.size() * n);
  double* response = responses.data();
  for (const Branch& branch : circuit.branches) {
    const std::vector<double> memory = record.memory(branch, n);
    response[1] = 1;
    in_pieces(n, ticker, [&](auto first, auto last) {
      convolve(response, response, memory.data(), 1, first, last, n);
    });
    response += n;
  }
  return responses;
}

void driven(const SteppedRecord& record, const Circuit& circuit,
            const std::vector<double>& responses, double* result, Ticker& ticker) {
  const std::size_t n = record.size();
  std::vector<double> total(n);
  for (std::size_t b = 0; b < circuit.branches.size(); ++b)
    add_scaled(total.data(), &responses[b * n], circuit.branches[b].gain(record.step), n);
  for (std::size_t k = 0; k < n; ++k) result[k] = record.direct(circuit, k);
  in_pieces(n, ticker, [&](auto first, auto last) {
    convolve(result, record.current.data(), total.data(), 0, first, last, n);
  });
}

}  // namespace

bool SteppedRecord::stable(const Circuit& circuit) const {
  return std::all_of(circuit.branches.begin(), circuit.branches.end(),
                     [&](const Branch& b) { return b.stable(step); });
}

// By recurrence, which keeps every weight after the first positive. Log-gammas would lose their
// signs.
std::vector<double> SteppedRecord::memory(const Branch& branch, std::size_t count) const {
  std::vector<double> weights(count);
  weights[0] = branch.alpha;
  for (std::size_t j = 1; j < count; ++j)
    weights[j] = weights[j - 1] * ((j - branch.alpha) / (j + 1));
  weights[0] -= branch.gain(step) * branch.conductance;
  return weights;
}

bool SteppedRecord::respond(const Circuit& circuit, const double* shocks, double* result,
                            Ticker& ticker) const {
  if (!stable(circuit)) return false;
  const FlushToZero flush;
  const std::size_t n = size();
  std::vector<double> responses = impulse_responses(*this, circuit, ticker);
  driven(*this, circuit, responses, result, ticker);
  for (double& value : responses) value *= circuit.sigma_x;
  for (std::size_t b = 0; shocks && b < kinds.size(); ++b)
    in_pieces(n, ticker, [&](auto first, auto last) {
      convolve(result, shocks + b * n, &responses[b * n], 0, first, last, n);
    });
  return true;
}

bool SteppedRecord::surprises(const Circuit& circuit, double* errors, double* variances,
                              Ticker& ticker) const {
  if (!stable(circuit)) return false;
  const FlushToZero flush;
  const std::size_t n = size();
  std::vector<double> generators = impulse_responses(*this, circuit, ticker), column(n);
  driven(*this, circuit, generators, errors, ticker);
  for (std::size_t k = 0; k < n; ++k) errors[k] = voltage[k] - errors[k];
  for (double& value : generators) value *= circuit.sigma_x;
  column[0] = circuit.sigma_y;
  generators.resize(std::max(generators.size(), 2 * n));  // a lone branch gets a partner of zeros
  in_pieces(n, ticker, [&](auto first, auto last) {
    eliminate(column.data(), generators.data(), generators.size() / n, errors, variances, first,
              last, n);
  });
  return true;
}

}  // namespace stanbat
