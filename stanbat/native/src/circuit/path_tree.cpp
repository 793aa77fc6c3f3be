#include "circuit/path_tree.hpp"

#include <algorithm>

#include "shared/simd.hpp"

namespace stanbat {
namespace {

// Step i of a node adds `weights[lag - i]` of itself to each lag of the coming block. The nodes of
// one level share those weights, which are laid out once so that every load is aligned.
STANBAT_VECTORISED void add_level(Strip* sums, const Strip* above, const Strip* nodes,
                                  const int* parents, std::size_t count, std::size_t stride,
                                  const double* weights) {
  Strip rows[kBlockSteps];
  for (std::size_t i = 0; i < kBlockSteps; ++i) std::copy_n(weights - i, kBlockSteps, rows[i].at);
  // Two nodes at a time share each load, and keep twice as many sums in flight.
  for (std::size_t node = 0; node < count; node += 2) {
    const std::size_t next = std::min(node + 1, count - 1);
    const Strip &first = nodes[node * stride], &second = nodes[next * stride];
    Strip one = above[parents[node] * stride], two = above[parents[next] * stride];
    STANBAT_SIMD
    for (std::size_t lag = 0; lag < kBlockSteps; ++lag) {  // outermost, for sums in registers
      double sum_one = one.at[lag], sum_two = two.at[lag];
      for (std::size_t i = 0; i < kBlockSteps; ++i) {
        sum_one += first.at[i] * rows[i].at[lag];
        sum_two += second.at[i] * rows[i].at[lag];
      }
      one.at[lag] = sum_one;
      two.at[lag] = sum_two;
    }
    sums[node * stride] = one;
    sums[next * stride] = two;
  }
}

}  // namespace

void PathTree::grow(std::vector<Strip>& strips, const std::vector<int>& parents) {
  const std::size_t branches = memories_.size();
  levels_.push_back({parents, strips});
  prune();
  above_.resize(strips.size());
  std::fill_n(above_.begin(), branches, Strip{});
  std::size_t nodes = 0, age = levels_.size();
  for (const Level& level : levels_) {
    if (here_.size() < level.strips.size()) here_.resize(level.strips.size());
    for (std::size_t b = 0; b < branches; ++b)
      add_level(&here_[b], &above_[b], &level.strips[b], level.parents.data(), level.parents.size(),
                branches, &memories_[b][age * kBlockSteps - 1]);
    above_.swap(here_);
    nodes += level.parents.size();
    --age;
  }
  strips.swap(above_);
  most_steps = std::max(most_steps, nodes * kBlockSteps);
}

// From the leaves back, until a level loses no node.
void PathTree::prune() {
  const std::size_t branches = memories_.size();
  for (std::size_t depth = levels_.size() - 1; depth > 0; --depth) {
    Level &children = levels_[depth], &level = levels_[depth - 1];
    places_.assign(level.parents.size(), 0);
    for (const int parent : children.parents) places_[parent] = 1;
    std::size_t kept = 0;
    for (std::size_t node = 0; node < places_.size(); ++node) {
      if (!places_[node]) continue;
      if (kept < node) {
        level.parents[kept] = level.parents[node];
        std::copy_n(&level.strips[node * branches], branches, &level.strips[kept * branches]);
      }
      places_[node] = static_cast<int>(kept++);
    }
    if (kept == places_.size()) return;
    for (int& parent : children.parents) parent = places_[parent];
    level.parents.resize(kept);
    level.strips.resize(kept * branches);
    if (level.strips.capacity() > 2 * level.strips.size()) level.strips.shrink_to_fit();
  }
}

}  // namespace stanbat
