// The particle filter of Jacob, Alavi, Mahdi, Payne and Howey, for states that remember their whole
// past.
#pragma once

#include "circuit/circuit.hpp"
#include "shared/random.hpp"

namespace stanbat {

struct FilterSettings {
  int particles;
  bool optimal;        // or else the bootstrap proposal
  bool systematic;     // or else multinomial resampling
  double least_share;  // of the particles that are effective, below which it resamples; 1 is every
                       // step
};

// What a filter can record beside its estimate.
struct FilterTrace {
  std::vector<double> mean, sd;  // [sample, branch]
  std::vector<double> effective;
  std::size_t stored_steps = 0;
};

// The log of an unbiased estimate of the likelihood; -inf if the scheme is unstable. `trace` may be
// null.
double particle_filter(const SteppedRecord& record, const Circuit& circuit,
                       const FilterSettings& settings, Random& random, FilterTrace* trace,
                       Ticker& ticker);

// With given normals [sample - 1, particle, branch] and uniforms [sample - 1, particle].
double particle_filter(const SteppedRecord& record, const Circuit& circuit,
                       const FilterSettings& settings, const double* normals,
                       const double* uniforms, FilterTrace* trace, Ticker& ticker);

}  // namespace stanbat
