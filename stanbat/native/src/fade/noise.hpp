// How a fade model's points depart from their curves, and the draws of what governs that. The model
// is the one in stanbat/fade/specification/residuals.py.
#pragma once

#include <array>
#include <optional>
#include <vector>

#include "shared/metropolis.hpp"
#include "shared/scalar_prior.hpp"

namespace stanbat {

enum NoisePart { kNoiseSd, kWanderSd, kSpread, kDf, kSkew, kNoiseParts };

struct NoiseModel {
  std::array<std::optional<Scalar>, kNoiseParts> priors;  // a part with none is not in the model
  double floor = 0;
  std::vector<int> first;  // where each cell's points begin, and then where the last cell's end
  std::vector<double> share, gap;
  // For each cell, further readings that are pure noise, and their sum of squares.
  std::vector<double> spare_count, spare_squares;

  int cells() const { return static_cast<int>(first.size()) - 1; }
  int points(int cell) const { return first[cell + 1] - first[cell]; }
  double freedom(int cell) const { return points(cell) + spare_count[cell]; }
  // Whether a cell's sum of squares says all that there is to know about its noise.
  bool sufficient() const { return !priors[kWanderSd] && !priors[kDf] && !priors[kSkew]; }
  // The parts that are in the model, then each cell's factor if they have one.
  int values() const;
};

// Given a latent scale (Student t) or shift (skew-normal) for each point, surprises are Gaussian.
class Noise {
 public:
  Noise(const NoiseModel& model, const double* values);

  // `evidence` is each point's departure from its curve or, where that is sufficient, each cell's
  // sum of squared departures over `share`. The latents are integrated out, and then drawn afresh.
  void update(const std::vector<double>& evidence, Metropolis& chain);
  void record(double* values) const;

  // Turns `count` columns of a cell into independent surprises of sd 1. The last one is a response,
  // and so takes the latent shift, if `shifted`.
  void whiten(int cell, const double* const* columns, int count, bool shifted,
              double* result) const;
  double precision(int cell) const { return precision_[cell]; }

  double log_factor(int cell) const { return log_factor_[cell]; }
  // For normal noise. Gives the log density of the factor and the cell, less its whitened squares.
  double set_log_factor(int cell, double log_factor);

 private:
  using Parts = std::array<double, kNoiseParts>;
  // A direction on the parts' lines, and what the cells' factors do to offset it.
  struct Move {
    Parts direction;
    enum { kHeld, kShifted, kScaled } factors;
    Step step;
  };

  bool is_free(NoisePart part) const {
    return model_.priors[part] && !model_.priors[part]->fixed();
  }
  double log_likelihood(int cell, const Parts& parts, double log_factor,
                        const double* evidence) const;
  void update_common_sd(const std::vector<double>& evidence, Metropolis& chain);
  void update_factors(const double* evidence, Metropolis& chain);
  void update_spread(Metropolis& chain);
  void attempt(Move& move, const double* evidence, Metropolis& chain);
  void run_filter();
  void run_filter(int cell);
  void draw_latents(const std::vector<double>& departure, Metropolis& chain);

  const NoiseModel& model_;
  Parts parts_{};
  double freedom_ = 0;  // of all the cells
  std::vector<Move> moves_;
  Step common_step_{0.1}, spread_step_{0.5};
  std::vector<double> log_factor_, likelihoods_, proposed_factor_, proposed_likelihoods_,
      precision_;
  std::vector<double> gain_, scale_, shift_;  // for each point
};

}  // namespace stanbat
