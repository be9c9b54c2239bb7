// Keys that can be found by hash, each on one of a few ordered lists. Not thread-safe.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "core/key_map.h"

namespace isoplane {

// A key's place, which is fixed for as long as it is held. Slots are reused, so they stay dense.
using Slot = std::uint32_t;

class KeyLists {
 public:
  // The first slots are the lists' own ends, and never hold a key.
  static constexpr std::uint8_t kLists = 4;

  struct Node {
    std::uint64_t key = 0;
    Slot newer = 0;
    Slot older = 0;
    std::uint8_t list = 0;
    // The rest is the owner's, and starts at zero.
    std::uint8_t uses = 0;
    std::uint8_t flags = 0;
    std::uint32_t value = 0;
  };

  KeyLists() {
    for (Slot end = 0; end < kLists; end++) nodes_.push_back({.newer = end, .older = end});
  }

  [[nodiscard]] std::size_t size() const { return map_.size(); }
  [[nodiscard]] std::size_t length(std::uint8_t list) const { return lengths_[list]; }
  [[nodiscard]] const KeyMap& map() const { return map_; }
  [[nodiscard]] Slot Find(std::uint64_t key) const { return map_.Find(key); }
  // The list must not be empty.
  [[nodiscard]] Slot Oldest(std::uint8_t list) const { return nodes_[list].newer; }
  Node& operator[](Slot slot) { return nodes_[slot]; }

  void Reserve(std::size_t keys) {
    map_.Reserve(keys);
    nodes_.reserve(keys + kLists);
  }

  // The key must be new. It becomes the list's newest.
  Slot Add(std::uint64_t key, std::uint8_t list) {
    if (first_free_ == kAbsent) {
      nodes_.push_back({.newer = kAbsent});
      first_free_ = static_cast<Slot>(nodes_.size() - 1);
    }
    const Slot slot = first_free_;
    map_.Set(key, slot);
    first_free_ = nodes_[slot].newer;
    nodes_[slot] = {.key = key};
    Link(slot, list);
    return slot;
  }

  void MakeNewest(Slot slot, std::uint8_t list) {
    Unlink(slot);
    Link(slot, list);
  }

  void Remove(Slot slot) {
    Unlink(slot);
    map_.Erase(nodes_[slot].key);
    nodes_[slot].newer = first_free_;
    first_free_ = slot;
  }

 private:
  void Link(Slot slot, std::uint8_t list) {
    Node& node = nodes_[slot];
    node.list = list;
    node.newer = list;
    node.older = nodes_[list].older;
    nodes_[node.older].newer = slot;
    nodes_[list].older = slot;
    lengths_[list]++;
  }

  void Unlink(Slot slot) {
    const Node& node = nodes_[slot];
    nodes_[node.older].newer = node.newer;
    nodes_[node.newer].older = node.older;
    lengths_[node.list]--;
  }

  KeyMap map_{KeyMap::Density::kSparse};
  std::vector<Node> nodes_;
  std::array<std::size_t, kLists> lengths_{};
  Slot first_free_ = kAbsent;
};

}  // namespace isoplane
