#include "shared/chains.hpp"

#include <algorithm>
#include <chrono>
#include <future>
#include <vector>

namespace stanbat {

void run_chains(int chains, int threads, const std::function<void(int, Ticker&)>& chain,
                const std::function<void(std::int64_t)>& watch) {
  Ticker ticker;
  std::atomic<int> next{0};
  const auto work = [&] {
    try {
      for (int index = next++; index < chains; index = next++) chain(index, ticker);
    } catch (const Ticker::Stopped&) {
    } catch (...) {
      ticker.stop = true;
      throw;
    }
  };
  std::vector<std::future<void>> workers;  // destroying one waits for its thread
  try {
    for (int i = 0; i < std::min(chains, threads); ++i)
      workers.push_back(std::async(std::launch::async, work));
    for (auto& worker : workers) {
      while (worker.wait_for(std::chrono::milliseconds(50)) != std::future_status::ready)
        watch(ticker.done.exchange(0));
      worker.get();
    }
    watch(ticker.done.exchange(0));
  } catch (...) {
    ticker.stop = true;
    throw;
  }
}

}  // namespace stanbat
