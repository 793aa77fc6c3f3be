// Runs any sampler's chains on threads, with progress and Ctrl-C.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>

namespace stanbat {

// How a chain reports its work, and learns that it should stop.
class Ticker {
 public:
  struct Stopped {};

  // Counts finished steps. Throws Stopped, which only `run_chains` should catch.
  void tick(std::int64_t steps = 1) {
    if (stop.load(std::memory_order_relaxed)) throw Stopped{};
    if (steps) done.fetch_add(steps, std::memory_order_relaxed);
  }

  std::atomic<bool> stop{false};
  std::atomic<std::int64_t> done{0};
};

// Calls `chain(index, ticker)` for each index, on at most `threads` threads. Meanwhile the calling
// thread passes new steps to `watch`, many times a second. If a chain or `watch` throws, all chains
// stop, and the exception is thrown again once every thread has ended.
void run_chains(int chains, int threads, const std::function<void(int, Ticker&)>& chain,
                const std::function<void(std::int64_t)>& watch);

}  // namespace stanbat
