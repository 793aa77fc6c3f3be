// Draws the population given every group's parameters, from their sums of products.
#pragma once

#include <Eigen/Core>
#include <vector>

#include "hierarchy/population.hpp"
#include "shared/metropolis.hpp"

namespace stanbat {

class CenteredStep {
 public:
  explicit CenteredStep(const Hierarchy& hierarchy);

  void update(Population& population, const std::vector<Vector>& theta, Metropolis& chain);

 private:
  void draw_trend(Population& population, const std::vector<Vector>& theta, Metropolis& chain);
  void rescale_pool(Population& population, int coordinate, Metropolis& chain);
  void draw_wishart(Population& population, const Triangle& scatter, Metropolis& chain) const;
  void draw_regressions(Population& population, const Triangle& scatter, Metropolis& chain) const;
  void walk(Population& population, const Triangle& scatter, int coordinate, Metropolis& chain);

  const Hierarchy& hierarchy_;
  Eigen::MatrixXd design_products_, precision_;
  Eigen::VectorXd pull_;
  std::vector<Vector> sums_;
  std::vector<Step> steps_;
  Population proposal_;
  int next_coordinate_ = 0;
};

}  // namespace stanbat
