// The sharing of work among threads.
#pragma once

#include <algorithm>
#include <cstdint>
#include <future>
#include <vector>

namespace lmpcore {

// Calls work(begin, end) on runs of the numbers below `count`, one run in each thread.
template <class Work>
void share(int count, int threads, Work work) {
  threads = std::max(1, std::min(threads, count));
  auto bound = [&](std::int64_t thread) { return static_cast<int>(count * thread / threads); };
  std::vector<std::future<void>> others;
  for (int thread = 1; thread < threads; ++thread) {
    others.push_back(std::async(std::launch::async, work, bound(thread), bound(thread + 1)));
  }
  work(0, bound(1));
  for (auto& other : others) other.get();
}

}  // namespace lmpcore
