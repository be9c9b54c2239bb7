// The calls on files that Node lacks.
#pragma once

#include <cstddef>
#include <span>

namespace isoplane {

// False if another descriptor has the lock. It lasts until this one is closed, however the process ends.
bool TryLockFile(int file);

// Gives a file its length and the blocks for it. False if the system cannot, and zeros must be written.
bool ReserveFile(int file, std::size_t bytes);

// Linux may cache a file in units of up to 2 MiB, and a sync writes the whole of each that a mapping has
// touched. Both of these are advice against that.

// Pages that are read from now on are cached one by one.
void CacheInSinglePages(std::span<std::byte> mapping);
// The same for those that are cached already, by reading the whole file again.
void RecacheInSinglePages(int file, std::span<std::byte> mapping);

}  // namespace isoplane
