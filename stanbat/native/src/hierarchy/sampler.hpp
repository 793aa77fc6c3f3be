// What the schemes for a hierarchy share: their state, and the loop that records it.
#pragma once

#include <memory>
#include <vector>

#include "hierarchy/centered_step.hpp"
#include "hierarchy/likelihood.hpp"
#include "hierarchy/population.hpp"
#include "shared/chains.hpp"

namespace stanbat {

struct Start {
  const double* line;   // as in Population
  const double* theta;  // [group, parameter]
  const double* noise;  // as in Likelihood::record_noise
  Seed seed;
};

// One chain's arrays, each with its draws on the first axis.
struct Draws {
  double *line, *theta, *noise, *acceptance;
};

class Sampler {
 public:
  Sampler(const Hierarchy& hierarchy, const Observations& data, const Start& start, Ticker& ticker);
  virtual ~Sampler() = default;

  void run(int warmup, int draws, int thin, Draws output);

 protected:
  virtual void sweep() = 0;
  // Runs `sweeps` sweeps. Nothing adapts once it has returned.
  virtual void warm_up(int sweeps) = 0;

  void advance();

  const Hierarchy& hierarchy_;
  const int groups_, size_, linear_;
  Ticker& ticker_;
  Metropolis chain_;
  std::unique_ptr<Likelihood> likelihood_;
  CenteredStep centered_;
  Population population_;
  std::vector<Vector> theta_;
  std::vector<Triangle> grams_;  // always those of theta_ and the current noise

 private:
  const int noise_size_;
};

// Linear parameters are integrated out, and the population moves with its groups in tow.
std::unique_ptr<Sampler> collapsed_sampler(const Hierarchy& hierarchy, const Observations& data,
                                           const Start& start, Ticker& ticker);

// The scheme of Astfalck and Hodkiewicz. The linear parameters have conjugate draws if `conjugate`,
// and the others take one step of a random walk together.
std::unique_ptr<Sampler> random_walk_sampler(const Hierarchy& hierarchy, const Observations& data,
                                             const Start& start, Ticker& ticker, bool conjugate);

}  // namespace stanbat
