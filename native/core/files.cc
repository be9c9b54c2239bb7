#include "core/files.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/mman.h>

#include <cerrno>
#include <system_error>

namespace isoplane {

bool TryLockFile(int file) {
  if (flock(file, LOCK_EX | LOCK_NB) == 0) return true;
  if (errno == EWOULDBLOCK) return false;
  throw std::system_error(errno, std::generic_category());
}

bool ReserveFile([[maybe_unused]] int file, [[maybe_unused]] std::size_t bytes) {
#if defined(__linux__)
  if (fallocate(file, 0, 0, static_cast<off_t>(bytes)) == 0) return true;
  if (errno != EOPNOTSUPP) throw std::system_error(errno, std::generic_category());
#endif
  return false;
}

void CacheInSinglePages(std::span<std::byte> mapping) {
  madvise(mapping.data(), mapping.size(), MADV_RANDOM);
}

void RecacheInSinglePages([[maybe_unused]] int file, [[maybe_unused]] std::span<std::byte> mapping) {
#if defined(__linux__)
  CacheInSinglePages(mapping);
  posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED);
  // The kernel cuts a longer request short.
  constexpr off_t kStepBytes = off_t{128} << 10;
  for (off_t at = 0; at < std::ssize(mapping); at += kStepBytes)
    posix_fadvise(file, at, kStepBytes, POSIX_FADV_WILLNEED);
#endif
}

}  // namespace isoplane
