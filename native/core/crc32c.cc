#include "core/crc32c.h"

#include <array>
#include <bit>
#include <cstring>

namespace isoplane {
namespace {

static_assert(std::endian::native == std::endian::little, "stored and sent formats are little-endian");

using Table = std::array<std::uint32_t, 256>;

constexpr std::uint32_t AfterZeroBits(std::uint32_t state, std::size_t bits) {
  for (std::size_t i = 0; i < bits; i++) state = (state >> 1) ^ ((state & 1) != 0 ? 0x82f63b78 : 0);
  return state;
}

// Table i gives what byte i of a state becomes after `bytes` zero bytes. A CRC is linear, so a table is
// filled from its single bits.
template <std::size_t kTables>
constexpr std::array<Table, kTables> SkipTables(std::size_t bytes) {
  std::array<Table, kTables> tables{};
  for (std::size_t i = 0; i < kTables; i++) {
    for (std::size_t bit = 0; bit < 8; bit++) {
      const std::size_t span = std::size_t{1} << bit;
      const std::uint32_t image = AfterZeroBits(std::uint32_t{1} << (8 * i + bit), 8 * bytes);
      for (std::size_t low = 0; low < span; low++) tables[i][span + low] = image ^ tables[i][low];
    }
  }
  return tables;
}

constexpr Table kByteTable = SkipTables<1>(1)[0];

#if defined(__x86_64__)
// The instruction takes three cycles and can start every cycle, so three stripes run side by side.
constexpr std::size_t kStripeBytes = 272;
constexpr auto kStripeTables = SkipTables<4>(kStripeBytes);

std::uint64_t AfterStripe(std::uint64_t state) {
  std::uint32_t moved = 0;
  for (std::size_t i = 0; i < 4; i++) moved ^= kStripeTables[i][(state >> (8 * i)) & 0xff];
  return moved;
}

[[gnu::target("sse4.2")]] inline std::uint64_t AfterWord(std::uint64_t state, const std::byte* at) {
  std::uint64_t word = 0;
  std::memcpy(&word, at, sizeof word);
  return __builtin_ia32_crc32di(state, word);
}

[[gnu::target("sse4.2")]] std::uint32_t HardwareCrc32c(std::span<const std::byte> bytes, std::uint32_t crc) {
  std::uint64_t state = ~crc;
  for (; bytes.size() >= 3 * kStripeBytes; bytes = bytes.subspan(3 * kStripeBytes)) {
    std::uint64_t second = 0;
    std::uint64_t third = 0;
    for (std::size_t at = 0; at < kStripeBytes; at += 8) {
      state = AfterWord(state, &bytes[at]);
      second = AfterWord(second, &bytes[at + kStripeBytes]);
      third = AfterWord(third, &bytes[at + 2 * kStripeBytes]);
    }
    state = AfterStripe(AfterStripe(state) ^ second) ^ third;
  }
  for (; bytes.size() >= 8; bytes = bytes.subspan(8)) state = AfterWord(state, bytes.data());
  return PortableCrc32c(bytes, ~static_cast<std::uint32_t>(state));
}
#endif

}  // namespace

std::uint32_t PortableCrc32c(std::span<const std::byte> bytes, std::uint32_t crc) {
  std::uint32_t state = ~crc;
  for (const std::byte byte : bytes) {
    state = (state >> 8) ^ kByteTable[(state ^ static_cast<std::uint32_t>(byte)) & 0xff];
  }
  return ~state;
}

std::uint32_t Crc32c(std::span<const std::byte> bytes, std::uint32_t crc) {
#if defined(__x86_64__)
  if (__builtin_cpu_supports("sse4.2")) return HardwareCrc32c(bytes, crc);
#endif
  return PortableCrc32c(bytes, crc);
}

}  // namespace isoplane
