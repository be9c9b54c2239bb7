// Runs page references through a cache and a donor that hold no payload and take no time.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "core/page_cache.h"
#include "core/page_store.h"

namespace isoplane {

class Replay {
 public:
  Replay(std::size_t pages, Policy policy, std::size_t remote_pages, bool is_exclusive);

  PageCache& cache() { return cache_; }
  void Run(std::span<const std::uint64_t> keys);

 private:
  void ReferenceBothTiers(std::uint64_t key);

  PageCache cache_;
  PageStore donor_;
  bool is_exclusive_;
};

}  // namespace isoplane
