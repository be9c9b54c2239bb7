// The calls on files that Node lacks.
#pragma once

#include <cstddef>

namespace isoplane {

// False if another descriptor has the lock. It lasts until this one is closed, however the process ends.
bool TryLockFile(int file);

// Gives a file its length and the blocks for it. False if the system cannot, and zeros must be written.
bool ReserveFile(int file, std::size_t bytes);

}  // namespace isoplane
