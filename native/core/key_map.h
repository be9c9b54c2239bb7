// A hash table from 64-bit keys to 32-bit values, in one flat array of 12-byte entries.
// It probes linearly and closes the gap on removal, so it never holds tombstones. Not thread-safe.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

namespace isoplane {

// What a lookup returns for a missing key. It cannot be stored.
inline constexpr std::uint32_t kAbsent = UINT32_MAX;

inline std::uint32_t HashKey(std::uint64_t key) {
  constexpr std::uint64_t kOdd = 0x9e3779b97f4a7c15;
  const std::uint64_t mixed = key * kOdd;
  return static_cast<std::uint32_t>(((mixed ^ (mixed >> 32)) * kOdd) >> 32);
}

class KeyMap {
 public:
  // A sparse table is at most 30% full, for speed. A compact one is 50% to 80% full: 15 to 24 B a key.
  enum class Density : std::uint8_t { kSparse, kCompact };

  explicit KeyMap(Density density) : density_(density) { Rebuild(kLeastEntries); }

  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] std::size_t bytes() const { return entries_.capacity() * sizeof(Entry); }

  [[nodiscard]] std::uint32_t Find(std::uint64_t key) const { return entries_[Probe(key)].value; }
  void Prefetch(std::uint64_t key) const { __builtin_prefetch(&entries_[Home(key)]); }

  void Set(std::uint64_t key, std::uint32_t value) {
    if (size_ >= most_keys_) Rebuild(entries_.size() * 3 / 2);
    Entry& entry = entries_[Probe(key)];
    size_ += entry.value == kAbsent ? 1 : 0;
    entry = {key, value};
  }

  void Erase(std::uint64_t key) {
    std::size_t gap = Probe(key);
    if (entries_[gap].value == kAbsent) return;
    for (std::size_t at = Next(gap); entries_[at].value != kAbsent; at = Next(at)) {
      if (Distance(Home(entries_[at].key), at) < Distance(gap, at)) continue;
      entries_[gap] = entries_[at];
      gap = at;
    }
    entries_[gap].value = kAbsent;
    if (--size_ < least_keys_) Rebuild(size_ * 3 / 2);
  }

  // Makes room for this many keys at once, so that no later insertion pauses to grow the table.
  void Reserve(std::size_t keys) { Rebuild(std::max(entries_.size(), (keys + 1) * 100 / FullPercent() + 1)); }

  void Clear() { *this = KeyMap(density_); }

  // `visit(key, value)` must not change the table.
  template <typename Visit>
  void ForEach(Visit visit) const {
    for (const Entry& entry : entries_) {
      if (entry.value != kAbsent) visit(std::uint64_t{entry.key}, std::uint32_t{entry.value});
    }
  }

 private:
  struct [[gnu::packed]] Entry {
    std::uint64_t key = 0;
    std::uint32_t value = kAbsent;
  };
  static constexpr std::size_t kLeastEntries = 16;

  [[nodiscard]] std::size_t FullPercent() const { return density_ == Density::kSparse ? 30 : 80; }
  [[nodiscard]] std::size_t Home(std::uint64_t key) const { return (HashKey(key) * length_) >> 32; }
  [[nodiscard]] std::size_t Next(std::size_t at) const { return at + 1 == length_ ? 0 : at + 1; }
  [[nodiscard]] std::size_t Distance(std::size_t from, std::size_t to) const {
    return to >= from ? to - from : to + length_ - from;
  }

  // Where the key is, or the free entry where it would go.
  [[nodiscard]] std::size_t Probe(std::uint64_t key) const {
    std::size_t at = Home(key);
    while (entries_[at].value != kAbsent && entries_[at].key != key) at = Next(at);
    return at;
  }

  void Rebuild(std::size_t length) {
    const auto old = std::exchange(entries_, std::vector<Entry>(std::max(length, kLeastEntries)));
    length_ = entries_.size();
    most_keys_ = length_ * FullPercent() / 100;
    least_keys_ = density_ == Density::kCompact && length_ > kLeastEntries ? (length_ + 1) / 2 : 0;
    for (const Entry& entry : old) {
      if (entry.value != kAbsent) entries_[Probe(entry.key)] = entry;
    }
  }

  Density density_;
  std::vector<Entry> entries_;
  // Below 2^32, since no caller holds more than kMaxPages keys; so Home cannot overflow.
  std::size_t length_ = 0;
  std::size_t size_ = 0;
  std::size_t most_keys_ = 0;
  std::size_t least_keys_ = 0;
};

}  // namespace isoplane
