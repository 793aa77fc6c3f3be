// The particles' pasts, as a tree from which dead lines are pruned (Jacob, Murray and Rubenthaler
// 2015).
//
// A node is a block of steps. What all the older blocks add to the memory sum is worked out once a
// block, for each of its lags at once, and once for all the particles that share them.
#pragma once

#include <cstddef>
#include <vector>

namespace stanbat {

constexpr std::size_t kBlockSteps = 16;

// One branch over one block.
struct alignas(64) Strip {
  double at[kBlockSteps];
};

class PathTree {
 public:
  // `memories` has each branch's weights, with a block to spare at the end.
  explicit PathTree(const std::vector<std::vector<double>>& memories) : memories_(memories) {}

  // `strips` [particle, branch] hold a finished block, which grew from the nodes `parents`. They
  // are left holding the memory sums for the next, whose parents are the particles in their order.
  void grow(std::vector<Strip>& strips, const std::vector<int>& parents);

  std::size_t most_steps = 0;  // held at any time, of each branch

 private:
  struct Level {
    std::vector<int> parents;
    std::vector<Strip> strips;
  };

  void prune();

  const std::vector<std::vector<double>>& memories_;
  std::vector<Level> levels_;
  std::vector<Strip> above_, here_;
  std::vector<int> places_;
};

}  // namespace stanbat
