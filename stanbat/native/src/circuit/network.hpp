// The impedance of any nested circuit, at fixed complex frequencies.
#pragma once

#include <cstddef>
#include <string>
#include <utility>
#include <vector>

#include "circuit/long_sums.hpp"

namespace stanbat {

class Network {
 public:
  // A step of the program is an element's letters with the place of its first value, or "(" or ")".
  // The top level is in series, and each bracket changes between series and parallel. A node is
  // modulus * exp(i angle).
  Network(const std::vector<std::pair<std::string, std::size_t>>& program,
          const std::vector<double>& modulus, const std::vector<double>& angle);

  std::size_t nodes() const { return nodes_; }
  std::size_t values() const { return values_; }
  std::size_t parts() const { return starts_.size() - 1; }
  std::size_t stride() const { return log_modulus_.size(); }
  std::size_t work_size() const { return 2 * stride() * (depth_ + 2); }

  // Leaves the real parts at `work`, and the imaginary parts one stride on.
  void impedance(const double* values, double* work) const { run(values, 0, parts(), work); }
  // The same for one of the parts in series.
  void part(const double* values, std::size_t at, double* work) const {
    run(values, at, at + 1, work);
  }

 private:
  enum class Kind { R, C, L, W, Wo, Ws, CPE, La, G, Gs, K, Zarc, TLMQ, T, kOpen, kClose };

  void run(const double* values, std::size_t first, std::size_t last, double* work) const;
  void add_power(double size, double exponent, double* to) const;
  void add_element(Kind kind, const double* values, bool admittance, double* to, double* own) const;

  std::vector<std::pair<Kind, std::size_t>> program_;
  std::vector<std::size_t> starts_{0};  // of each part in the program, and then its end
  Lined modulus_, reciprocal_, log_modulus_, angle_;  // padded to whole vectors
  std::size_t nodes_, values_ = 0, depth_ = 0;
  bool one_angle_;
};

}  // namespace stanbat
