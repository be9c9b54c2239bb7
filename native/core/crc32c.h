#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

namespace isoplane {

// CRC-32C (Castagnoli). `crc` is the result for the bytes that came before, or a seed.
std::uint32_t Crc32c(std::span<const std::byte> bytes, std::uint32_t crc = 0);

// The same without the processor's instruction, which is what Crc32c uses where there is none.
std::uint32_t PortableCrc32c(std::span<const std::byte> bytes, std::uint32_t crc = 0);

}  // namespace isoplane
